/** The methods without which no tool can be used. Any right at the server allows them, whatever the rules say. */
export const LIFECYCLE: ReadonlySet<string> = new Set([
  'initialize',
  'server/discover',
  'ping',
  'tools/list',
  'notifications/initialized',
  'notifications/cancelled',
  'notifications/progress',
  'notifications/roots/list_changed',
]);
