import { describe, expect, it, onTestFinished } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { verifyEvidence } from '../../src/core/federation/evidence.js';
import { LIMITS } from '../../src/core/limits.js';
import { isCosignedBy, parseNote, signCheckpoint } from '../../src/core/log/checkpoint.js';
import { outcome, startNode, startPair } from '../support/nodes.js';
import { startRelayedPair } from '../support/relay.js';
import {
  BOT,
  backUp,
  identityOf,
  inTime,
  resigned,
  signingKeyOf,
  stateAt,
  statusAt,
  withheld,
} from './scenes.js';

/** Acme sees a revocation and one more entry. Globex then returns to a backup, and writes `entries` others. */
async function rewritten(entries: number) {
  // Acme has no room for the proof, so Globex cannot learn the revocation back.
  const { revocationProofsPerPeer } = LIMITS;
  Object.assign(LIMITS, { revocationProofsPerPeer: 0 });
  onTestFinished(() => void Object.assign(LIMITS, { revocationProofsPerPeer }));
  const scene = await startRelayedPair({ feed: false });
  const { acme, globex } = scene;
  await globex.register('deploy-bot');
  await globex.stop();
  const restore = await backUp(globex);
  await globex.start();
  await globex.register('lost');
  await globex.admin.revoke('deploy-bot');
  expect(await statusAt(acme)).toBe('revoked');
  await globex.stop();
  await restore();
  await globex.start();
  for (let count = 0; count < entries; count++) await globex.register(`other-${count}`);
  expect(await statusAt(acme, 'uncached@globex.example')).toBe('peer_not_trusted');
  return { ...scene, evidence: (await acme.admin.peers.get(globex.org)).quarantine.evidence };
}

describe('a partner', () => {
  it('cosigns the checkpoints that it has checked', async () => {
    const { acme, globex } = await startPair();
    await globex.register('deploy-bot');
    await globex.admin.revoke('deploy-bot', {}, { confirm: true });
    const latest = await globex.admin.audit.checkpoint();
    await expect.poll(() => globex.admin.audit.checkpoint({ cosigned: true })).toContain(latest);
    const note = parseNote(await globex.admin.audit.checkpoint({ cosigned: true }));
    const { keys } = await identityOf(acme);
    expect(isCosignedBy(note, acme.org, keys)).toBe(true);
    expect(isCosignedBy({ ...note, size: note.size - 1 }, acme.org, keys)).toBe(false);
  });

  it.each([
    ['status', (agent) => Object.assign(agent, { status: 'active' })],
    ['key', (agent) => Object.assign(agent, { public_key: PrivateKey.generate().publicKey })],
    ['place in the log', (agent) => Object.assign(agent.entry, { seq: 0 })],
  ])('refuses a signed answer whose %s is not proved', async (_what, edit) => {
    const { acme, globex, relay } = await startRelayedPair({ feed: false });
    await globex.register('deploy-bot');
    await globex.admin.suspend('deploy-bot');
    const key = await signingKeyOf(globex);
    relay.on.resolve = resigned(key, ({ agent }) => edit(agent));
    relay.on.search = resigned(key, ({ agents }) => edit(agents[0]));
    expect(await statusAt(acme)).toBe('peer_answer_invalid');
    expect(await outcome(acme.anyone.list({ org: globex.org }))).toBe('peer_answer_invalid');
    relay.on.resolve = resigned(key);
    expect(await statusAt(acme)).toBe('suspended');
  });

  it('takes a slow answer, from a smaller log, for no fork', async () => {
    const { acme, globex, relay } = await startRelayedPair({ feed: false });
    await globex.register('deploy-bot');
    const slow = withheld();
    relay.on.resolve = slow.intercept;
    const asking = statusAt(acme);
    await slow.reached;
    await globex.register('newer');
    expect(await statusAt(acme, 'newer@globex.example')).toBe('active');
    slow.release();
    expect(await asking).toBe('active');
    expect(relay.count('consistency')).toBe(1);
    expect(await stateAt(acme, globex.org)).toBe('trusted');
  });

  it('refuses a repeated answer, and takes it for no fork', async () => {
    const { acme, globex, relay, clock } = await startRelayedPair({ feed: false });
    await globex.register('deploy-bot');
    let first: Promise<{ status: number; body: string }>;
    relay.on.resolve = ({ forward }) => (first ??= forward());
    expect(await statusAt(acme)).toBe('active');
    await globex.admin.suspend('deploy-bot');
    await acme.anyone.list({ org: globex.org });
    clock.advance(30_000);
    expect(await statusAt(acme)).toBe('peer_answer_invalid');
    expect(await stateAt(acme, globex.org)).toBe('trusted');
  });
});

