/** What the issuer or an admin has taken away stays away, whatever is shown afterwards. */
import { describe, expect, it } from 'vitest';
import { DAY, LIMITS, SECOND } from '../../src/core/limits.js';
import { CALLBACK, FILES, startWithEditor } from './app-scene.js';

describe("a person's groups", () => {
  const STAFF = { employment: 'staff', azp: 'console' };
  const manyGroups = Array.from({ length: LIMITS.personGroups + 1 }, (_, at) => at.toString(36));

  it("end with a newer JWT that is no person's, and no older one brings them back", async () => {
    const { node, asAdmin, signIn, jwtOf, signInApp, check } = await startWithEditor();
    await asAdmin('PATCH', '/v1/issuers/corp', { people: { claims: STAFF } });
    const show = (token: string) => node.http('GET', '/v1/whoami', { token });
    const taken = (await signIn('auditor', [], STAFF)).name;
    const newer = async (claims: object) => {
      node.clock.advance(SECOND);
      return show(await jwtOf('analyst', [], { ...STAFF, ...claims }));
    };

    const endings = [
      { employment: 'former' },
      { email_verified: false },
      { email: taken },
      { groups: manyGroups },
    ];
    for (const ending of endings) {
      node.clock.advance(SECOND);
      const analyst = await signIn('analyst', ['finance'], STAFF);
      const tokens = await signInApp({}, analyst);
      // These are JWTs for another purpose, and say nothing of her.
      for (const other of [{ email: undefined }, { azp: 'reports' }])
        expect((await newer(other)).status).toBe(403);
      expect(await check(tokens)).toBe(200);

      expect((await newer(ending)).status).toBe(403);
      expect(await check(tokens)).toBe(401);
      expect(await node.entries().then((all) => all.at(-1).registry_action)).toBe('person.update');
      expect((await show(analyst.token)).body.person).toMatchObject({ groups: [], until: null });
      expect(await check(tokens)).toBe(401);
    }
    await node.verify();
  });

  it("are not brought back by an older JWT where the issuer's clock is ahead", async () => {
    const { node, signIn, jwtOf } = await startWithEditor();
    const ahead = () => ({ iat: Math.floor(node.clock.now() / SECOND) + 30 });
    const older = await jwtOf('analyst', ['finance'], ahead());
    node.clock.advance(5 * SECOND);
    await signIn('analyst', [], ahead());
    node.clock.advance(SECOND);
    expect((await node.http('GET', '/v1/whoami', { token: older })).body.person.groups).toEqual([]);
  });

  it('are not brought back by an older JWT once she is erased', async () => {
    const { node, asAdmin, analyst, signIn } = await startWithEditor();
    node.clock.advance(SECOND);
    await signIn('analyst', []);
    await asAdmin('POST', `/v1/people/${analyst.id}/erase`, {});
    expect((await analyst.http('GET', '/v1/whoami')).body.detail).toMatch(/Sign in again/);
    expect((await asAdmin('GET', `/v1/people/${analyst.id}`)).status).toBe('erased');
    node.clock.advance(SECOND);
    expect((await signIn('analyst', [])).id).toBe(analyst.id);
  });

  it('are those that all her JWTs of one second have, in whatever order they are shown', async () => {
    const { node, jwtOf } = await startWithEditor();
    const show = async (token: string) => (await node.http('GET', '/v1/whoami', { token })).body.person;
    for (const order of ['toSorted', 'toReversed']) {
      node.clock.advance(SECOND);
      const jwts = [await jwtOf('analyst', ['finance', 'staff']), await jwtOf('analyst', ['staff'])];
      for (const at of [0, 1][order]()) await show(jwts[at]);
      expect((await show(await jwtOf('analyst', ['finance', 'staff']))).groups).toEqual(['staff']);
    }
    await show(await jwtOf('analyst', [], { email_verified: false }));
    expect(await show(await jwtOf('analyst', ['staff']))).toMatchObject({ groups: [], until: null });
  });

  it('are not brought back, nor is her name, by any JWT from before she was erased', async () => {
    const { node, asAdmin, analyst, jwtOf } = await startWithEditor();
    node.clock.advance(SECOND);
    const unseen = await jwtOf('analyst', ['finance']);
    await asAdmin('POST', `/v1/people/${analyst.id}/erase`, {});
    for (const token of [analyst.token, unseen])
      expect((await node.http('GET', '/v1/whoami', { token })).body.detail).toMatch(/Sign in again/);
    expect(await asAdmin('GET', `/v1/people/${analyst.id}`)).toMatchObject({ status: 'erased', name: null });
  });

  it('do not come back with an issuer that was removed, until she signs in', async () => {
    const { node, issuer, asAdmin, signIn, signInApp, check } = await startWithEditor();
    const tokens = await signInApp();
    await asAdmin('DELETE', '/v1/issuers/corp');
    node.clock.advance(SECOND);
    const { url, audience } = issuer;
    await asAdmin('POST', '/v1/issuers', { id: 'corp', url, audience, rules: [], people: {} });
    expect(await check(tokens)).toBe(401);
    await signIn('analyst', ['finance']);
    expect(await check(tokens)).toBe(200);
  });
});

