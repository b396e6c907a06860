/** Access tokens for a person, obtained as an agent and an app do. */
import { createHash } from 'node:crypto';
import { oauthClient } from '../access/oauth-client.js';
import type { Hired } from '../delegation/cast.js';
import type { TestNode } from '../support/nodes.js';

export const REDIRECT = 'http://127.0.0.1/callback';

export async function exchanged(host: TestNode, agent: Hired, consent: { token: string }, resource: string) {
  return (await (await oauthClient(host, agent)).exchange(consent, { resource })).access_token;
}

/** `her` allows the app, whose only redirect is `REDIRECT`. */
export async function appTokenFor(node: TestNode, her, client_id: string, resource: string) {
  const code_verifier = 'v'.repeat(43);
  const shared = { client_id, resource, redirect_uri: REDIRECT };
  const code_challenge = createHash('sha256').update(code_verifier).digest('base64url');
  const query = new URLSearchParams({
    ...shared,
    response_type: 'code',
    code_challenge,
    code_challenge_method: 'S256',
  });
  const allowed = await her.http('POST', '/v1/authorizations', { query: String(query), allow: true });
  if (allowed.status !== 200) throw new Error(allowed.text);
  const code = new URL(allowed.body.redirect_to).searchParams.get('code');
  const { body, text } = await node.http('POST', '/oauth/token', {
    body: String(new URLSearchParams({ ...shared, grant_type: 'authorization_code', code, code_verifier })),
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
  });
  if (!body?.access_token) throw new Error(text);
  return body.access_token as string;
}
