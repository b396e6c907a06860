import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { collect } from '../../src/cli/layout.js';
import { Agent, type AgentOptions, RegistryClient } from '../../src/client/index.js';
import { startIssuer } from '../support/issuer.js';
import { secretVolume } from '../support/kubernetes.js';
import { startNode, tempFolder } from '../support/nodes.js';

async function startCluster() {
  const node = await startNode('acme.example', { reads: 'scoped' });
  const { url, clock } = node;
  const admin = new RegistryClient({ url, token: node.token });
  const issuer = await startIssuer({ clock });
  await admin.owners.add({ id: 'finance', capabilities: ['audit:*'] });
  await admin.issuers.add({
    id: 'cluster',
    url: issuer.url,
    audience: issuer.audience,
    rules: [
      { claims: { sub: 'admin' }, role: 'admin' },
      { claims: { sub: 'owner' }, role: 'owner', owner: 'finance' },
      { claims: { sub: 'pod-*' }, role: 'registrar', owner: 'finance', agents: ['auditor*'] },
    ],
  });
  const mount = async (sub: string, folder = tempFolder()) =>
    join(secretVolume(folder, { token: await issuer.sign({ sub }) }), 'token');
  const start = async (sub = 'pod-a', options: Partial<AgentOptions> = {}) =>
    Agent.open({ id: 'auditor', url, clock, tokenFile: await mount(sub), ...options });
  const actions = async () =>
    (await collect(admin.audit.entries({ agentId: 'auditor' }))).map((each) => each.registry_action);
  return { node, admin, mount, start, actions };
}

const refusal = (code: string, text = '') => ({ code, message: expect.stringContaining(text) });

it('enrols with a renewed token, and then needs only its own key', async () => {
  const { admin, mount, start } = await startCluster();
  const volume = tempFolder();
  const agent = await start('', { tokenFile: await mount('stranger', volume) });
  await expect(agent.register()).rejects.toMatchObject({ code: 'forbidden' });
  await mount('pod-a', volume);
  await expect(agent.register({ capabilities: ['deploy'] })).rejects.toMatchObject({ code: 'forbidden' });
  expect(await agent.register({ capabilities: ['audit:invoices'] })).toMatchObject({ owner: 'finance' });

  await admin.issuers.remove('cluster');
  await agent.heartbeat();
  expect(await agent.tasks()).toEqual([]);
  expect(await agent.registry.entry('auditor')).toMatchObject({ agent_id: 'auditor' });
});

it('recovers its ID after a restart, and the earlier copy never takes it back', async () => {
  const { start, actions } = await startCluster();
  const folder = tempFolder();
  const keyFile = join(folder, 'agent.pem');
  const first = await start('pod-a', { keyFile });
  const { public_key } = await first.register();
  expect([readdirSync(folder), statSync(keyFile).mode & 0o777]).toEqual([['agent.pem'], 0o600]);
  expect(await (await start('pod-a', { keyFile })).register()).toMatchObject({ public_key });

  const second = await start();
  expect((await second.register()).public_key).not.toBe(public_key);
  await expect(first.heartbeat()).rejects.toMatchObject({ code: 'invalid_signature' });
  for (const earlier of [first, await start('pod-a', { keyFile })])
    await expect(earlier.register()).rejects.toMatchObject(refusal('agent_exists', 'an ID of its own'));
  await second.heartbeat();
  expect(await actions()).toEqual(['register', 'recover']);
});

it('recovers once when the reply is lost', async () => {
  const { start, actions } = await startCluster();
  await (await start()).register();
  const lossy: typeof fetch = async (url, init) => {
    const reply = await fetch(url, init);
    if (String(url).endsWith('/recover')) throw new Error('lost');
    return reply;
  };
  const agent = await start('pod-a', { fetch: lossy });
  await agent.register();
  await agent.heartbeat();
  expect(await actions()).toEqual(['register', 'recover']);
});

it('lets no other workload, owner or admin take the ID by registering', async () => {
  const { node, start, actions } = await startCluster();
  await (await start()).register();
  await expect((await start('pod-b')).register()).rejects.toMatchObject(
    refusal('agent_exists', 'did not enrol it'),
  );
  const withToken = { tokenFile: undefined, token: node.token };
  const key = await node.register('other');
  await expect(start('', withToken)).rejects.toMatchObject({ code: 'invalid_config' });
  for (const agent of [await start('admin'), await start('owner'), await start('', { ...withToken, key })])
    await expect(agent.register({ owner: 'finance' })).rejects.toMatchObject({ code: 'agent_exists' });
  await expect((await start('admin')).register()).rejects.toMatchObject(refusal('invalid_request', 'owner'));
  expect(await actions()).toEqual(['register']);
});

it('stays suspended, and then revoked, however often it restarts', async () => {
  const { admin, start, actions } = await startCluster();
  const first = await start();
  await first.register();
  for (const [action, status] of [
    ['suspend', 'suspended'],
    ['revoke', 'revoked'],
  ]) {
    await admin[action]('auditor');
    for (const agent of [first, await start()])
      await expect(agent.register()).rejects.toMatchObject(refusal('agent_cannot_act', `is ${status}`));
  }
  expect(await actions()).toEqual(['register', 'suspend', 'revoke']);
});
