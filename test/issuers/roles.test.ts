import { describe, expect, it } from 'vitest';
import { checkEntry } from '../../src/core/log/replay.js';
import { PrivateKey } from '../../src/index.js';
import { addOwner, verdict } from '../registry/cast.js';
import { collect, outcome, startPair } from '../support/nodes.js';
import { RULES, startWithIssuer, trustIssuer } from './scene.js';

const HOUR = 3_600_000;

describe('a responder', () => {
  it('suspends, and only an admin lifts that', async () => {
    const { node, person } = await startWithIssuer();
    await node.register('bot');
    const [onCall, owner] = [await person('on-call'), await person('platform')];
    await onCall.suspend('bot', {}, { confirm: true });
    expect([await outcome(onCall.unsuspend('bot')), await outcome(owner.unsuspend('bot'))]).toEqual([
      'forbidden',
      'forbidden',
    ]);
    await node.admin.unsuspend('bot');
    await node.client(await node.admin.tokens.create('pager', 'responder')).revoke('bot');
    expect((await node.entries('bot')).map((entry) => entry.authenticated_as)).toEqual([
      'admin:admin',
      'oidc:corp:on-call-1',
      'admin:admin',
      'responder:pager',
    ]);
    await node.verify();
  });

  it('only ever tightens a suspension', async () => {
    const { node, person } = await startWithIssuer();
    const [onCall, owner] = [await person('on-call'), await person('platform')];
    const at = (hours: number, on_expiry?) => ({ until: node.clock.now() + hours * HOUR, on_expiry });
    const cases = [
      [owner, {}, at(1), 'forbidden'],
      [owner, at(2), at(1), 'forbidden'],
      [owner, at(2, 'revoke'), {}, 'forbidden'],
      [owner, at(2, 'revoke'), at(3, 'revoke'), 'forbidden'],
      [node.admin, {}, at(1), 'forbidden'],
      [onCall, at(2), at(1), 'forbidden'],
      [onCall, {}, {}, 'invalid_transition'],
      [owner, {}, {}, 'ok'],
      [owner, at(1), at(2), 'ok'],
      [node.admin, at(1), {}, 'ok'],
      [node.admin, {}, at(1, 'revoke'), 'ok'],
    ] as const;
    for (const [index, [first, before, after, expected]] of cases.entries()) {
      await node.register(`bot-${index}`);
      await first.suspend(`bot-${index}`, before);
      expect([index, await outcome(onCall.suspend(`bot-${index}`, after))]).toEqual([index, expected]);
    }
    await node.verify();
  });

  it("stops a partner's agent here, and cannot let it back", async () => {
    const { acme, globex } = await startPair();
    const onCall = await (await trustIssuer(acme)).person('on-call');
    await globex.register('bot');
    const { grant_id } = await acme.admin.grants.add({ to: 'bot@globex.example', capabilities: ['read'] });
    await onCall.grants.remove(grant_id);
    expect((await onCall.suspend('bot@globex.example')).suspended_here).toBe(true);
    expect(await outcome(onCall.unsuspend('bot@globex.example'))).toBe('forbidden');
    await acme.verify();
  });

  it("lengthens the suspension of a partner's agent, and never shortens it", async () => {
    const { acme, globex } = await startPair();
    const onCall = await (await trustIssuer(acme)).person('on-call');
    await globex.register('bot');
    const id = 'bot@globex.example';
    const at = (hours: number) => ({ until: acme.clock.now() + hours * HOUR });
    await acme.admin.suspend(id, at(2));
    const outcomes = [];
    for (const terms of [at(1), at(2), at(3), {}, at(4)])
      outcomes.push(await outcome(onCall.suspend(id, terms)));
    expect(outcomes).toEqual(['invalid_transition', 'invalid_transition', 'ok', 'ok', 'invalid_transition']);
    acme.clock.advance(5 * HOUR);
    expect((await acme.admin.get(id)).suspended_here).toBe(true);
    await acme.verify();
  });
});

