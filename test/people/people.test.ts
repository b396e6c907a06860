import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { DAY, HOUR, LIMITS } from '../../src/core/limits.js';
import { checkEntry } from '../../src/core/log/replay.js';
import { readConsent } from '../../src/core/people/consent-token.js';
import { profileIn } from '../../src/core/people/profile.js';
import { PeopleSettings } from '../../src/core/people/requests.js';
import { signJwt } from '../../src/index.js';
import { startIssuer } from '../support/issuer.js';
import { startWithPeople } from './scene.js';

const answer = ({ status, body }) => `${status} ${body.code ?? body.status}`;

describe('a person', () => {
  it('needs no role, reads nothing of others, and leaves only her ID in the log', async () => {
    const { node, asAdmin, signIn } = await startWithPeople();
    await node.register('planner');
    const analyst = await signIn('Analyst', ['finance', 'emea']);
    await analyst.consent('planner', ['crm:read']);
    expect((await analyst.http('GET', '/v1/whoami')).body).toMatchObject({
      role: null,
      person: {
        id: expect.stringMatching(/^person:acme\.example:[0-9a-f]{32}$/),
        name: 'analyst@acme.example',
        groups: ['emea', 'finance'],
      },
    });
    for (const path of ['people', `people/${analyst.id}`, 'registry', 'grants', 'audit', 'apps'])
      expect([path, (await analyst.http('GET', `/v1/${path}`)).status]).toEqual([path, 403]);
    expect((await asAdmin('GET', '/v1/people/ANALYST@acme.example')).body).toMatchObject({
      id: analyst.id,
      status: 'active',
      consents: 1,
    });
    const log = JSON.stringify(await node.entries());
    expect(log).toContain(analyst.id);
    expect(log).not.toMatch(/analyst|finance/i);
    await node.verify();
  });

  it('has the groups of her newest JWT, until recheck has passed from its iat', async () => {
    const { node, asAdmin, signIn, jwtOf } = await startWithPeople({ recheck: '2h' });
    await node.register('planner');
    const older = await jwtOf('analyst', ['finance']);
    node.clock.advance(1000);
    const analyst = await signIn('analyst', ['sales']);
    const { consent_id } = await analyst.consent('planner', ['crm:read']);
    const status = async () => (await asAdmin('GET', `/v1/consents/${consent_id}`)).body.status;
    expect((await node.http('GET', '/v1/whoami', { token: older })).body.person.groups).toEqual(['sales']);

    node.clock.advance(2 * HOUR - 1000);
    expect(await status()).toBe('active');
    node.clock.advance(1000);
    expect(await status()).toBe('lapsed');
    const entries = (await node.entries()).length;
    await signIn('analyst', ['sales']);
    expect([await status(), (await node.entries()).length]).toEqual(['active', entries]);
    await signIn('analyst', []);
    expect((await node.entries()).at(-1).registry_action).toBe('person.update');

    await asAdmin('PATCH', '/v1/issuers/corp', { people: { groups: 'roles' } });
    expect(await status()).toBe('lapsed');
    await node.verify();
  });

  it('is refused with the cause when her JWT gives no name that is hers', async () => {
    const { node, asAdmin, signIn, jwtOf } = await startWithPeople({ claims: { email: '*@acme.example' } });
    const first = await signIn('analyst');
    await signIn('analyst', [], { email: 'renamed@acme.example' });
    const whoami = async (claims, groups = []) =>
      (await node.http('GET', '/v1/whoami', { token: await jwtOf('other', groups, claims) })).body;
    expect((await whoami({ email: 'Analyst@acme.example' })).detail).toMatch(/belongs to another account/);
    expect((await whoami({ email_verified: 'false' })).detail).toMatch(/has not verified "email"/);
    expect((await whoami({ email: 'other@globex.example' })).detail).toMatch(
      /not one of this organisation's people/,
    );
    expect((await whoami({ iat: undefined })).detail).toMatch(/no "iat"/);
    expect(await whoami({ email: first.name }, ['admins'])).toMatchObject({
      role: 'admin',
      why_no_person: expect.stringMatching(/another account/),
    });
    expect((await asAdmin('GET', '/v1/people')).body.people).toHaveLength(1);
  });

  it('gives a name to one of two who show it at once', async () => {
    const { node, jwtOf } = await startWithPeople();
    const tokens = await Promise.all(
      ['a', 'b', 'c', 'd'].map((login) => jwtOf(login, [], { email: 'one@acme.example' })),
    );
    const replies = await Promise.all(
      [...tokens, ...tokens].map((token) => node.http('GET', '/v1/whoami', { token })),
    );
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 200, 403, 403, 403, 403, 403, 403]);
    await node.verify();
  });

  it('loses her roles and consents when she is suspended, and gets back only the roles', async () => {
    const { node, asAdmin, signIn } = await startWithPeople();
    await node.register('planner');
    const chief = await signIn('chief', ['admins']);
    const { consent_id } = await chief.consent('planner', ['crm:read']);
    const { token } = await node.admin.tokens.create('on-call', 'responder');
    const asResponder = (path: string) =>
      node.http('POST', `/v1/people/${chief.name}/${path}`, { token, body: {} });

    const { body } = await asResponder('suspend?confirm=true');
    expect([body.status, body.consents, body.receipt.entry.registry_action]).toEqual([
      'suspended',
      0,
      'person.suspend',
    ]);
    expect((await asResponder('suspend?confirm=true')).body.receipt.entry.seq).toBe(body.receipt.entry.seq);
    expect((await chief.http('GET', '/v1/tokens')).body).toMatchObject({
      status: 403,
      why: 'person_suspended',
    });
    expect((await asResponder('unsuspend')).status).toBe(403);

    await asAdmin('PATCH', '/v1/issuers/corp', { people: null });
    expect((await chief.http('GET', '/v1/tokens')).status).toBe(403);
    await asAdmin('PATCH', '/v1/issuers/corp', { people: {} });
    await asAdmin('POST', `/v1/people/${chief.id}/unsuspend`, {});
    expect((await chief.http('GET', '/v1/tokens')).status).toBe(200);
    expect(answer(await chief.http('GET', `/v1/consents/${consent_id}`))).toBe('200 revoked');
    await node.verify();
  });

  it('can be erased, which frees her name and lifts no suspension', async () => {
    const { node, asAdmin, signIn, jwtOf } = await startWithPeople();
    await node.register('planner');
    const leaver = await signIn('leaver', ['finance']);
    await leaver.consent('planner', ['crm:read']);
    expect((await asAdmin('POST', `/v1/people/${leaver.name}/erase`, {})).body).toMatchObject({
      status: 'erased',
      name: null,
      groups: [],
    });
    expect((await asAdmin('GET', '/v1/consents?status=all')).body.consents).toMatchObject([
      { status: 'revoked', person_name: null },
    ]);
    await asAdmin('POST', `/v1/people/${leaver.id}/suspend`, {});
    await asAdmin('POST', `/v1/people/${leaver.id}/erase`, {});
    expect((await node.http('GET', '/v1/whoami', { token: await jwtOf('leaver') })).status).toBe(403);
    expect((await signIn('successor', [], { email: leaver.name })).id).not.toBe(leaver.id);
    const listed = async (query: string) =>
      (await asAdmin('GET', `/v1/people?${query}`)).body.people.map(({ id }) => id);
    expect(await listed('status=suspended')).toEqual([leaver.id]);
    expect(await listed('q=LEAV')).not.toContain(leaver.id);
    await node.verify();
  });

  it('is at one issuer only, whose test stores nothing', async () => {
    const { node, asAdmin, jwtOf } = await startWithPeople();
    const { url, audience } = await startIssuer({ clock: node.clock });
    const add = (people) => asAdmin('POST', '/v1/issuers', { id: 'other', url, audience, rules: [], people });
    expect((await add({})).body).toMatchObject({ code: 'already_exists', field: 'people' });
    for (const recheck of ['31d', 0, 'soon'])
      expect((await add({ recheck })).body.field).toBe('people.recheck');
    expect(await node.admin.issuers.test(await jwtOf('analyst', ['finance']))).toMatchObject({
      accepted: true,
      role: null,
      person: { name: 'analyst@acme.example', groups: ['finance'] },
    });
    expect((await asAdmin('GET', '/v1/people')).body.people).toEqual([]);
  });

  it('has a profile of plain text, whatever the claims hold', () => {
    const settings = PeopleSettings.parse({});
    const claim = fc.oneof(
      fc.jsonValue(),
      fc.string({ unit: 'binary' }),
      fc.array(fc.string({ unit: 'binary' })),
    );
    fc.assert(
      fc.property(claim, claim, fc.double({ min: 0, max: 2e9, noNaN: true }), (email, groups, iat) => {
        const profile = profileIn({ email, groups, iat }, settings);
        if ('whyNot' in profile) return;
        expect([profile.name, ...profile.groups].join('')).not.toMatch(/[\p{Cc}\p{Cf}\p{Cs}]/u);
        expect(profile.issuedAt).toBe(Math.floor(iat * 1000));
      }),
    );
  });
});