it("refuses a name that is a person's ID, by which an admin would suspend the wrong one", async () => {
  const { node, analyst, jwtOf } = await startWithEditor();
  for (const email of [analyst.id, analyst.id.toUpperCase()]) {
    const token = await jwtOf('other', [], { email });
    expect((await node.http('GET', '/v1/whoami', { token })).body.detail).toMatch(/form of a person's ID/);
  }
});

it('gives an app none of the grants of an earlier one with its ID', async () => {
  const { node, asAdmin, signInApp, check } = await startWithEditor();
  const grant = { to: 'app:editor', acting_for: '*', capabilities: ['files:write'] };
  const { grant_id } = await asAdmin('POST', '/v1/grants', grant);
  expect(await check(await signInApp(), 'files:write')).toBe(200);
  await asAdmin('DELETE', '/v1/apps/editor');
  expect((await asAdmin('GET', `/v1/grants/${grant_id}`)).status).toBe('removed');

  await asAdmin('POST', '/v1/apps', { id: 'editor', redirect_uris: [CALLBACK] });
  const tokens = await signInApp();
  expect([await check(tokens), await check(tokens, 'files:write')]).toEqual([200, 403]);
  await node.verify();
});

describe("an app's sign-in", () => {
  it("goes to the service that had the address first, whatever another's guard announces", async () => {
    const { node, preview } = await startWithEditor();
    const { token } = await node.admin.tokens.create('mail', 'guard', { service: 'mail' });
    const announce = async (url: string) => {
      node.clock.advance(SECOND);
      const body = { name: 'mail', url, protocol: 'mcp', capabilities: ['mail:*'], guard: 'g'.repeat(16) };
      return (await node.http('POST', '/v1/gateway/service', { token, body })).status;
    };
    const chosen = async () => (await preview({ resource: `${FILES}/mcp` })).body.service.name;
    expect([await announce(FILES), await chosen()]).toEqual([200, 'files']);
    expect([await announce(`${FILES}/`), await chosen()]).toEqual([200, 'files']);
    expect([await announce(`${FILES}/mcp`), await chosen()]).toEqual([403, 'files']);

    // A service that has stopped gives its address up.
    node.clock.advance(LIMITS.serviceAliveMs);
    expect([await announce(FILES), await chosen()]).toEqual([200, 'mail']);
  });

  it('gets no more tokens once its redirect or its client ID is taken off the app', async () => {
    const { asAdmin, allow, token, refresh, signInApp } = await startWithEditor();
    const elsewhere = { redirect_uri: 'https://vendor.example/callback' };
    await asAdmin('PATCH', '/v1/apps/editor', { redirect_uris: [CALLBACK, elsewhere.redirect_uri] });
    const [kept, lost, code] = [await signInApp(), await signInApp(elsewhere), await allow(elsewhere)];

    await asAdmin('PATCH', '/v1/apps/editor', { redirect_uris: [CALLBACK] });
    expect([(await refresh(lost)).error, (await token(code)).error]).toEqual([
      'invalid_grant',
      'invalid_grant',
    ]);
    const next = await refresh(kept);
    expect(next.access_token).toBeDefined();

    await asAdmin('PATCH', '/v1/apps/editor', { client_id: 'successor' });
    expect((await refresh(next, { client_id: 'successor' })).error).toBe('invalid_grant');
  });

  it('ends when a used refresh token comes back, also while her sign-in has lapsed', async () => {
    const { node, signIn, refresh, signInApp } = await startWithEditor();
    const original = await signInApp();
    const ofCopy = await refresh(original);
    node.clock.advance(DAY);
    expect((await refresh(original)).error).toBe('invalid_grant');
    await signIn('analyst', ['finance']);
    expect((await refresh(ofCopy)).error).toBe('invalid_grant');
  });

  it('is not allowed on other terms than she was shown', async () => {
    const { analyst, announce, request } = await startWithEditor();
    const { query } = request();
    const { service, capabilities } = (await analyst.http('POST', '/v1/authorizations/preview', { query }))
      .body;
    const answer = () =>
      analyst.http('POST', '/v1/authorizations', { query, allow: true, shown: { service, capabilities } });

    await announce('files', FILES, ['*']);
    expect((await answer()).body.detail).toMatch(/has changed/);
    expect((await analyst.http('GET', '/v1/consents')).body.consents).toEqual([]);
    await announce('files', FILES);
    expect((await answer()).status).toBe(200);
  });
});