describe("an owner's group", () => {
  it("sees its agents' requests, and approves within the ceiling", async () => {
    const { node, person, jwtOf } = await startWithIssuer();
    const member = await person('platform');
    const ask = async (id: string, capability: string, owner = 'platform') => {
      const key = await node.register(id, { owner });
      const self = node.client({ readAs: { agentId: id, key } });
      return (await self.setCapabilities(id, { capabilities: [capability] }, { key })).approval_id;
    };
    const [within, beyond, others] = [
      await ask('a', 'deploy:prod'),
      await ask('b', 'pay'),
      await ask('c', 'deploy:prod', 'finance'),
    ];
    const listed = await node.http('GET', '/v1/approvals?owner=platform', { token: await jwtOf('platform') });
    expect(listed.body.approvals.map(({ agent_id }) => agent_id).sort()).toEqual(['a', 'b']);
    expect(await outcome(member.approvals.approve(beyond))).toBe('forbidden');
    expect(await outcome(member.approvals.approve(others))).toBe('forbidden');
    expect((await member.approvals.approve(within)).decided_by).toBe('oidc:corp:platform-1');
    await node.verify();
  });

  it('revokes only the delegations that its owner issued', async () => {
    const { node, person } = await startWithIssuer();
    const [platformKey, financeKey] = [PrivateKey.generate(), await addOwner(node, 'finance')];
    await node.admin.owners.update('platform', { public_key: platformKey.publicKey });
    await node.register('bot');
    const issue = (ownerId, ownerKey) =>
      node.admin.delegations.issue(
        { subject_id: 'bot', scope: { actions: ['deploy:staging'] } },
        { ownerId, ownerKey },
      );
    const [ours, theirs] = [await issue('platform', platformKey), await issue('finance', financeKey)];
    const revoke = async (group, { token_id }) => outcome((await person(group)).delegations.revoke(token_id));
    expect([
      await revoke('platform', theirs),
      await revoke('platform', ours),
      await revoke('on-call', theirs),
    ]).toEqual(['forbidden', 'ok', 'ok']);
    await node.verify();
  });
});

describe('a workload', () => {
  it('registers within its rule, and recovers only what it enrolled', async () => {
    const { node, workload } = await startWithIssuer();
    const [a, b] = [await workload('a'), await workload('b')];
    expect(await outcome(a.enrol('bot'))).toBe('forbidden');
    expect(await outcome(a.enrol('job-a', { capabilities: ['pay'] }))).toBe('forbidden');
    expect(await outcome(a.enrol('job-a', { owner: 'finance' }))).toBe('forbidden');
    await a.enrol('job-a', { capabilities: ['deploy:prod'] });
    await node.register('job-manual');
    expect(await outcome(b.enrol('job-a'))).toBe('agent_exists');
    for (const [thief, id] of [
      [b, 'job-a'],
      [a, 'job-manual'],
    ] as const) {
      const newKey = PrivateKey.generate();
      const body = node.sign(
        'recover',
        id,
        1,
        { new_public_key: newKey.publicKey },
        { signed_by_new_key: newKey },
      );
      expect(
        verdict(await node.http('POST', `/v1/registry/${id}/recover`, { token: thief.token, body })),
      ).toBe('403 forbidden');
      expect(await outcome(thief.client.get(id))).toBe('agent_not_found');
    }
    expect((await a.recover('job-a')).status).toBe('active');
    await node.verify();
  });

  it('loses its agent to a transfer, a narrower rule or a revocation, and lifts no suspension', async () => {
    const { node, workload, asAdmin } = await startWithIssuer();
    const job = await workload('a');
    for (const id of ['job-moved', 'job-revoked', 'job-old']) await job.enrol(id);
    const key = await job.enrol('job-paused');
    await node.admin.transfer('job-moved', { owner: 'finance' });
    await node.admin.transfer('job-moved', { owner: 'platform' });
    await node.admin.revoke('job-revoked');
    const until = node.clock.now() + HOUR;
    const self = node.client({ readAs: { agentId: 'job-paused', key } });
    const { suspension } = await self.suspend('job-paused', { until, on_expiry: 'revoke' }, { key });
    expect(await job.recover('job-paused')).toMatchObject({ status: 'suspended', suspension });
    expect(await outcome(job.recover('job-moved'))).toBe('agent_not_found');
    expect(await outcome(job.recover('job-revoked'))).toBe('invalid_transition');
    await asAdmin('PATCH', '/v1/issuers/corp', { rules: [{ ...RULES.at(-1), agents: ['job-new'] }] });
    expect(await outcome(job.recover('job-old'))).toBe('forbidden');
    await node.verify();
  });

  it("cannot hold off its owner's signature by recovering again and again", async () => {
    const { node, workload } = await startWithIssuer();
    const ownerKey = PrivateKey.generate();
    await node.admin.owners.update('platform', { public_key: ownerKey.publicKey });
    const job = await workload('a');
    await job.enrol('job-a');
    const body = node.sign('revoke', 'job-a', 1, {}, { owner_signature: ownerKey });
    for (let round = 0; round < 3; round++) await job.recover('job-a');
    expect(verdict(await node.http('POST', '/v1/registry/job-a/revoke', { body }))).toBe('200');
    await node.verify();
  });
});