describe('a consent', () => {
  it('is given by the person alone, within its bounds, and once for each idempotency key', async () => {
    const { node, asAdmin, signIn } = await startWithPeople();
    await Promise.all([node.register('planner'), node.register('gone')]);
    await node.admin.revoke('gone');
    const analyst = await signIn('analyst');
    const asked = { to: 'planner', capabilities: ['crm:read'] };
    const give = async (terms) => answer(await analyst.http('POST', '/v1/consents', { ...asked, ...terms }));
    expect(answer(await asAdmin('POST', '/v1/consents', asked))).toBe('403 forbidden');
    expect(await give({ until: node.clock.now() + 31 * DAY })).toBe('400 invalid_request');
    expect(await give({ until: node.clock.now() - 1 })).toBe('400 invalid_request');
    expect(await give({ to: 'bot@globex.example' })).toMatch(/^40[03]/);
    expect(await give({ to: 'app:editor' })).toBe('400 invalid_request');
    expect(await give({ to: 'nobody' })).toBe('404 agent_not_found');
    expect(await give({ to: 'gone' })).toBe('409 invalid_transition');
    expect(await give({ at: 'globex.example' })).toBe('404 peer_not_found');

    const once = () =>
      node.http('POST', '/v1/consents', {
        token: analyst.token,
        body: asked,
        headers: { 'idempotency-key': 'k' },
      });
    const { body } = await once();
    node.clock.advance(1000);
    expect((await once()).body).toEqual(body);
    expect(readConsent(body.token)).toMatchObject({
      sub: analyst.id,
      jti: body.consent_id,
      may_act: { sub: 'planner@acme.example' },
    });
    expect(JSON.stringify(await node.entries())).not.toContain(body.token);
    expect((await asAdmin('POST', '/v1/delegation/verify', { token: body.token })).body.valid).toBe(false);
    expect((await asAdmin('POST', '/v1/delegation/revoke', { token_id: body.consent_id })).status).toBe(400);

    await Promise.all(
      Array.from({ length: LIMITS.consentsPerPerson - 1 }, () => analyst.consent('planner', ['a'])),
    );
    expect(await give({})).toBe('409 limit_reached');
    await asAdmin('POST', `/v1/people/${analyst.id}/suspend`, {});
    expect((await asAdmin('GET', '/v1/consents')).body.consents).toEqual([]);
    await node.verify();
  });

  it('is seen by the person, the agent and auditors, and by no reader even where reads are open', async () => {
    const { node, signIn } = await startWithPeople({}, { reads: 'open' });
    const [key, otherKey] = [await node.register('planner'), await node.register('other')];
    const [analyst, clerk] = [await signIn('analyst'), await signIn('clerk')];
    const { consent_id } = await analyst.consent('planner', ['crm:read']);
    const tokenOf = async (role) => (await node.admin.tokens.create(role, role)).token;
    const seenWith = async (token?: string) => {
      const list = await node.http('GET', `/v1/consents?person=${analyst.name}`, { token });
      return [
        list.body.consents?.length,
        (await node.http('GET', `/v1/consents/${consent_id}`, { token })).status,
      ];
    };
    const jwt = (id: string, own) => signJwt(id, own, node.org, node.clock.now());
    for (const token of [analyst.token, await tokenOf('auditor'), await jwt('planner', key)])
      expect(await seenWith(token)).toEqual([1, 200]);
    for (const token of [clerk.token, await jwt('other', otherKey)])
      expect(await seenWith(token)).toEqual([0, 404]);
    expect(await seenWith(await tokenOf('reader'))).toEqual([undefined, 403]);
    expect(await seenWith()).toEqual([undefined, 401]);

    expect(answer(await clerk.http('DELETE', `/v1/consents/${consent_id}`))).toBe('404 not_found');
    const { body } = await analyst.http('DELETE', `/v1/consents/${consent_id}?confirm=true`);
    expect([body.status, body.receipt.entry.authenticated_as]).toEqual(['revoked', analyst.id]);
    await node.verify();
  });

  it("is logged as expired, and an auditor refuses one person's revocation of another's", async () => {
    const { node, signIn } = await startWithPeople();
    await node.register('planner');
    const [analyst, clerk] = [await signIn('analyst'), await signIn('clerk')];
    await analyst.consent('planner', ['a'], { until: node.clock.now() + 5000 });
    node.clock.advance(5000 + LIMITS.sweepMs);
    await expect
      .poll(async () => {
        node.clock.advance(LIMITS.sweepMs);
        return (await node.entries()).at(-1).registry_action;
      })
      .toBe('consent.expire');
    await analyst.http('DELETE', `/v1/consents/${(await analyst.consent('planner', ['a'])).consent_id}`);

    const entries = await node.entries();
    const revocation = entries.pop();
    const writes = entries.flatMap(({ records }) => records);
    const source = {
      get: async (kind, id) => writes.findLast((write) => write.kind === kind && write.id === id)?.value,
    };
    await checkEntry(revocation, node.org, source);
    await expect(checkEntry({ ...revocation, authenticated_as: clerk.id }, node.org, source)).rejects.toThrow(
      /nothing in the log/,
    );
  });
});

