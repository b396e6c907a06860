import { decodeJwt, decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { begin, finish } from '../../src/client/sign-in/code-flow.js';
import { renew } from '../../src/client/sign-in/session.js';
import { LIMITS } from '../../src/core/limits.js';
import { AUDIENCE, startProvider } from '../support/sign-in-provider.js';

const BACK = 'http://127.0.0.1/callback';

async function setUp(options = {}) {
  const provider = await startProvider('http://127.0.0.1', options);
  const metadata = await (await fetch(`${provider.url}/.well-known/openid-configuration`)).json();
  const offer = { ...provider.entry, scope: 'openid', metadata, problem: null };
  const signIn = async ({ audience = AUDIENCE, kept = {}, query = {}, send = fetch } = {}) => {
    const { url, attempt } = await begin({ ...offer, audience }, BACK);
    const answer = (await provider.visit(url, 'on-call-1')).searchParams;
    for (const [name, value] of Object.entries(query)) answer.set(name, value);
    return finish({ ...attempt, ...kept }, answer, send, () => 0);
  };
  return { provider, offer, signIn };
}

test('the bearer is the access token if it is for the audience, else the ID token, else nothing', async () => {
  const { provider, signIn } = await setUp();
  expect(decodeJwt((await signIn()).bearer)).toMatchObject({ aud: AUDIENCE, client_id: 'registry' });
  provider.settings.jwtAccessTokens = false;
  const session = await signIn({ audience: 'registry' });
  expect(decodeJwt(session.bearer)).toMatchObject({ aud: 'registry', nonce: expect.any(String) });
  await expect(signIn()).rejects.toThrow(`gave no JWT for the audience "${AUDIENCE}"`);

  expect(session.renew_at).toBe(3_600_000 - LIMITS.signInRenewalMs);
  expect(await renew(session, fetch, () => session.renew_at - 1)).toBe(session);
  const renewed = await renew(session, fetch, () => session.renew_at);
  expect([decodeJwt(renewed.bearer).aud, renewed.expires_at]).toEqual([
    'registry',
    session.renew_at + 3_600_000,
  ]);
});

test('an answer with another state, issuer, nonce or verifier is refused, as is an endless one', async () => {
  const { signIn } = await setUp();
  await expect(signIn({ query: { state: 'other' } })).rejects.toThrow('"state"');
  await expect(signIn({ query: { iss: 'https://other.example' } })).rejects.toThrow('"iss"');
  await expect(signIn({ kept: { nonce: 'other' } })).rejects.toThrow('"nonce"');
  await expect(signIn({ kept: { verifier: 'v'.repeat(43) } })).rejects.toThrow('invalid_grant');
  const endless = new ReadableStream({
    pull: (stream) => stream.enqueue(Buffer.from(`${' '.repeat(999)}\n`)),
  });
  await expect(signIn({ send: async () => new Response(endless) })).rejects.toThrow('its reply is too long');
});

test.for([
  { issuer: 'http://id.example' },
  { issuer: 'https://id.example' },
  { token_endpoint: 'http://id.example/token' },
  { revocation_endpoint: 'http://id.example/revoke' },
  { authorization_endpoint: 'javascript:void(0)' },
])('plain http is only for an issuer that is wholly on loopback: %o', async (change) => {
  const { offer } = await setUp();
  await expect(begin({ ...offer, metadata: { ...offer.metadata, ...change } }, BACK)).rejects.toThrow(
    'needs https',
  );
});

test.for(['ES256', 'ES384', 'PS256', 'EdDSA'])(
  'an ID token signed with %s signs in and renews',
  async (alg) => {
    const { provider, signIn } = await setUp({ alg });
    provider.settings.jwtAccessTokens = false;
    const session = await signIn({ audience: 'registry' });
    const { bearer } = await renew(session, fetch, () => session.renew_at);
    expect([decodeProtectedHeader(bearer).alg, provider.seen.renewals]).toEqual([alg, 1]);
  },
);

test('Google is asked for a refresh token in its own way', async () => {
  const { offer } = await setUp();
  const issuer = 'https://accounts.google.com';
  const metadata = { issuer, authorization_endpoint: `${issuer}/auth`, token_endpoint: `${issuer}/token` };
  expect((await begin({ ...offer, metadata }, BACK)).url).toContain('access_type=offline&prompt=consent');
});
