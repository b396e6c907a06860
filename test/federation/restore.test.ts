import { rmSync } from 'node:fs';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Agent, PrivateKey } from '../../src/client/index.js';
import { fingerprintOf } from '../../src/core/crypto/public-key.js';
import { activeKeys, rollOver } from '../../src/core/federation/identity.js';
import { signRestore } from '../../src/core/federation/restore-statement.js';
import { signRegistration } from '../../src/core/federation/revocation.js';
import { LIMITS } from '../../src/core/limits.js';
import { parseNote, signCheckpoint } from '../../src/core/log/checkpoint.js';
import { leafHashOf } from '../../src/core/log/entry.js';
import { checkEntry } from '../../src/core/log/replay.js';
import { restoreNotes } from '../../src/federation/restore/state.js';
import { CommittedRecords } from '../../src/log/records.js';
import { Notes } from '../../src/store/notes.js';
import { outcome, pair, startNode, startPair, type TestNode } from '../support/nodes.js';
import {
  backUp,
  identityOf,
  inTime,
  rootKeyOf,
  signingKeyOf,
  startConfirming,
  stateAt,
  statusAt,
} from './scenes.js';

/** Globex has `deploy-bot` and `bystander`, and a backup. `goBack` restores it, and leaves Globex stopped. */
async function backedUp(prepare = async (_scene: Awaited<ReturnType<typeof startPair>>) => {}) {
  const scene = await startPair();
  const { acme, globex } = scene;
  await globex.register('deploy-bot');
  await globex.register('bystander');
  await prepare(scene);
  // A live replica's presence would be in the backup, and waited for on a clock that stands still.
  await globex.stop();
  const restore = await backUp(globex);
  await globex.start();
  const revoke = async (id = 'deploy-bot', seenBy = acme) => {
    await globex.admin.revoke(id);
    await inTime(scene.clock, () => statusAt(seenBy, `${id}@${globex.org}`)).toBe('revoked');
  };
  const goBack = async (options = {}) => {
    await globex.stop();
    await restore(options);
  };
  return { ...scene, revoke, goBack };
}

/** Globex goes back to before `newcomer`, whose revocation only the stopped Acme remembers. */
async function loseRevokedNewcomer(scene: Awaited<ReturnType<typeof backedUp>>) {
  const { acme, globex, revoke, goBack } = scene;
  await globex.register('newcomer');
  await revoke('newcomer');
  await acme.stop();
  await goBack();
  await globex.start();
  return scene;
}

async function outcomeAt(node: TestNode, org = 'acme.example') {
  return (await node.admin.lastRestore())?.partners.find((partner) => partner.org === org);
}

/** Replaces the signing key, and waits until `partner` has logged that. */
async function roll(node: TestNode, partner: TestNode, compromised = false) {
  const identity = await identityOf(node);
  const signingKey = node.folder.keys.createSigningKey().publicKey;
  const kids = compromised ? activeKeys(identity).map(({ kid }) => kid) : [];
  const signed = rollOver(identity, rootKeyOf(node), { signingKey, compromised: kids });
  await node.admin.updateIdentity(signed);
  await inTime(node.clock, async () => JSON.stringify(await partner.entries())).toContain(signed.descriptor);
}

/** Makes a stopped partner hold a proof, signed by `key`, that `bystander` was revoked. */
async function plantProof(partner: TestNode, of: TestNode, key: PrivateKey, public_key: string) {
  const hash = `sha256:${'0'.repeat(64)}`;
  const leaf = { agent_id: 'bystander', hash, key_fingerprint: fingerprintOf(public_key as never) };
  const root = leafHashOf({ ...leaf, new_status: 'revoked' });
  const revocation = {
    agent_id: 'bystander',
    public_key,
    registered_at: new Date(0).toISOString(),
    entry: { seq: 0, hash, proof: [] },
    checkpoint: signCheckpoint({ org: of.org, size: 1, root }, key),
  };
  await partner.stop();
  const store = await partner.folder.open('serve', partner.options.mongodb);
  const id = `${of.org}/${of.node.fingerprint}/bystander`;
  const json = JSON.stringify({ revocation });
  await store.putNotes([{ kind: 'note:revocation', id, json, due: null, expected: undefined }]);
  await store.close();
  await partner.start();
}

