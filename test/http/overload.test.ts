import { execFileSync } from 'node:child_process';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, it, onTestFinished, vi } from 'vitest';
import { effectOf } from '../../src/api/dispatch.js';
import { OPERATIONS } from '../../src/core/api/operations.js';
import { OVERLOADED } from '../../src/core/errors.js';
import { LIMITS } from '../../src/core/limits.js';
import { openRegistry, PrivateKey } from '../../src/index.js';
import { AuditLog } from '../../src/log/log.js';
import { Intake } from '../../src/network/intake.js';
import { listen } from '../../src/network/listener.js';
import { withPeople } from '../people/scene.js';
import { startWithBot, verdict } from '../registry/cast.js';
import { outcome, startPair, tempFolder } from '../support/nodes.js';
import { gated } from '../support/relay.js';

it("lets only an admin's revocation through when both lines are full", async () => {
  const { node, key } = await startWithBot();
  const { token } = await node.admin.tokens.create('gateway', 'reader');
  const full = vi.spyOn(Intake.prototype, 'waitInLine').mockRejectedValue(OVERLOADED);
  onTestFinished(() => full.mockRestore());

  const refused = await node.http('GET', '/v1/registry/bot', { token: node.token });
  expect([verdict(refused), refused.headers.get('retry-after')]).toEqual(['503 unavailable', '1']);
  const body = node.sign('revoke', 'bot', 1, {}, { signature: key });
  for (const other of [undefined, token, 'areg_guess'])
    expect((await node.http('POST', '/v1/registry/bot/revoke', { body, token: other })).status).toBe(503);
  expect(full.mock.calls.map(([lane]) => lane)).toEqual(['ordinary', 'urgent', 'urgent', 'urgent']);
  expect((await node.admin.revoke('bot')).status).toBe('revoked');
  expect((await node.admin.tokens.revoke('gateway')).revoked_at).not.toBeNull();
});

it('lets an admin revoke once its other requests have used up its allowance', async () => {
  const { node } = await startWithBot({ rateLimit: 5 });
  const list = () => outcome(node.admin.tokens.list().next());
  const outcomes = await Promise.all(Array.from({ length: 6 }, list));
  expect(outcomes).toContain('rate_limited');
  expect((await node.admin.revoke('bot')).status).toBe('revoked');
});

it('refuses large bodies while others fill their budget, takes small ones, and frees the budget', async () => {
  const { node } = await startWithBot();
  const patch = async (bytes, token = undefined) =>
    verdict(await node.http('PATCH', '/v1/registry/bot', { body: '{"tags":[]}'.padEnd(bytes), token }));
  const sockets = [];
  onTestFinished(() => sockets.map((socket) => socket.destroy()));
  for (let held = 0; held < LIMITS.largeBodiesBytes; held += LIMITS.bodyBytes) {
    const socket = connect(node.options.port, '127.0.0.1');
    sockets.push(socket);
    await once(socket, 'connect');
    socket.write(
      `POST /v1/registry/challenge HTTP/1.1\r\nhost: x\r\ncontent-length: ${LIMITS.bodyBytes}\r\n\r\n`,
    );
    socket.write(' '.repeat(LIMITS.bodyBytes - 1));
  }
  await expect.poll(() => patch(LIMITS.smallBodyBytes + 1)).toBe('503 unavailable');
  expect(await patch(LIMITS.smallBodyBytes)).toBe('401 unauthorized');
  expect(await patch(LIMITS.bodyBytes, node.token)).toBe('200');
  for (const socket of sockets) socket.destroy();
  await expect.poll(() => patch(LIMITS.bodyBytes)).toBe('401 unauthorized');
});

it('reads a body that comes a byte at a time', async () => {
  const { node } = await startWithBot();
  const body = Buffer.from(JSON.stringify({ metadata: { description: 'é'.repeat(500) } }));
  const socket = connect(node.options.port, '127.0.0.1');
  const headers = `host: x\r\nauthorization: Bearer ${node.token}\r\nconnection: close\r\ntransfer-encoding: chunked`;
  const chunks = [...body].map((byte) => `1\r\n${String.fromCharCode(byte)}\r\n`).join('');
  socket.write(`PATCH /v1/registry/bot HTTP/1.1\r\n${headers}\r\n\r\n${chunks}0\r\n\r\n`, 'latin1');
  await socket.toArray();
  expect((await node.admin.get('bot')).metadata).toEqual(JSON.parse(body.toString()).metadata);
});

