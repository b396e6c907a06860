/** What lets any web page read a public document (Fetch, section 3.3). With `*`, a browser adds no cookie or password. */

export const CORS_HEADERS = {
  'access-control-allow-origin': '*',
  'access-control-expose-headers': 'retry-after, x-request-id',
} as const;

export function preflightHeaders(methods: readonly string[]): Record<string, string> {
  return {
    ...CORS_HEADERS,
    'access-control-allow-methods': methods.join(', '),
    // Clients add their own, such as A2A-Version. The wildcard does not cover Authorization.
    'access-control-allow-headers': '*',
    'access-control-max-age': '7200',
  };
}
