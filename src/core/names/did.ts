/** The DID that resolves to `<url>/agents/<agentId>/did.json`. */
export function didOf(url: string, agentId: string): string {
  const { host, pathname } = new URL(url);
  const segments = [host, ...pathname.split('/').filter(Boolean), 'agents', agentId];
  return `did:web:${segments.map(escapeSegment).join(':')}`;
}

/** DID Core, section 3.1, allows fewer characters than a URL. A URL's own escapes stay as they are. */
function escapeSegment(segment: string): string {
  return segment.replace(/[^\w.%-]/g, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`);
}