it.each(['guard', 'registrar'])('shows a %s only the public agents through the adapters', async (role) => {
  const { node, jwtOf, workload } = await startWithIssuer();
  const token = role === 'guard' ? await jwtOf('guards') : (await workload('a')).token;
  for (const visibility of ['public', 'partners', 'private'])
    await node.register(`${visibility}-bot`, { visibility, metadata: { description: 'Pays invoices' } });
  const params = { name: 'find_agents', arguments: { text: 'invoices' } };
  const headers = { accept: 'application/json, text/event-stream', 'content-type': 'application/json' };
  for (const [path, body] of [
    ['/.well-known/ard.json'],
    ['/ard/search', { query: { text: 'invoices' } }],
    ['/mcp', { jsonrpc: '2.0', id: 1, method: 'tools/call', params }],
  ] as const) {
    const { text } = await node.http(body ? 'POST' : 'GET', path, { token, body, headers });
    expect([path, new Set(text.match(/\w+-bot/g))]).toEqual([path, new Set(['public-bot'])]);
  }
  for (const path of ['/agents/private-bot/did.json', '/v1/registry/private-bot/.well-known/agent-card.json'])
    expect(verdict(await node.http('GET', path, { token }))).toBe('404 agent_not_found');
});

describe('a token that expires', () => {
  it('ends on time, and is no way back in', async () => {
    const { node, asAdmin, whoami } = await startWithIssuer();
    const create = (expires_at) =>
      asAdmin('POST', '/v1/tokens', { name: 'brief', role: 'admin', expires_at });
    expect(verdict(await create(node.clock.now()))).toBe('400 invalid_request');
    const { token } = (await create(node.clock.now() + 1000)).body;
    const stream = await fetch(`${node.url}/v1/events`, { headers: { authorization: `Bearer ${token}` } });
    expect(await outcome(node.admin.tokens.revoke('admin'))).toBe('invalid_transition');
    node.clock.advance(1000);
    expect((await whoami(token)).body.detail).toMatch(/^The token expired at/);
    await node.register('bot');
    expect(await stream.text()).not.toContain('data:');
    expect((await collect(node.admin.tokens.list())).map(({ expires_at }) => expires_at)).toEqual([
      undefined,
      '2026-05-26T12:00:01.000Z',
    ]);
  });
});

describe('an audit', () => {
  it('refuses an entry whose role no rule gave, or that the role does not allow', async () => {
    const { node, person } = await startWithIssuer();
    await (await person('admins')).tokens.create('ci', 'admin');
    const entries = await node.entries();
    const entry = entries.pop();
    const writes = entries.flatMap(({ records }) => records);
    const source = {
      get: async (kind, id) => writes.findLast((write) => write.kind === kind && write.id === id)?.value,
    };
    const check = (changes) =>
      checkEntry({ ...entry, ...changes }, node.org, source).then(
        () => 'ok',
        (error) => error.message,
      );
    expect(await check({})).toBe('ok');
    for (const authority of [undefined, { ...entry.authority, rule: 2 }, { ...entry.authority, revision: 2 }])
      expect(await check({ authority })).toMatch(/was not valid at that point/);
    expect(await check({ authenticated_as: 'node' })).toMatch(/was not valid at that point/);
    expect(await check({ authority: { role: 'responder', rule: 2, revision: 1 } })).toMatch(
      /not open to its requester/,
    );
  });
});
