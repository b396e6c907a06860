/** An organisation's ordinary life, sent by release 1's client to a node of any version. */
import { expect } from 'vitest';
import type { Served } from '../cli/harness.js';
import { release1 } from '../support/release-1.js';

export async function writeHistory(node: Served, partner: Served) {
  const { PrivateKey, RegistryClient } = await release1.client();
  const admin = new RegistryClient({ url: node.url, token: node.token });
  const partnerAdmin = new RegistryClient({ url: partner.url, token: partner.token });
  // With no token, so that the log holds the signatures as the only authority.
  const signed = new RegistryClient({ url: node.url });
  const scope = { actions: ['deploy:staging'] };

  const ownerKey = PrivateKey.generate();
  await admin.owners.add({ id: 'platform', public_key: ownerKey.publicKey, capabilities: ['deploy:*'] });
  const register = async (agentId: string) => {
    const key = PrivateKey.generate();
    const entry = { agent_id: agentId, owner: 'platform', capabilities: scope.actions };
    await signed.register(entry, { key, ownerKey });
    return { agentId, key };
  };

  const planner = await register('planner');
  await signed.update('planner', { tags: ['ci'], metadata: { note: 'déploiements' } }, planner);
  const ask = (more: string) =>
    signed.setCapabilities('planner', { capabilities: [...scope.actions, more] }, planner);
  await signed.approvals.approve((await ask('deploy:canary')).approval_id, { ownerKey });
  await ask('deploy:production');

  const rotated = await register('rotated');
  const newKey = PrivateKey.generate();
  await signed.rotate('rotated', {}, { key: rotated.key, newKey });
  await signed.completeRotation('rotated', {}, { key: newKey });
  await register('recovered');
  await signed.recover('recovered', {}, { newKey: PrivateKey.generate(), ownerKey });
  const paused = await register('paused');
  await signed.update('paused', { tags: ['review'] }, paused);
  await signed.suspend('paused', { reason: 'review' }, { ownerKey });
  await signed.unsuspend('paused', {}, { ownerKey });
  await signed.suspend('paused', { reason: 'second review' }, { ownerKey });

  const reader = await admin.tokens.create('dashboard', 'reader');
  const revokedReader = await admin.tokens.create('intern', 'reader');
  await admin.tokens.revoke('intern');

  await admin.peers.add({ org: partner.org, url: partner.url, fingerprint: partner.fingerprint });
  await partnerAdmin.peers.add({ org: node.org, url: node.url, fingerprint: node.fingerprint });
  await expect.poll(async () => (await admin.peers.get(partner.org)).state).toBe('trusted');
  await expect.poll(async () => (await partnerAdmin.peers.get(node.org)).state).toBe('trusted');
  const remote = { agentId: `for-${node.org.split('.')[0]}`, key: PrivateKey.generate() };
  await partnerAdmin.register(
    { agent_id: remote.agentId, owner: 'ops', capabilities: scope.actions },
    remote,
  );

  const worker = await register('worker');
  const issue = (subject_id: string, task: object) =>
    signed.delegations.issue({ subject_id, scope, task }, planner);
  const done = await issue('worker', { step: 'done' });
  await signed.delegations.accept(done.token_id, worker);
  await signed.delegations.complete(done.token_id, worker);
  await signed.delegations.reject((await issue('worker', { step: 'rejected' })).token_id, worker, 'busy');
  await signed.delegations.revoke((await issue('worker', { step: 'withdrawn' })).token_id, planner);
  const open = await issue(`${remote.agentId}@${partner.org}`, { step: 'outgoing' });
  await partnerAdmin.delegations.issue(
    { subject_id: `planner@${node.org}`, scope, task: { step: 'incoming' } },
    remote,
  );
  const moved = await issue('worker', { step: 'moved' });
  await signed.revoke('worker', { reason: 'retired' }, { ownerKey });
  await expect.poll(async () => (await admin.delegations.get(moved.token_id)).status).toBe('reassigned');

  return { ownerKey, planner, open, readerToken: reader.token, revokedToken: revokedReader.token };
}