describe('a rewritten log', () => {
  it.each([
    ['rollback', 0],
    ['fork', 2],
    ['fork', 5],
  ])('is caught as a %s after %i other entries, with evidence', async (kind, entries) => {
    const { acme, globex, evidence } = await rewritten(entries);
    expect(await stateAt(acme, globex.org)).toBe('quarantined');
    expect(await statusAt(acme)).toBe('peer_not_trusted');
    await expect.poll(() => stateAt(globex, acme.org)).toBe('withdrawn');
    for await (const alert of await acme.admin.events({ alerts: true, after: -1 })) {
      expect(JSON.stringify(alert)).toContain('peer.quarantine');
      break;
    }
    await acme.verify();
    await Promise.all([acme.stop(), globex.stop()]);
    const finding = verifyEvidence(evidence, globex.node.fingerprint);
    expect(finding).toMatchObject({ kind, org: globex.org, by_compromised_key: false });
    expect(finding.later_size - finding.earlier_size).toBe(entries - 2);
  });

  it('is caught by the feed alone, by a node that has itself restarted', async () => {
    const { acme, globex, clock } = await startPair();
    await globex.stop();
    const restore = await backUp(globex);
    await globex.start();
    await globex.register('deploy-bot');
    expect(await statusAt(acme)).toBe('active');
    await acme.stop();
    await globex.stop();
    await restore();
    await globex.start();
    await acme.start();
    await inTime(clock, () => stateAt(acme, globex.org)).toBe('quarantined');
  });

  it('cannot be pinned on a node with doctored evidence', async () => {
    const { acme, globex, evidence } = await rewritten(5);
    const stranger = await startNode(globex.org);
    const forged = signCheckpoint(parseNote(evidence.later), PrivateKey.generate());
    await globex.register('one-more');
    const doctored = [
      { later: evidence.earlier },
      { later: forged },
      { earlier: evidence.later, later: evidence.earlier },
      // Two honest checkpoints, beside an answer about others.
      { earlier: evidence.later, later: await globex.admin.audit.checkpoint() },
      { answer: `${evidence.answer.slice(0, -8)}AAAAAAAA` },
      { org: acme.org },
      { identity: (await identityOf(stranger)).signed },
    ];
    for (const change of doctored)
      expect(() => verifyEvidence({ ...evidence, ...change })).toThrow('does not hold');
    expect(() => verifyEvidence(evidence, stranger.node.fingerprint)).toThrow('does not hold');
  });

  it('stays quarantined through a restart, and through removing and adding the peer', async () => {
    const { acme, globex } = await rewritten(0);
    await acme.restart();
    await acme.admin.peers.remove(globex.org);
    expect((await acme.admin.peers.add(globex.anchor)).state).toBe('quarantined');
    expect(await statusAt(acme)).toBe('peer_not_trusted');
    const { checks } = await acme.admin.peers.diagnose({ org: globex.org });
    expect(checks.at(-1)).toMatchObject({ ok: false, detail: expect.stringContaining('readmit') });
    await acme.register('mine');
    expect((await acme.anyone.list({ org: '*' })).failures).toMatchObject([{ org: globex.org }]);
  });

  it('can be readmitted, on the record, and its revoked agents stay revoked', async () => {
    const { acme, globex } = await rewritten(1);
    expect((await acme.admin.peers.readmit(globex.org, 'restored from a backup')).state).toBe('trusted');
    expect((await acme.entries()).find((entry) => entry.registry_action === 'peer.readmit')).toMatchObject({
      reason: 'restored from a backup',
      authenticated_as: 'admin:admin',
    });
    await acme.restart();
    expect(await statusAt(globex, 'deploy-bot')).toBe('active');
    expect(await acme.anyone.get(BOT)).toMatchObject({ status: 'revoked', can_act: false, keys: [] });
    const { agents } = await acme.anyone.list({ org: globex.org, status: 'active' });
    expect(agents.map(({ agent_id }) => agent_id)).toEqual(['other-0@globex.example']);
    expect(await outcome(acme.admin.peers.readmit(globex.org, 'again'))).toBe('invalid_transition');
  });
});
