import { createHash, createPublicKey, verify } from 'node:crypto';
import canonicalize from 'canonicalize';
import { expect, it, vi } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { parseNote } from '../../src/core/log/checkpoint.js';
import { changeOf } from '../../src/core/log/entry.js';
import { verifyConsistency, verifyInclusion } from '../../src/core/log/merkle.js';
import { establishIdentity } from '../../src/federation/node-identity.js';
import { AuditLog } from '../../src/log/log.js';
import { DataFolder } from '../../src/node/data-folder.js';
import { openSqlite } from '../../src/store/sqlite/store.js';
import { meterTurns } from '../store/turns.js';
import { ManualClock } from '../support/clock.js';
import { collect, outcome, startNode, tempFolder } from '../support/nodes.js';
import { gated } from '../support/relay.js';

const sha256 = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest();
const decoded = (proof) => proof.map((hash) => Buffer.from(hash, 'base64'));

it("writes entries that a stranger can check from the format's description alone", async () => {
  const acme = await startNode();
  await acme.register('deploy-bot');
  const earlier = parseNote(await acme.anyone.audit.checkpoint());
  await acme.admin.revoke('deploy-bot', { reason: 'compromised — €', initiated_by: 'security' });
  const { keys } = (await acme.http('GET', '/.well-known/jwks.json')).body;
  const head = parseNote(await acme.anyone.audit.checkpoint());

  const entries = await acme.entries();
  for (const [seq, { hash, signature, ...content }] of entries.entries()) {
    expect(content).toMatchObject({ version: 1, seq, previous_hash: entries[seq - 1]?.hash ?? null });
    expect(hash).toBe(`sha256:${sha256(canonicalize(content)).toString('hex')}`);
    const key = createPublicKey({ key: keys.find(({ kid }) => kid === content.key_id), format: 'jwk' });
    expect(
      verify(
        null,
        Buffer.from(`agent-registry/v1/audit\n${hash}`),
        key,
        Buffer.from(signature.slice(8), 'base64'),
      ),
    ).toBe(true);
    const { agent_id, key_fingerprint, new_status } = content;
    const leaf = sha256(Buffer.of(0), canonicalize({ agent_id, hash, key_fingerprint, new_status }));
    expect(
      verifyInclusion(leaf, seq, head, decoded(await acme.anyone.audit.inclusionProof(seq, head.size))),
    ).toBe(true);
  }
  expect(
    verifyConsistency(
      earlier,
      head,
      decoded(await acme.anyone.audit.consistencyProof(earlier.size, head.size)),
    ),
  ).toBe(true);
  expect(entries.at(-1)).toMatchObject({
    registry_action: 'revoke',
    agent_id: 'deploy-bot',
    timestamp: '2026-05-26T12:00:00.000Z',
    initiated_by: 'security',
    authenticated_as: 'admin:admin',
    reason: 'compromised — €',
    previous_status: 'active',
    new_status: 'revoked',
  });
});

it.each([
  'inclusion?seq=2&size=2',
  'inclusion?seq=0&size=99',
  'consistency?from=0&to=2',
  'consistency?from=2&to=1',
  'consistency?from=1&to=99',
])('refuses the proof %s', async (query) => {
  const acme = await startNode();
  expect((await acme.http('GET', `/v1/audit/proof/${query}`)).body).toMatchObject({
    status: 400,
    code: 'invalid_request',
  });
});

async function openLog(
  store = openSqlite({ mode: 'scratch' }),
  keys = new DataFolder(tempFolder()).keys,
  waits = {},
) {
  const clock = new ManualClock();
  const log = await AuditLog.open(store, keys, clock, waits);
  await establishIdentity(log, 'acme.example', (org) => keys.firstIdentity(org));
  const write = (id, options = undefined, fields = {}) =>
    log.commit(async (transaction) => {
      const entry = await transaction.append(
        changeOf('owner.add', 'admin:embedded', [{ kind: 'owner', id, value: { id, ...fields } }]),
      );
      if (id === 'refused') throw Object.assign(new Error(), { code: 'refused' });
      return entry.seq;
    }, options);
  return { store, keys, clock, log, write };
}

it('commits waiting writers together, and leaves no trace of one that throws', async () => {
  const { store, log, write } = await openLog();
  const append = vi.spyOn(store, 'append');
  expect(await Promise.all([write('a'), outcome(write('refused')), write('b')])).toEqual([1, 'refused', 2]);
  expect(append).toHaveBeenCalledTimes(1);
  expect(await log.records.get('owner', 'refused')).toBeUndefined();
});

it('refuses a writer when the queue is full, and puts an urgent one first', async () => {
  const { write } = await openLog();
  const waiting = Array.from({ length: LIMITS.queuedWrites }, (_, index) => write(`owner-${index}`));
  expect(await Promise.all([outcome(write('late')), write('urgent', { urgent: true })])).toEqual([
    'unavailable',
    1,
  ]);
  expect((await Promise.all(waiting)).at(-1)).toBe(LIMITS.queuedWrites + 1);
});

const range = (length) => Array.from({ length }, (_, at) => at);
const LARGE = { text: 'x'.repeat(50_000) };
const sizesOf = (append) => append.mock.calls.map(([{ entries }]) => entries.length);

