/** An organisation's ordinary life, sent by a release's client to a node of any version. */
import { expect } from 'vitest';
import { AUDITOR } from '../cards/samples.js';
import type { Served } from '../cli/harness.js';
import { startIssuer } from '../support/issuer.js';
import { type Release, release1 } from '../support/releases.js';

export async function writeHistory(release: Release, node: Served, partner: Served) {
  const { PrivateKey, RegistryClient } = await release.client();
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

  await partnerAdmin.register(
    { agent_id: 'stranger', owner: 'ops', capabilities: scope.actions },
    { key: PrivateKey.generate() },
  );
  if (release !== release1) await writeWhatRelease2Added(release, node, `${remote.agentId}@${partner.org}`);
  return { ownerKey, planner, open, readerToken: reader.token, revokedToken: revokedReader.token };
}

async function writeWhatRelease2Added(release: Release, { url, token }: Served, visitor: string) {
  const { PrivateKey, RegistryClient } = await release.client();
  const admin = new RegistryClient({ url, token });
  const org = visitor.split('@')[1];
  const until = new Date(Date.now() + 3_600_000).toISOString();

  await admin.grants.add({ to: visitor, capabilities: ['files:read'], when: "method == 'GET'", until });
  await admin.grants.add({ to: `*@${org}`, capabilities: ['files:list'], holding: 'deploy:staging' });
  await admin.grants.remove((await admin.grants.add({ to: visitor, capabilities: ['files:wipe'] })).grant_id);

  await admin.tokens.create('gate', 'guard', { expires_at: until });
  const responder = new RegistryClient({
    url,
    token: (await admin.tokens.create('on-call', 'responder')).token,
  });
  await responder.suspend(visitor, { reason: 'incident' });
  await admin.unsuspend(visitor);
  await responder.suspend(`stranger@${org}`, { reason: 'incident' });

  const issuer = await startIssuer();
  const rules = [{ claims: { groups: 'admins' }, role: 'admin' }];
  await admin.issuers.add({ id: 'corp', url: issuer.url, audience: issuer.audience, rules });
  const person = new RegistryClient({ url, token: await issuer.sign({ groups: ['admins'] }) });
  const [auditor, asker] = ['auditor', 'asker'].map((agentId) => ({ agentId, key: PrivateKey.generate() }));
  await person.register({ agent_id: 'auditor', owner: 'ops', ...AUDITOR }, auditor);
  await person.register({ agent_id: 'asker', owner: 'ops' }, asker);
  await admin.grants.add({ to: 'asker', capabilities: ['audit:tax'] });
  await admin.delegations.issue({ subject_id: 'auditor', skill: 'audit:tax', task: { year: 2026 } }, asker);
}
