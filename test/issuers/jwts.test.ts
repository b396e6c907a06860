import { once } from 'node:events';
import { request } from 'node:http';
import { SignJWT, UnsecuredJWT } from 'jose';
import { describe, expect, it } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { verdict } from '../registry/cast.js';
import { startIssuer } from '../support/issuer.js';
import { outcome, startNode } from '../support/nodes.js';
import { RULES, startWithIssuer, trustIssuer } from './scene.js';

describe("an issuer's JWT", () => {
  it.each(['RS256', 'PS384', 'ES256', 'EdDSA'])('signed with %s names the person in the log', async (alg) => {
    const { node, jwtOf, whoami } = await trustIssuer(await startNode(), { alg });
    const token = await jwtOf('admins', { groups: ['staff', 'admins'] });
    expect((await whoami(token)).body).toMatchObject({
      name: 'oidc:corp:admins-1',
      role: 'admin',
      display_name: 'admins-member',
    });
    await node.client({ token }).tokens.create('ci', 'reader');
    const entries = await node.entries();
    expect(entries.at(-1)).toMatchObject({
      version: 2,
      authenticated_as: 'oidc:corp:admins-1',
      authority: { role: 'admin', rule: 1, revision: 1, name: 'admins-member' },
    });
    expect(JSON.stringify(entries)).not.toContain(token.split('.')[2]);
    await node.verify();
  });

  it('is refused with the cause', async () => {
    const { node, issuer, jwtOf, whoami } = await startWithIssuer();
    const now = node.clock.now() / 1000;
    const claims = { iss: issuer.url, aud: issuer.audience, sub: 'a', groups: ['admins'], exp: now + 60 };
    const forged = { ...(await issuer.makeKey()), kid: 'key-1' };
    const cases: [Promise<string> | string, number, RegExp][] = [
      [jwtOf('admins', { exp: now }), 401, /expired at 2026-05-26T12:00:00/],
      [jwtOf('admins', { exp: undefined }), 401, /"exp" must be/],
      [jwtOf('admins', { exp: 1e300 }), 401, /"exp" must be/],
      [jwtOf('admins', { nbf: now + 61 }), 401, /not valid until/],
      [jwtOf('admins', { aud: 'other' }), 401, /needs "agent-registry" in "aud", and has "other"/],
      [jwtOf('admins', { aud: undefined }), 401, /has nothing/],
      [jwtOf('admins', { iss: `${issuer.url}/` }), 401, /trusts no issuer/],
      [jwtOf('admins', { sub: 'a\nb' }), 401, /"sub"/],
      [jwtOf('admins', { sub: undefined }), 401, /"sub"/],
      [jwtOf('admins', { cnf: { jkt: 'x' } }), 401, /no bearer token/],
      [issuer.sign(claims, { header: { typ: 'logout+jwt' } }), 401, /neither an access token/],
      [issuer.sign(claims, { key: forged }), 401, /not signed by a key that the issuer corp/],
      [new UnsecuredJWT(claims).encode(), 401, /"alg"/],
      [new SignJWT(claims).setProtectedHeader({ alg: 'HS256' }).sign(new Uint8Array(32)), 401, /"alg"/],
      [jwtOf('visitors'), 403, /No rule of the issuer corp gives "visitors-member" a role/],
    ];
    for (const [token, status, detail] of cases) {
      const reply = await whoami(await token);
      expect(reply.body.detail).toMatch(detail);
      expect(reply.status).toBe(status);
      // A sign-in proxy may pass it on to a route that needs none.
      expect((await node.http('GET', '/healthz', { token: await token })).status).toBe(200);
    }
  });

  it('ends when it expires, though it has been seen', async () => {
    const { node, jwtOf, whoami } = await startWithIssuer();
    const token = await jwtOf('staff', { exp: node.clock.now() / 1000 + 10 });
    node.clock.advance(9999);
    expect(verdict(await whoami(token))).toBe('200');
    node.clock.advance(1);
    expect(verdict(await whoami(token))).toBe('401 invalid_token');
  });

  it('is explained by the test route', async () => {
    const { asAdmin, jwtOf } = await startWithIssuer();
    const test = async (jwt) => (await asAdmin('POST', '/v1/issuers/test', { jwt: await jwt })).body;
    expect(await test(jwtOf('on-call'))).toMatchObject({
      accepted: true,
      issuer: 'corp',
      rule: 2,
      role: 'responder',
    });
    const unmatched = await test(jwtOf('visitors'));
    expect(unmatched).toMatchObject({ accepted: false, rule: null, role: null });
    expect(unmatched.rules[0].mismatch).toBe('"groups" is "visitors", not "admins".');
    const expired = await test(jwtOf('admins', { exp: 1 }));
    expect(expired).toMatchObject({ accepted: false, role: null, problem: expect.stringMatching(/expired/) });
    expect(await test('areg_x')).toMatchObject({
      accepted: false,
      problem: expect.stringMatching(/not a JWT/),
    });
  });
});