it("commits an admin's revocation before the admin's own bulk changes, when they fill the queue", async () => {
  const registry = await openRegistry({ data: tempFolder() });
  onTestFinished(() => registry.close());
  for (const agent_id of ['bulk', 'bot'])
    await registry.register({ agent_id, owner: 'platform' }, { key: PrivateKey.generate() });
  const bulk = Array.from({ length: LIMITS.queuedWrites + 1 }, (_, turn) =>
    outcome(registry.update('bulk', { tags: [`t${turn}`] })),
  );
  expect((await registry.revoke('bot')).status).toBe('revoked');
  expect((await registry.get('bulk')).revision).toBeLessThan(LIMITS.queuedWrites);
  expect((await Promise.all(bulk)).slice(-2)).toEqual(['ok', 'unavailable']);
});

it("commits an admin's change ahead of other writes wherever its operation is urgent", async () => {
  const { acme } = await startPair();
  const { admin } = acme;
  const analyst = await (await withPeople(acme)).signIn('analyst');
  const ownerKey = PrivateKey.generate();
  const owner = { id: 'platform', type: 'team', capabilities: ['deploy:*'], public_key: ownerKey.publicKey };
  await acme.http('POST', '/v1/owners', { token: acme.token, body: owner });
  await acme.register('bot', { owner: 'platform', capabilities: ['deploy:staging'] });
  const { consent_id } = await analyst.consent('bot', ['files:read']);
  await admin.apps.add({ id: 'editor', redirect_uris: ['http://127.0.0.1/callback'] });
  const work = { subject_id: 'bot', scope: { actions: ['deploy:staging'] } };
  const { token_id } = await admin.delegations.issue(work, { ownerId: 'platform', ownerKey });
  const { grant_id } = await admin.grants.add({ to: 'bot', capabilities: ['files:read'] });
  await admin.tokens.create('gateway', 'reader');
  const changes = {
    revokeDelegation: () => admin.delegations.revoke(token_id),
    removeGrant: () => admin.grants.remove(grant_id),
    revokeConsent: () => admin.consents.revoke(consent_id),
    removeApp: () => admin.apps.remove('editor'),
    suspendPerson: () => admin.people.suspend(analyst.name),
    erasePerson: () => admin.people.erase(analyst.name),
    recover: () => admin.recover('bot', {}, { newKey: PrivateKey.generate() }),
    changeAgents: () => admin.many.change(['stranger@globex.example'], { action: 'suspend' }),
    suspend: () => admin.suspend('bot'),
    revoke: () => admin.revoke('bot'),
    updateOwner: () => admin.owners.update('platform', { disabled: true }),
    revokeToken: () => admin.tokens.revoke('gateway'),
    updateIssuer: () => admin.issuers.update('corp', { audience: 'another' }),
    removeIssuer: () => admin.issuers.remove('corp'),
    pausePeer: () => admin.peers.pause('globex.example'),
    removePeer: () => admin.peers.remove('globex.example'),
  };
  const urgent = Object.keys(OPERATIONS).filter((id) => OPERATIONS[id].urgent && effectOf(id) === 'write');
  expect(Object.keys(changes).sort()).toEqual(urgent.sort());
  const commit = vi.spyOn(AuditLog.prototype, 'commit');
  onTestFinished(() => commit.mockRestore());
  for (const [id, change] of Object.entries(changes)) {
    commit.mockClear();
    await change();
    expect([id, commit.mock.calls.some(([, options]) => options?.urgent)]).toEqual([id, true]);
  }
});

it('commits a revocation while ordinary writes still wait for connections to be accepted', async () => {
  const { node } = await startWithBot();
  const accepted = gated();
  onTestFinished(accepted.resolve);
  const commit = vi.spyOn(AuditLog.prototype, 'commit');
  onTestFinished(() => commit.mockRestore());
  await node.admin.update('bot', { tags: ['first'] });
  const paused = vi.spyOn(commit.mock.contexts[0].waits, 'yieldToRequests').mockReturnValue(accepted.promise);
  const ordinary = node.admin.tokens.create('gateway', 'reader');
  await expect.poll(() => paused).toHaveBeenCalled();
  expect((await node.admin.revoke('bot')).status).toBe('revoked');
  accepted.resolve();
  await ordinary;
});

it('accepts the connections that are waiting between the steps of long work', async () => {
  const server = await listen({ host: '127.0.0.1', port: 0 }, { onRequest() {} });
  onTestFinished(() => server.drain());
  let accepted = 0;
  const count = () => accepted++;
  subscribe('net.server.socket', count);
  onTestFinished(() => unsubscribe('net.server.socket', count));
  // This process is blocked meanwhile, so they all wait in the kernel.
  const script = `let left = 50; for (let n = 0; n < 50; n++) net.connect(${server.port}, '127.0.0.1', () => --left || process.exit())`;
  await new Promise(setImmediate);
  execFileSync(process.execPath, ['-e', script]);
  await server.yieldToRequests();
  expect(accepted).toBe(50);
});
