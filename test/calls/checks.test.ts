/** The record of `/v1/gateway/check`, who may read records, and what they are summed up into. */
import { expect, it, onTestFinished, vi } from 'vitest';
import { Calls } from '../../src/calls/calls.js';
import { fingerprintOf } from '../../src/core/crypto/public-key.js';
import { RegistryError } from '../../src/core/errors.js';
import { LIMITS, MINUTE } from '../../src/core/limits.js';
import { PrivateKey, signJwt } from '../../src/index.js';
import { AUDIENCE, checked, headersOf } from '../access/doors.js';
import { hire } from '../delegation/cast.js';
import { startNode, startPair, type TestNode } from '../support/nodes.js';
import { allCalls, readCalls, TestStream } from './reporting.js';

async function proxyAt(node: TestNode, terms = {}) {
  const { token } = await node.admin.tokens.create('edge', 'guard', terms);
  const { call } = await checked(node);
  return async (agent, query = '', shown = `Bearer ${token}`) =>
    call({ ...(await headersOf(agent)), 'gateway-authorization': shown }, query);
}

/** Runs `step` in place of storing the next report. */
function onNextReport(step: (store: () => Promise<unknown>) => Promise<unknown>) {
  const { take } = Calls.prototype;
  const spy = vi.spyOn(Calls.prototype, 'take').mockImplementationOnce(function (...args) {
    return step(() => take.apply(this, args));
  });
  onTestFinished(() => spy.mockRestore());
}

it("records a proxy's checks of proved callers, with the right, and leaves no gap when it goes quiet", async () => {
  const { acme, globex } = await startPair();
  const [ask, bot] = [await proxyAt(acme), await hire(globex, 'bot', [])];
  const { grant_id } = await acme.admin.grants.add({ to: bot.id, capabilities: ['deploy:*'] });
  const many = Array.from({ length: 20 }, () => ask(bot, 'resource=apps/web&method=POST&path=/go%3Fkey=1'));
  expect(new Set(await Promise.all(many))).toEqual(new Set([`200 ${bot.id}`]));
  expect(await ask({ ...bot, key: PrivateKey.generate() })).toMatch(/^401/);
  expect(await (await checked(acme)).call(await headersOf(bot))).toMatch(/^200/);
  await globex.admin.suspend('bot', {}, { confirm: true });
  expect(await ask(bot, 'service=deploys')).toMatch(/^403/);

  await acme.restart();
  await acme.clock.advance(10 * MINUTE);
  const { calls, gaps } = await readCalls(acme);
  expect([new Set(calls.map(({ id }) => id)).size, gaps]).toEqual([21, []]);
  expect(calls[0]).toMatchObject({ agent: bot.id, service: 'deploys', verdict: 'refused', right: null });
  expect(calls[1]).toMatchObject({
    ...{ agent: bot.id, service: AUDIENCE, reporter: 'guard:edge', method: 'POST', path: '/go' },
    ...{ resources: ['apps/web'], verdict: 'allowed', right: { source: 'grant', grant_id } },
  });
});

it("lets nothing through on a proxy's wrong credential, and spends no JWT on it", async () => {
  const acme = await startNode();
  const [bot, { call }] = [await hire(acme, 'bot'), await checked(acme)];
  const reader = await acme.admin.tokens.create('reader', 'reader');
  const files = await acme.admin.tokens.create('files', 'guard', { service: 'files' });
  const headers = await headersOf(bot);
  const ask = (shown: string, query = '') => call({ ...headers, 'gateway-authorization': shown }, query);
  for (const shown of ['Bearer wrong', files.token, `Bearer ${reader.token}`, headers.authorization])
    expect(await ask(shown)).toBe('503 unavailable');
  expect(await ask(`Bearer ${files.token}`, 'service=mail')).toBe('503 unavailable');
  expect(await ask(`Bearer ${files.token}`)).toBe('200 bot');
  expect(await allCalls(acme)).toMatchObject([{ service: 'files' }]);
});

it('refuses a call that it cannot record, or whose right ends while it is being recorded', async () => {
  const acme = await startNode();
  const [ask, bot] = [await proxyAt(acme), await hire(acme, 'bot')];
  onNextReport(() => Promise.reject(new RegistryError('unavailable', 'The disk is full.')));
  expect([await ask(bot), await ask(bot)]).toEqual(['503 unavailable', '200 bot']);
  onNextReport((store) => acme.admin.revoke('bot', {}, { confirm: true }).then(store));
  expect(await ask(bot)).toMatch(/^403/);
  const calls = await allCalls(acme);
  expect(calls.map(({ verdict }) => verdict)).toEqual(['cut', 'allowed', 'allowed', 'refused']);
  expect(calls[0].call_id).toBe(calls[1].id);
});