describe("an issuer's keys", () => {
  const fetches = (issuer) => issuer.asked.filter((path) => path === '/keys').length;

  it('are cached, follow a rollover at once, and stop serving when withdrawn', async () => {
    const { node, issuer, jwtOf, whoami } = await startWithIssuer();
    const old = await jwtOf('staff');
    for (const token of [old, await jwtOf('admins')]) expect(verdict(await whoami(token))).toBe('200');
    expect(fetches(issuer)).toBe(1);
    issuer.keys.push(await issuer.makeKey());
    const fresh = await jwtOf('staff');
    for (const token of [fresh, old]) expect(verdict(await whoami(token))).toBe('200');
    issuer.keys.shift();
    node.clock.advance(LIMITS.issuerRefreshMs);
    expect([verdict(await whoami(old)), verdict(await whoami(fresh))]).toEqual(['401 invalid_token', '200']);
  });

  it('stop serving when the last is withdrawn, which is no outage', async () => {
    const { node, issuer, jwtOf, whoami } = await startWithIssuer();
    const token = await jwtOf('admins');
    expect(verdict(await whoami(token))).toBe('200');
    issuer.keys.length = 0;
    node.clock.advance(LIMITS.issuerRefreshMs);
    expect(verdict(await whoami(token))).toBe('401 invalid_token');
  });

  it('are fetched once in a cooldown, however many unknown keys are shown', async () => {
    const { node, issuer, whoami } = await startWithIssuer();
    const flood = async () => {
      const tokens = await Promise.all(
        Array.from({ length: 20 }, async () => issuer.sign({}, { key: await issuer.makeKey() })),
      );
      return new Set((await Promise.all(tokens.map(whoami))).map(verdict));
    };
    expect([await flood(), await flood()]).toEqual(Array(2).fill(new Set(['401 invalid_token'])));
    expect(fetches(issuer)).toBe(2);
    node.clock.advance(LIMITS.issuerCooldownMs);
    await flood();
    expect(fetches(issuer)).toBe(3);
  });

  it('ride out an outage of a day, after which the issuer is named', async () => {
    const { node, issuer, jwtOf, whoami, asAdmin } = await startWithIssuer();
    issuer.down = true;
    node.clock.advance(LIMITS.issuerOutageMs - 1);
    expect(verdict(await whoami(await jwtOf('staff')))).toBe('200');
    expect((await asAdmin('GET', '/v1/issuers/corp')).body.problem).toContain(issuer.url);
    node.clock.advance(1);
    const refused = await whoami(await jwtOf('staff'));
    expect(verdict(refused)).toBe('503 issuer_unavailable');
    expect(refused.body.detail).toMatch(/^The issuer corp could not be read\./);
    expect(verdict(await asAdmin('PATCH', '/v1/issuers/corp', { rules: RULES.slice(1) }))).toBe('200');
    issuer.down = false;
    node.clock.advance(LIMITS.issuerCooldownMs);
    expect(verdict(await whoami(await jwtOf('staff')))).toBe('200');
  });

  it('show where and why they could not be fetched to admins only', async () => {
    const { node, asAdmin, whoami } = await startWithIssuer();
    const other = await startIssuer({ clock: node.clock });
    other.down = true;
    const { url, audience } = other;
    const jwks_url = `${url}/internal/keys`;
    await asAdmin('POST', '/v1/issuers', { id: 'staff', url, audience, client_id: 'c', jwks_url, rules: [] });
    const jwt = await other.sign({});
    const offers = (await node.http('GET', '/v1/sign-in')).body.issuers;
    const told = [(await whoami(jwt)).body.detail, offers.find(({ id }) => id === 'staff').problem];
    expect(told).toEqual(
      Array(2).fill(
        'The issuer staff could not be read. An admin can see why with `agent-registry issuer list`.',
      ),
    );
    expect((await asAdmin('GET', '/v1/issuers/staff')).body.problem).toContain(jwks_url);
    expect((await asAdmin('POST', '/v1/issuers/test', { jwt })).body.problem).toContain(jwks_url);
  });

  it.each(['jwks', 'jwks_url'])('come from %s with no discovery', async (field) => {
    const { node, asAdmin, whoami } = await startWithIssuer();
    const other = await startIssuer({ clock: node.clock });
    const keys = { [field]: field === 'jwks' ? other.jwks() : `${other.url}/keys` };
    const iss = 'https://kubernetes.default.svc';
    await asAdmin('POST', '/v1/issuers', {
      id: 'k8s',
      url: iss,
      audience: other.audience,
      rules: RULES,
      ...keys,
    });
    expect((await whoami(await other.sign({ iss, groups: 'staff' }))).body.name).toBe('oidc:k8s:subject-1');
    expect(other.asked).toEqual(field === 'jwks' ? [] : ['/keys']);
    // One issuer's key does not speak for another.
    const { url } = (await asAdmin('GET', '/v1/issuers/corp')).body;
    expect(verdict(await whoami(await other.sign({ iss: url, groups: 'admins' })))).toBe('401 invalid_token');
  });

  it('are not taken from a document that names another issuer, but may lie on another host', async () => {
    const { node, asAdmin } = await startWithIssuer();
    const other = await startIssuer({ clock: node.clock });
    const add = async (id) =>
      (await asAdmin('POST', '/v1/issuers', { id, url: other.url, audience: id, rules: [] })).body.problem;
    other.discovery.issuer = 'https://id.globex.example';
    expect(await add('one')).toMatch(/calls itself "https:\/\/id.globex.example"/);
    other.discovery = { issuer: other.url, jwks_uri: `${other.url.replace('127.0.0.1', 'localhost')}/keys` };
    expect(await add('two')).toBeNull();
    other.discovery.jwks_uri = 'http://keys.invalid/keys';
    expect(await add('three')).toMatch(/Use https/);
  });

  it('outlast a restart during an outage, but not by more than a day', async () => {
    const { node, issuer, jwtOf, whoami } = await startWithIssuer();
    issuer.down = true;
    node.clock.advance(LIMITS.issuerOutageMs - 1);
    await node.restart();
    expect(verdict(await whoami(await jwtOf('staff')))).toBe('200');
    node.clock.advance(1);
    await node.restart();
    expect(verdict(await whoami(await jwtOf('staff')))).toBe('503 issuer_unavailable');
  });
});