describe('a restored node', () => {
  it('revokes again before its first answer, keeps lost IDs and keys taken, and explains itself', async () => {
    const page = LIMITS.revocationsPerPage;
    Object.assign(LIMITS, { revocationsPerPage: 1 });
    onTestFinished(() => void Object.assign(LIMITS, { revocationsPerPage: page }));
    const { acme, globex, clock, revoke, goBack } = await backedUp();
    const lostKey = await globex.register('newcomer');
    await globex.admin.recover('deploy-bot', {}, { newKey: PrivateKey.generate() });
    await revoke();
    await revoke('newcomer');
    await goBack();
    await globex.start();

    expect(await statusAt(globex, 'deploy-bot')).toBe('revoked');
    expect(await statusAt(globex, 'bystander')).toBe('active');
    expect(await outcome(globex.register('newcomer'))).toBe('agent_exists');
    const again = globex.admin.register({ agent_id: 'other', owner: 'platform' }, { key: lostKey });
    expect(await outcome(again)).toBe('key_in_use');
    expect(await outcomeAt(globex)).toMatchObject({
      state: 'answered',
      revoked: { count: 2, agents: ['deploy-bot', 'newcomer'] },
    });
    expect((await globex.entries('deploy-bot')).at(-1)).toMatchObject({
      registry_action: 'revoke.again',
      version: 2,
    });
    await globex.verify();

    await inTime(clock, () => stateAt(acme, globex.org)).toBe('quarantined');
    const { restored_at } = await globex.admin.lastRestore();
    expect((await acme.admin.peers.get(globex.org)).restore).toMatchObject({ restored_at });
  });

  it('learns from a partner that was down, and that has quarantined it by then', async () => {
    const { acme, globex, clock, revoke, goBack } = await backedUp();
    await revoke();
    await acme.stop();
    await goBack();
    await globex.start();
    expect(await statusAt(globex, 'deploy-bot')).toBe('active');
    expect(await outcomeAt(globex)).toMatchObject({
      state: 'waiting',
      detail: expect.stringMatching(/no answer/),
    });
    await acme.start();
    await inTime(clock, () => statusAt(globex, 'deploy-bot')).toBe('revoked');
    await inTime(clock, () => stateAt(acme, globex.org)).toBe('quarantined');

    await goBack();
    await globex.start();
    expect(await statusAt(globex, 'deploy-bot')).toBe('revoked');
  });

  it('notices by itself that it is an old copy, and signs no statement of that', async () => {
    const { acme, globex, clock, revoke, goBack } = await backedUp();
    await revoke();
    await goBack();
    // What is left is the store as it was, like a snapshot of either kind.
    const store = await globex.folder.open('serve', globex.options.mongodb);
    await restoreNotes(store).remove('last', 1);
    await store.close();
    await globex.start();
    expect(await statusAt(globex, 'deploy-bot')).toBe('revoked');
    const report = await globex.admin.lastRestore();
    expect(report).toMatchObject({ noticed_by: acme.org, signed: false });
    expect(report.confirms_in_ms).toBeGreaterThan(20_000);
    await inTime(clock, () => stateAt(acme, globex.org)).toBe('quarantined');
    expect((await acme.admin.peers.get(globex.org)).restore).toBeNull();

    const identity = await identityOf(globex);
    const sign = (key) => globex.admin.updateRestore({ statement: signRestore(identity, report, key) });
    expect(await outcome(sign(await signingKeyOf(globex)))).toBe('invalid_request');
    expect((await sign(rootKeyOf(globex))).signed).toBe(true);
    await expect
      .poll(async () => (await acme.admin.peers.get(globex.org)).restore?.entries)
      .toBe(report.entries);
    await globex.restart();
    expect((await globex.admin.lastRestore()).restored_at).toBe(report.restored_at);
  });

  it('has its entry decided again by an auditor', async () => {
    const { acme, globex, revoke, goBack } = await backedUp();
    await revoke();
    await goBack();
    await globex.start();
    const entry = (await globex.entries('deploy-bot')).at(-1);
    await acme.stop();
    await goBack();
    const store = await globex.folder.open('read', globex.options.mongodb);
    onTestFinished(() => store.close());
    const check = (changed) => checkEntry(changed, globex.org, new CommittedRecords(store));
    await check(entry);
    const swapped = JSON.parse(JSON.stringify(entry).replaceAll('deploy-bot', 'bystander'));
    await expect(check(swapped)).rejects.toThrow('not proved');
    await expect(check({ ...entry, agent_id: 'bystander' })).rejects.toThrow('agent_id');
  });

  it("takes a revoked agent's tasks from it again", async () => {
    let token_id: string;
    const { globex, clock, revoke, goBack } = await backedUp(async ({ globex, clock }) => {
      const key = await globex.register('planner');
      const planner = await Agent.open({ id: 'planner', key, url: globex.url, clock });
      const scope = { actions: ['deploy:staging'] };
      ({ token_id } = await planner.delegate('deploy-bot', { scope, task: {} }));
    });
    await revoke();
    await goBack();
    await globex.start();
    const status = async () => (await globex.admin.delegations.get(token_id)).status;
    await inTime(clock, status, 200).toMatch(/reassigned|returned/);
  });

  it('is not one after an ordinary restart', async () => {
    const { globex, revoke } = await backedUp();
    await revoke();
    await globex.restart();
    expect(await globex.admin.lastRestore()).toBeNull();
  });

  it('leaves alone a new agent that took a revoked ID', async () => {
    const { acme, globex, clock } = await loseRevokedNewcomer(await backedUp());
    // On this clock even the time of registration is the same.
    await globex.register('newcomer');
    await acme.start();
    await inTime(clock, async () => (await outcomeAt(globex)).reused.agents).toEqual(['newcomer']);
    expect(await statusAt(globex, 'newcomer')).toBe('active');
  });

  it.each([false, true])(
    'counts a key made after the backup (the old one compromised: %s)',
    async (compromised) => {
      const { acme, globex, revoke, goBack } = await backedUp();
      await roll(globex, acme, compromised);
      await revoke();
      await goBack();
      await globex.start();
      expect(await statusAt(globex, 'deploy-bot')).toBe('revoked');
      expect((await globex.admin.lastRestore()).lost_keys).toBe(true);
      await globex.verify();
    },
  );

  it('gets nothing with a compromised key alone', async () => {
    const { acme, globex, revoke, goBack } = await backedUp();
    await roll(globex, acme, true);
    await revoke();
    await goBack();
    rmSync(globex.folder.keys.rootPath);
    await globex.start();
    expect(await outcomeAt(globex)).toMatchObject({
      state: 'waiting',
      detail: expect.stringMatching(/compromised/),
    });
    expect(await statusAt(globex, 'deploy-bot')).toBe('active');
  });

  it("waits out the backup's lease before it confirms, though today's is shorter", async () => {
    const { acme, globex, clock, goBack } = await backedUp();
    await acme.stop();
    await goBack({ formerLeaseMs: undefined });
    await globex.start({ lease: '1s' });
    const started = clock.monotonic();
    const { ended } = await startConfirming(globex, 'bystander');
    let waited: number;
    void ended.then(() => {
      waited = clock.monotonic() - started;
    });
    await inTime(clock, () => waited, 500).toBeDefined();
    expect(waited).toBeGreaterThanOrEqual(30_000);
  });

  it('confirms nothing until the longest former lease is over, across restarts', async () => {
    const { acme, globex, clock, goBack } = await backedUp();
    await acme.stop();
    await goBack({ formerLeaseMs: 600_000 });
    await globex.start({ lease: '1s' });
    const confirm = () => outcome(globex.admin.revoke('bystander', {}, { confirm: true }));
    expect(await confirm()).toBe('not_confirmed');
    clock.advance(400_000);
    await globex.restart();
    clock.advance(400_000);
    expect(await confirm()).toBe('not_confirmed');
    clock.advance(210_000);
    expect(await confirm()).toBe('ok');
  });
});