describe('an app', () => {
  it('has only redirects that reach an app, and a client ID of its own', async () => {
    const { node, asAdmin } = await startWithPeople();
    const add = (id: string, settings: object) => asAdmin('POST', '/v1/apps', { id, ...settings });
    const bad = [
      'http://editor.example/cb',
      'https://*.editor.example/cb',
      'https://editor.example/*',
      'javascript:alert(1)',
      'https://editor.example/cb#x',
      'https://a@editor.example/',
      '/cb',
      'http://localhost/*/cb',
    ];
    for (const uri of bad)
      expect([uri, (await add('editor', { redirect_uris: [uri] })).body.field]).toEqual([
        uri,
        'redirect_uris.0',
      ]);
    expect((await add('editor', {})).body.field).toBe('redirect_uris');
    const redirect_uris = ['http://127.0.0.1/*', 'cursor://anysphere.cursor-mcp/oauth/callback'];
    const { body: app } = await add('editor', { redirect_uris });
    expect(app).toMatchObject({ client_id: 'editor', redirect_uris });
    const twins = await Promise.all(
      ['a', 'b'].map((id) => add(id, { client_id: 'https://chat.example/client.json' })),
    );
    expect(twins.map(({ status }) => status).sort()).toEqual([201, 409]);

    const update = () =>
      asAdmin('PATCH', '/v1/apps/editor', {
        revision: app.revision,
        redirect_uris: ['https://editor.example/cb'],
      });
    expect([(await update()).status, (await update()).body.why]).toEqual([200, 'stale']);
    expect((await asAdmin('DELETE', '/v1/apps/editor?confirm=true')).body.receipt.entry.registry_action).toBe(
      'app.remove',
    );
    expect((await asAdmin('GET', '/v1/apps')).body.apps).toHaveLength(1);
    expect((await add('editor', { redirect_uris })).status).toBe(201);
    await node.verify();
  });
});