it('ends a commit before it passes the bound, and keeps the order of the rest', async () => {
  const { store, log, write } = await openLog();
  const append = vi.spyOn(store, 'append');
  const seqs = await Promise.all(range(40).map((at) => write(`owner-${at}`, undefined, LARGE)));
  expect(seqs).toEqual(range(40).map((at) => at + 1));
  // Each is written twice: in its entry, and as a record.
  expect(sizesOf(append)).toEqual([10, 10, 10, 10]);
  expect((await collect(log.entries(0))).map(({ seq }) => seq)).toEqual(seqs);
});

it('fails only the writers of the commit that failed', async () => {
  const { store, write } = await openLog();
  vi.spyOn(store, 'append').mockRejectedValueOnce(Object.assign(new Error(), { code: 'disk' }));
  const outcomes = await Promise.all(range(12).map((at) => outcome(write(`owner-${at}`, undefined, LARGE))));
  expect(outcomes).toEqual([...Array(10).fill('disk'), 'ok', 'ok']);
});

it('lets requests in after a writer that was slow', async () => {
  const { clock, log } = await openLog();
  const slow = meterTurns();
  const decideSlowly = async () => {
    slow.add(1);
    clock.advance(LIMITS.decidingMs);
  };
  await Promise.all(range(30).map(() => log.commit(decideSlowly)));
  expect([slow.total, slow.most]).toEqual([30, 1]);
});

it('cuts a group short for an urgent writer, and commits that one alone', async () => {
  const { clock, store, log, write } = await openLog();
  const append = vi.spyOn(store, 'append');
  let urgent: Promise<number>;
  const first = log.commit(async () => {
    urgent = write('urgent', { urgent: true });
    clock.advance(LIMITS.decidingMs);
  });
  await Promise.all([first, ...range(30).map((at) => write(`owner-${at}`, undefined, LARGE))]);
  expect(await urgent).toBe(1);
  expect(sizesOf(append).slice(0, 2)).toEqual([1, 10]);
});

it('commits 99 urgent writers without waiting for a flood of connections to be accepted', async () => {
  const yieldToRequests = vi.fn(async () => {});
  const { clock, log } = await openLog(undefined, undefined, { yieldToRequests });
  yieldToRequests.mockClear();
  const decideSlowly = async () => clock.advance(LIMITS.decidingMs);
  await Promise.all(range(99).map(() => log.commit(decideSlowly, { urgent: true })));
  expect(yieldToRequests).not.toHaveBeenCalled();
  await log.commit(decideSlowly);
  expect(yieldToRequests).toHaveBeenCalled();
});

it('goes on with ordinary writers during a flood of urgent ones', async () => {
  const { write } = await openLog();
  const flood = range(40).map((at) => write(`urgent-${at}`, { urgent: true }, LARGE));
  expect(await write('ordinary')).toBe(11);
  await Promise.all(flood);
});

it('acknowledges nothing when the store fails, and goes on afterwards', async () => {
  const { store, write } = await openLog();
  vi.spyOn(store, 'append').mockRejectedValueOnce(Object.assign(new Error(), { code: 'disk' }));
  expect(await Promise.all([outcome(write('a')), outcome(write('b'))])).toEqual(['disk', 'disk']);
  expect(await write('c')).toBe(1);
});

it('decides again when another writer got there first, and tells subscribers of both', async () => {
  const one = await openLog();
  const two = await openLog(one.store, one.keys);
  const seen = [];
  two.log.subscribe(({ seq }) => seen.push(seq));
  const append = one.store.append.bind(one.store);
  vi.spyOn(one.store, 'append').mockImplementationOnce((batch) =>
    one.write('first').then(() => append(batch)),
  );
  expect(await two.write('second')).toBe(2);
  expect(seen).toEqual([1, 2]);
});

it('caches a record whose reads overlap, but not a read that a write has overtaken', async () => {
  const { store, log, write } = await openLog();
  const gates = [gated(), gated(), gated()];
  const get = store.get.bind(store);
  const slow = vi.spyOn(store, 'get');
  for (const gate of gates)
    slow.mockImplementationOnce((...args) => get(...args).then((found) => gate.promise.then(() => found)));
  const reads = ['busy', 'busy', 'changing'].map((id) => log.records.get('owner', id));
  await write('changing');
  gates[0].resolve();
  gates[2].resolve();
  await Promise.all([reads[0], reads[2]]);
  expect(await log.records.get('owner', 'changing')).toEqual({ id: 'changing' });
  await log.records.get('owner', 'busy');
  expect(log.records.reads.hit).toBe(1);
});

it('starts without replaying the log', async () => {
  const { store, keys, write } = await openLog();
  await Promise.all(Array.from({ length: 1000 }, (_, index) => write(`owner-${index}`)));
  const [entries, hashes] = [vi.spyOn(store, 'entries'), vi.spyOn(store, 'hashes')];
  expect((await openLog(store, keys)).log.size).toBe(1001);
  expect(entries.mock.calls).toEqual([[{ after: 999, limit: 1 }]]);
  expect(hashes.mock.calls.flat(2).length).toBeLessThanOrEqual(10);
});