describe('a partner cannot revoke an agent that was never revoked', () => {
  async function expectRefused(globex: TestNode, org?: string) {
    await globex.start();
    expect(await outcomeAt(globex, org)).toMatchObject({
      state: 'answered',
      refused: { agents: ['bystander'] },
    });
    expect(await statusAt(globex, 'bystander')).toBe('active');
  }
  const keyOf = async (globex: TestNode) => (await globex.admin.get('bystander')).public_key;

  it('with a key of its own', async () => {
    const { acme, globex, goBack } = await backedUp();
    await plantProof(acme, globex, await signingKeyOf(acme), await keyOf(globex));
    await goBack();
    await expectRefused(globex);
  });

  it('with a key that was retired before the backup', async () => {
    let old: PrivateKey;
    const { acme, globex, goBack } = await backedUp(async ({ acme, globex }) => {
      old = await signingKeyOf(globex);
      await roll(globex, acme);
    });
    await plantProof(acme, globex, old, await keyOf(globex));
    await goBack();
    await expectRefused(globex);
  });

  const passings = {
    'with its time of registration': (revocation, registered_at) => ({ ...revocation, registered_at }),
    'signed again with a retired key': ({ entry, checkpoint, ...rest }, registered_at, old) => ({
      ...rest,
      registered_at,
      entry: { ...entry, registration: signRegistration(entry.hash, registered_at, old) },
      checkpoint: checkpoint + signCheckpoint(parseNote(checkpoint), old).split('\n\n')[1],
    }),
  };

  it.each(Object.keys(passings))("by passing a lost agent's proof off as its namesake's, %s", async (how) => {
    let old: PrivateKey;
    const scene = await backedUp(async ({ acme, globex }) => {
      old = await signingKeyOf(globex);
      await roll(globex, acme);
    });
    const { acme, globex, clock } = await loseRevokedNewcomer(scene);
    clock.advance(1000);
    await globex.register('newcomer');
    const { registered_at } = await globex.admin.get('newcomer');
    // After a second restore, the namesake is as old as any other agent.
    await globex.stop();
    await (await backUp(globex))();

    const store = await acme.folder.open('serve', acme.options.mongodb);
    await new Notes<{ revocation: object }>(store, 'note:revocation').update(
      `${globex.org}/${globex.node.fingerprint}/newcomer`,
      (kept) => ({ ...kept, revocation: passings[how](kept.revocation, registered_at, old) }),
    );
    await store.close();
    await acme.start();
    await globex.start();
    expect(await statusAt(globex, 'newcomer')).toBe('active');
    expect(await outcomeAt(globex)).toMatchObject({ state: 'answered', reused: { agents: ['newcomer'] } });
  });

  it('unnoticed, while the only partner that knows of the theft is down', async () => {
    let initech: TestNode;
    const { acme, globex, clock, goBack } = await backedUp(async ({ globex, clock }) => {
      initech = await startNode('initech.example', { clock });
      await pair(globex, initech);
    });
    await plantProof(acme, globex, await signingKeyOf(globex), await keyOf(globex));
    await acme.stop();
    await roll(globex, initech, true);
    await initech.stop();
    await goBack();
    await acme.start();
    await globex.start();
    expect(await outcomeAt(globex)).toMatchObject({ revoked: { count: 1 }, doubted: false });
    await initech.start();
    await inTime(clock, async () => (await outcomeAt(globex)).doubted).toBe(true);
  });

  it('with a key that only another partner knows to be compromised', async () => {
    let initech: TestNode;
    const { acme, globex, goBack } = await backedUp(async ({ globex, clock }) => {
      initech = await startNode('initech.example', { clock });
      await pair(globex, initech);
    });
    await plantProof(acme, globex, await signingKeyOf(globex), await keyOf(globex));
    await acme.stop();
    await roll(globex, initech, true);
    await goBack();
    await acme.start();
    await expectRefused(globex);
  });
});