describe('removing', () => {
  const removals = {
    'the issuer': ['DELETE', undefined, '401 invalid_token'],
    'the rule': ['PATCH', { rules: RULES.slice(1) }, '403 forbidden'],
  } as const;

  it.each(Object.keys(removals))('%s refuses a seen JWT, and ends its stream', async (what) => {
    const [method, body, refusal] = removals[what];
    const { node, jwtOf, whoami, asAdmin } = await startWithIssuer();
    const token = await jwtOf('admins');
    const stream = await fetch(`${node.url}/v1/events`, { headers: { authorization: `Bearer ${token}` } });
    await asAdmin(method, '/v1/issuers/corp', body);
    expect(await stream.text()).not.toContain('data:');
    expect(verdict(await whoami(token))).toBe(refusal);
  });

  it('a rule refuses a request that was let in under it, though a later rule matches', async () => {
    const { node, jwtOf, asAdmin } = await startWithIssuer();
    const token = await jwtOf('admins', { groups: ['admins', 'staff'] });
    const held = request(`${node.url}/v1/diagnosis`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}`, expect: '100-continue' },
    });
    held.flushHeaders();
    await once(held, 'continue');
    await node.client({ token }).tokens.create('probe', 'reader');
    await asAdmin('PATCH', '/v1/issuers/corp', { rules: RULES.slice(1) });
    const [response] = await once(held.end(JSON.stringify({ url: node.url })), 'response');
    response.resume();
    expect([401, 403]).toContain(response.statusCode);
  });

  it("an owner's standing stops its people and its workloads", async () => {
    const { node, person, workload } = await startWithIssuer();
    const [member, job] = [await person('platform'), await workload('a')];
    await job.enrol('job-a');
    await member.get('job-a');
    await node.admin.owners.update('platform', { disabled: true });
    expect([await outcome(member.get('job-a')), await outcome(job.recover('job-a'))]).toEqual([
      'forbidden',
      'forbidden',
    ]);
  });
});

describe('an issuer', () => {
  it('is refused with the cause, and nothing is logged', async () => {
    const { node, settings, asAdmin } = await startWithIssuer();
    const before = (await node.entries()).length;
    const rule = (fields) => ({ rules: [{ claims: { sub: 'a' }, role: 'reader', ...fields }] });
    const cases: [object, RegExp][] = [
      [{ id: 'corp' }, /exists/],
      [{ audience: settings.audience }, /corp has this URL and audience/],
      [{ url: 'http://id.acme.example' }, /Use https/],
      [{ jwks: { keys: [{ kty: 'oct', k: 'c2VjcmV0' }] } }, /public keys only/],
      [{ jwks: { keys: [{ kty: 'EC' }] }, jwks_url: settings.url }, /not both/],
      [rule({ claims: {} }), /Name a claim/],
      [rule({ claims: { sub: 'repo:*:main' } }), /only at the end/],
      [rule({ claims: { groups: ['a', 'b'] } }), /a rule for each/],
      [rule({ role: 'root' }), /Give a role of/],
      [rule({ owner: 'platform' }), /not a known field/],
      [rule({ role: 'owner', owner: 'nobody' }), /no owner "nobody"/],
      [rule({ role: 'registrar', owner: 'platform' }), /agents/],
    ];
    for (const [fields, detail] of cases) {
      const reply = await asAdmin('POST', '/v1/issuers', {
        ...settings,
        id: 'new',
        audience: 'new',
        ...fields,
      });
      expect(reply.body.detail).toMatch(detail);
    }
    expect(await node.entries()).toHaveLength(before);
  });

  it("is not changed over another admin's change", async () => {
    const { node } = await startWithIssuer();
    const { revision } = await node.admin.issuers.get('corp');
    await node.admin.issuers.update('corp', { rules: [], revision });
    expect(await outcome(node.admin.issuers.update('corp', { rules: RULES, revision }))).toBe(
      'invalid_transition',
    );
  });

  it('comes back under its ID only with the same URL', async () => {
    const { node, settings, asAdmin, jwtOf, whoami } = await startWithIssuer();
    await asAdmin('DELETE', '/v1/issuers/corp');
    expect((await asAdmin('GET', '/v1/issuers')).body.issuers).toEqual([]);
    const moved = { ...settings, url: `${settings.url}/other` };
    expect(verdict(await asAdmin('POST', '/v1/issuers', moved))).toBe('409 already_exists');
    expect((await asAdmin('POST', '/v1/issuers', settings)).body.revision).toBe(3);
    await node.restart();
    expect(verdict(await whoami(await jwtOf('staff')))).toBe('200');
    await node.verify();
  });
});