it('keeps one counted record for a flood of refusals, also when the node stops', async () => {
  const acme = await startNode('acme.example', { rateLimit: 0 });
  const [ask, bot] = [await proxyAt(acme), await hire(acme, 'bot', [])];
  await Promise.all(Array.from({ length: LIMITS.recordedRefusals + 5 }, () => ask(bot)));
  await acme.restart();
  const calls = await allCalls(acme);
  expect([calls.length, calls.flatMap(({ count }) => count ?? [])]).toEqual([
    LIMITS.recordedRefusals + 1,
    [5],
  ]);
  expect((await acme.admin.activity('bot')).activity).toMatchObject([{ count: LIMITS.recordedRefusals + 5 }]);
});

it('shows an auditor all records, an owner and an agent their own, and a reader none', async () => {
  const acme = await startNode('acme.example', { reads: 'open' });
  const [ownerKey, key] = [PrivateKey.generate(), PrivateKey.generate()];
  await acme.admin.owners.add({ id: 'finance', public_key: ownerKey.publicKey, capabilities: ['*'] });
  await acme.admin.register({ agent_id: 'ledger', owner: 'finance' }, { key });
  await hire(acme, 'bot');
  const agents = ['ledger@acme.example', 'bot@acme.example', 'ledger@globex.example'];
  await new TestStream(acme).report(agents.map((agent) => ({ agent })));
  const seenBy = async (token: string | undefined, query = '') => {
    const { status, body } = await acme.http('GET', `/v1/calls?${query}`, { token });
    return body.calls?.map(({ agent }) => agent).reverse() ?? status;
  };
  const tokenOf = async (role: string) => (await acme.admin.tokens.create(role, role)).token;

  expect(await seenBy(await tokenOf('auditor'))).toEqual(agents);
  expect(await seenBy(await tokenOf('responder'))).toEqual(agents);
  expect([await seenBy(await tokenOf('reader')), await seenBy(await tokenOf('guard'))]).toEqual([403, 403]);
  expect(await seenBy(undefined)).toBe(401);
  for (const signer of [
    [fingerprintOf(ownerKey.publicKey), ownerKey],
    ['ledger', key],
  ]) {
    const jwt = await signJwt(...signer, acme.org, acme.clock.now());
    for (const query of ['', 'agent=ledger', 'agent=*@acme.example'])
      expect(await seenBy(jwt, query)).toEqual(['ledger@acme.example']);
    expect(await seenBy(jwt, 'agent=*@globex.example')).toEqual([]);
    expect([await seenBy(jwt, 'agent=bot'), await seenBy(jwt, 'agent=ledger@globex.example')]).toEqual([
      403, 403,
    ]);
  }
  await acme.verify();
});

it("sums records up with earlier guards' counts, and into when a grant and a service were last used", async () => {
  const acme = await startNode();
  await hire(acme, 'bot');
  const [used, idle] = [
    await acme.admin.grants.add({ to: 'bot', capabilities: ['files:*'] }),
    await acme.admin.grants.add({ to: 'bot', capabilities: ['files:read'] }),
  ];
  const post = (path: string, body: object) =>
    acme.http('POST', `/v1/gateway/${path}`, { body, token: acme.token });
  const service = { name: 'files', url: 'https://files.example', protocol: 'mcp', capabilities: ['files'] };
  expect((await post('service', { ...service, guard: 'guard-0123456789abcdef' })).status).toBe(200);
  const at = acme.clock.now();
  const counted = { agent_id: 'bot', capability: 'files:read', verdict: 'allowed' };
  await post('activity', { counts: [{ ...counted, count: 10, last_at: at }] });
  const right = { source: 'grant', grant_id: used.grant_id };
  await acme.clock.advance(1000);
  await new TestStream(acme).report([{ at, right }, { at: at - 5, right }, { verdict: 'refused' }]);

  for (const step of [() => {}, () => acme.restart()]) {
    await step();
    const uses = [await acme.admin.grants.get(used.grant_id), await acme.admin.grants.get(idle.grant_id)];
    const { services } = (await acme.http('GET', '/v1/services', { token: acme.token })).body;
    const last = new Date(at).toISOString();
    expect([...uses, ...services].map(({ last_used_at }) => last_used_at)).toEqual([last, null, last]);
  }
  const { activity } = await acme.admin.activity('bot');
  expect(activity.map(({ verdict, count }) => `${verdict} ${count}`)).toEqual(['refused 1', 'allowed 12']);
});
