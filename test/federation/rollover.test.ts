import { describe, expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { keyIdOf } from '../../src/core/crypto/public-key.js';
import { createIdentity, rollOver, succeeds, verifyIdentity } from '../../src/core/federation/identity.js';
import { signQuestion } from '../../src/core/federation/messages.js';
import { DAY } from '../../src/core/limits.js';
import { parseNote, signCheckpoint } from '../../src/core/log/checkpoint.js';
import { newNonce } from '../../src/federation/trust/pairing.js';
import { outcome, startNode, startPair, type TestNode } from '../support/nodes.js';
import { startRelayedPair } from '../support/relay.js';
import {
  backUp,
  identityOf,
  inTime,
  resigned,
  rootKeyOf,
  signingKeyOf,
  stateAt,
  statusAt,
} from './scenes.js';

async function roll(node: TestNode, change: object, root = rootKeyOf(node)) {
  return node.admin.updateIdentity(rollOver(await identityOf(node), root, change));
}

const newKey = (node: TestNode) => ({ signingKey: node.folder.keys.createSigningKey().publicKey });

describe('a rollover', () => {
  it.each([
    ['superseded', false, 'active'],
    ['compromised', true, 'peer_answer_invalid'],
  ])(
    "between a checkpoint's signature and its answer's, with the old key %s",
    async (_how, stolen, expected) => {
      const { acme, globex, relay } = await startRelayedPair({ feed: false });
      await globex.register('deploy-bot');
      const old = await signingKeyOf(globex);
      await roll(globex, { ...newKey(globex), compromised: stolen ? [keyIdOf(old.publicKey)] : [] });
      relay.on.resolve = resigned(await signingKeyOf(globex), (body) => {
        body.checkpoint = signCheckpoint(parseNote(body.checkpoint), old);
      });
      expect(await statusAt(acme)).toBe(expected);
    },
  );

  it.each([
    ['a moment', 0],
    ['longer than a statement lasts', 40 * DAY],
  ])('of three keys and a root is caught up with by a partner that was away %s', async (_how, ms) => {
    const { acme, globex, clock } = await startPair();
    await globex.register('deploy-bot');
    await acme.register('mine');
    expect(await statusAt(acme)).toBe('active');
    await acme.stop();
    const newRoot = PrivateKey.generate();
    await roll(globex, newKey(globex));
    await roll(globex, newKey(globex));
    await roll(globex, { newRoot });
    const { keys, roots } = await roll(globex, newKey(globex), newRoot);
    expect(keys.map(({ status }) => status)).toEqual(['superseded', 'superseded', 'superseded', 'active']);
    expect(roots).toHaveLength(2);
    await globex.admin.revoke('deploy-bot');
    clock.advance(ms);

    await acme.start();
    await expect.poll(() => statusAt(acme)).toBe('revoked');
    await inTime(clock, () => statusAt(globex, 'mine@acme.example')).toBe('active');
    // Entries under all four keys verify, against the first fingerprint.
    await Promise.all([acme.verify(), globex.verify()]);
    expect(new Set((await globex.entries()).map(({ key_id }) => key_id)).size).toBe(4);
  });

  it.each([
    [3, 'active'],
    [Number.POSITIVE_INFINITY, 'peer_answer_invalid'],
  ])('that a replica has not heard of for %d answers gives %s', async (behind, expected) => {
    const { acme, globex, relay } = await startRelayedPair({ feed: false });
    await globex.register('deploy-bot');
    const late = resigned(await signingKeyOf(globex), () => {});
    await roll(globex, newKey(globex));
    await expect.poll(async () => (await acme.entries()).at(-1).registry_action).toBe('peer.keys');
    let answers = 0;
    relay.on.resolve = (...exchange) => {
      if (++answers === behind) relay.on.resolve = undefined;
      return late(...exchange);
    };
    expect(await statusAt(acme)).toBe(expected);
    expect(relay.count('resolve')).toBe(4);
  });

  it('on both sides at once needs no help', async () => {
    const { acme, globex, clock } = await startPair();
    await Promise.all([globex.register('deploy-bot'), acme.register('mine')]);
    await Promise.all([roll(acme, newKey(acme)), roll(globex, newKey(globex))]);
    await inTime(clock, () => statusAt(acme)).toBe('active');
    await inTime(clock, () => statusAt(globex, 'mine@acme.example')).toBe('active');
  });

  it('ends what a compromised key can say and ask, and empties the cache that it may have filled', async () => {
    const { acme, globex, relay, clock } = await startRelayedPair({ feed: false });
    await globex.register('deploy-bot');
    const stolen = await signingKeyOf(globex);
    relay.on.resolve = resigned(stolen, ({ agent }) => agent.capabilities.push('everything'));
    expect(await statusAt(acme)).toBe('active');
    const ask = async () => {
      const exchange = { op: 'trust-list', from: globex.org, to: acme.org, nonce: newNonce() } as const;
      const body = { message: signQuestion(exchange, {}, stolen, clock.now()).jws };
      return (await acme.http('POST', '/v1/federation/trust-list', { body })).body.code;
    };
    expect(await ask()).toBeUndefined();

    await roll(globex, { ...newKey(globex), compromised: [keyIdOf(stolen.publicKey)] });
    await expect.poll(ask).toBe('unknown_key');
    expect(await statusAt(acme)).toBe('peer_answer_invalid');
    relay.on.resolve = undefined;
    expect(await statusAt(acme)).toBe('active');
    await globex.verify();
  });

  it('is refused without the current root, or without the new key on disk', async () => {
    const node = await startNode();
    const before = await identityOf(node);
    const absent = { signingKey: PrivateKey.generate().publicKey };
    expect(await outcome(roll(node, absent))).toBe('invalid_request');
    await roll(node, { newRoot: PrivateKey.generate() });
    const byOldRoot = rollOver({ ...before, seq: 100 }, rootKeyOf(node), newKey(node));
    expect(await outcome(node.admin.updateIdentity(byOldRoot))).toBe('invalid_request');
    const stranger = createIdentity(node.org, PrivateKey.generate(), newKey(node).signingKey);
    expect(await outcome(node.admin.updateIdentity(stranger))).toBe('invalid_request');
    expect((await identityOf(node)).seq).toBe(2);
  });

  it('that a backup has lost is overcome by a new root and a new key', async () => {
    const { acme, globex, clock } = await startPair();
    await globex.register('deploy-bot');
    await globex.stop();
    const restore = await backUp(globex);
    await globex.start();
    await roll(globex, newKey(globex));
    await expect.poll(async () => (await acme.entries()).at(-1).registry_action).toBe('peer.keys');
    await acme.stop();
    await globex.stop();
    await restore();
    await globex.start();
    await acme.start();
    expect(await statusAt(acme)).not.toBe('active');
    await roll(globex, { ...newKey(globex), newRoot: PrivateKey.generate() });
    // Acme may have witnessed the entry that was lost.
    await inTime(clock, async () => {
      if ((await stateAt(acme, globex.org)) === 'quarantined')
        await acme.admin.peers.readmit(globex.org, 'ok');
      return statusAt(acme);
    }).toBe('active');
  });

  it('cannot revive a key, forget one, or leave the root chain', () => {
    const [root, first, second] = Array.from({ length: 3 }, () => PrivateKey.generate());
    const start = verifyIdentity(createIdentity('globex.example', root, first.publicKey));
    const next = (from, change) => verifyIdentity(rollOver(from, root, change));
    const known = next(start, { signingKey: second.publicKey });
    expect([succeeds(known, start), succeeds(start, known)]).toEqual([true, false]);
    const revived = { ...known, keys: known.keys.map((key) => ({ ...key, status: 'active' })) };
    expect(() => succeeds(next(revived, {}), known)).toThrow('revives');
    expect(() => succeeds(next({ ...known, keys: known.keys.slice(1) }, {}), known)).toThrow('forgets');
    const [ours, theirs] = [0, 1].map(() => next(known, { newRoot: PrivateKey.generate() }));
    expect(() => succeeds(theirs, ours)).toThrow('departs');
  });
});
