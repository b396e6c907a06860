/** The version in package.json, which a bundled client could not read. A test keeps the two equal. */
export const VERSION = '1.0.0';

export const USER_AGENT = `agent-registry/${VERSION}`;
