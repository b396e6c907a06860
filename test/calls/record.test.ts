import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, inject, it, onTestFinished } from 'vitest';
import { CallSeals } from '../../src/calls/seals.js';
import { SEGMENT } from '../../src/calls/stored/layout.js';
import { agentHash } from '../../src/calls/stored/segments.js';
import { copyOfCalls, fillCalls } from '../../src/calls/stored/transfer.js';
import { hashOfRecordLeaf, recordOf } from '../../src/core/calls/leaf.js';
import { base64 } from '../../src/core/crypto/native.js';
import { DAY, HOUR, LIMITS, MINUTE } from '../../src/core/limits.js';
import { parseNote, verifyCheckpoint } from '../../src/core/log/checkpoint.js';
import { verifyConsistency, verifyInclusion } from '../../src/core/log/merkle.js';
import { silentLogger } from '../../src/core/ports/logger.js';
import { createOutbound } from '../../src/http/outbound.js';
import { assemble } from '../../src/node/assemble.js';
import { backUp, restore } from '../../src/node/backup.js';
import { DataFolder } from '../../src/node/data-folder.js';
import { settingsFrom } from '../../src/node/options.js';
import { ManualClock } from '../support/clock.js';
import { newDatabase, outcome, tempFolder } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';

const ORG = 'acme.example';
const ENDED = { status: 200, error: null, ms: 3 };

/** A node's services, with no port. */
async function open({
  clock = new ManualClock(),
  folder = new DataFolder(tempFolder()),
  mongodb = newDatabase(),
} = {}) {
  const store = await folder.open('serve', mongodb || undefined);
  const ports = {
    store,
    keys: folder.keys,
    outbound: createOutbound(),
    clock,
    random: Math.random,
    logger: silentLogger,
  };
  const node = await assemble(ports, settingsFrom({ org: ORG }));
  let closing: Promise<void>;
  const close = () => (closing ??= node.close());
  onTestFinished(close);
  const { calls, evidence } = node;
  return {
    calls,
    seals: evidence.seals,
    context: node.registry.context,
    store,
    close,
    clock,
    folder,
    mongodb,
  };
}

const callAt = (at: number, fields = {}) => ({
  type: 'call',
  at,
  agent: 'bot',
  verdict: 'allowed',
  ...fields,
});

function streamOf(service = 'files') {
  const stream = randomBytes(10).toString('hex');
  let next = 0;
  return async ({ calls, clock }, items: object[], from = next) => {
    for (let at = 0; at < items.length; at += LIMITS.reportItems) {
      const part = items.slice(at, at + LIMITS.reportItems);
      const report = {
        service,
        stream,
        first: from + at,
        items: part,
        complete_until: clock.now(),
        spooled: true,
      };
      ({ next } = await calls.take(report, { reporter: 'guard:one' }));
    }
  };
}

async function found({ calls }, filters = {}, scope = undefined, limit = 1000) {
  const all = [];
  let cursor: string | undefined;
  do {
    const page = await calls.search(filters, scope, { limit, cursor });
    all.push(...page.sealed);
    cursor = page.next_cursor;
  } while (cursor);
  return all;
}

/** Whether the call, and its late outcome, are under their trees' checkpoints. */
async function isProved({ calls, context }, sealed) {
  for (const { tree, index, leaf } of [sealed, ...(sealed.late ? [sealed.late] : [])]) {
    const head = verifyCheckpoint(await calls.checkpoint(tree), `${ORG}/calls`, [
      { key: context.log.signer.publicKey },
    ]);
    const proof = await calls.inclusion(tree, index, head.size);
    if (!verifyInclusion(hashOfRecordLeaf(leaf), index, head, proof.map(base64.decode))) return false;
  }
  return true;
}

async function extendsNote({ calls }, tree: string, checkpoint: string) {
  const [from, to] = [parseNote(checkpoint), parseNote(await calls.checkpoint(tree))];
  return verifyConsistency(from, to, (await calls.consistency(tree, from.size, to.size)).map(base64.decode));
}

it('finds, counts and proves what a plain list of the calls would give', async () => {
  const node = await open();
  const start = node.clock.now() - HOUR;
  // One door is on time, one is a day slow, one sends an old spool, and one's clock is stuck.
  const clocks = [
    (n) => start + n * 100,
    (n) => start - DAY + n * 100,
    (n) => start + (n % 997) * 900,
    () => start + 5e5,
  ];
  const doors = clocks.map((_, at) => streamOf(`s${at}`));
  const listed = [];
  node.calls.onTaken((records) => listed.push(...records));
  for (let n = 0, turn = 0; n < 2.2 * SEGMENT; turn++) {
    const items = Array.from({ length: 1 + ((turn * 613) % 1500) }, () =>
      callAt(clocks[turn % 4](++n), {
        agent: `a${n % 41}@${n % 3 ? ORG : 'globex.example'}`,
        capability: ['files:read', 'files:write', 'mail:send', undefined][(n % 7) % 4],
        ...(n % 11
          ? { right: { source: 'grant', grant_id: `g${n % 5}` } }
          : { verdict: 'refused', count: 3 }),
        ...(n % 13 === 0 && { arguments: { n } }),
      }),
    );
    await doors[turn % 4](node, items);
  }
  const newestFirst = listed.toReversed().sort((a, b) => b.at.localeCompare(a.at));
  const time = fc.constantFrom(...listed.filter((_, at) => at % 500 === 0).map(({ at }) => Date.parse(at)));
  const filters = fc.record(
    {
      agent: fc.constantFrom('a7', 'A9@globex.example', '*@globex.example'),
      service: fc.constantFrom('s0', 's3'),
      capability: fc.constantFrom('files:*', 'mail:send'),
      verdict: fc.constant('refused'),
      grant: fc.constant('g2'),
      since: time,
      until: time,
    },
    { requiredKeys: [] },
  );
  const scopes = fc.constantFrom(
    undefined,
    undefined,
    { org: 'globex.example' },
    { agents: [`a7@${ORG}`, `a8@${ORG}`] },
  );
  const names = {
    a7: `a7@${ORG}`,
    'A9@globex.example': 'a9@globex.example',
    '*@globex.example': '@globex.example',
  };
  const check = async (asked, scope) => {
    const { agent, capability, since = start - 2 * DAY, until = start + DAY } = asked;
    const expected = newestFirst.filter(
      (call) =>
        (!scope || (scope.agents?.includes(call.agent) ?? call.agent.endsWith(scope.org))) &&
        (!agent || call.agent.endsWith(names[agent])) &&
        (!capability || call.capability?.startsWith(capability.replace('*', ''))) &&
        ['service', 'verdict'].every((name) => (asked[name] ?? call[name]) === call[name]) &&
        (!asked.grant || call.right?.grant_id === asked.grant) &&
        Date.parse(call.at) >= since &&
        Date.parse(call.at) < until,
    );
    const sealed = await found(node, asked, scope, Math.min(1000, 1 + Math.floor(expected.length / 4)));
    expect(sealed.map(({ leaf }) => leaf.call.id).join()).toBe(expected.map(({ id }) => id).join());
    if (since >= until || expected.length === 0) return;
    expect(recordOf(sealed.at(-1))).toEqual(expected.at(-1));
    expect(await isProved(node, sealed.at(-1))).toBe(true);
    const { buckets } = await node.calls.chart({ ...asked, since, until }, scope, 7);
    const total = (list, of) => list.reduce((sum, each) => sum + of(each), 0);
    expect(total(buckets, ({ allowed, refused }) => allowed + refused)).toBe(
      total(expected, ({ count = 1 }) => count),
    );
  };
  const examples = [
    [{}, undefined],
    [{ agent: 'a7' }, undefined],
    [{ agent: 'a7', until: start + 5e5 + 1 }, undefined],
  ];
  await fc.assert(fc.asyncProperty(filters, scopes, check), { ...SEEDED, numRuns: 20, examples });

  const { id } = listed[9000];
  expect((await found(node, { id })).map(recordOf)).toEqual([listed[9000]]);
  expect(await found(node, { id }, { org: 'initech.example' })).toEqual([]);
  expect(await outcome(node.calls.search({}, undefined, { cursor: 'x' }))).toBe('invalid_request');
});

it("tells a partner nothing of another's calls by a cursor", async () => {
  const node = await open();
  const [ours, theirs] = ['a24787@acme.example', 'b34878@globex.example'];
  expect(agentHash(theirs)).toBe(agentHash(ours));
  const call = callAt(node.clock.now(), { agent: ours });
  await streamOf()(node, Array(SEGMENT).fill(call));
  await streamOf()(node, [call]);
  for (const agent of [ours, theirs]) {
    const page = await node.calls.search({ agent }, { org: 'globex.example' }, { limit: 1 });
    expect([page.sealed, page.next_cursor]).toEqual([[], undefined]);
  }
});

it('deletes records when they are old enough and no sooner, and still proves the rest', async () => {
  const node = await open();
  const { calls, clock, store } = node;
  const door = streamOf();
  const take = (count: number, agent: string, at = clock.now()) =>
    door(node, Array(count).fill(callAt(at, { agent })));
  void node.context.background.run('calls', () => calls.keepHouse(node.seals));
  await take(SEGMENT + 100, 'first');
  const { id: tree } = await calls.tree();
  const early = await calls.checkpoint(tree, 70);
  clock.advance(DAY);
  await take(SEGMENT - 10, 'second', clock.now() - 20 * DAY);
  const middle = await calls.checkpoint(tree);
  clock.advance(DAY);
  await take(5, 'third');
  await door(node, [{ type: 'outcome', call: 2 * SEGMENT + 90, outcome: ENDED }]);

  const left = async () => {
    clock.advance(LIMITS.callsSweepMs);
    const ends = ['first', 'second', 'third'].map((agent) =>
      calls.search({ agent }, undefined, { limit: 1 }),
    );
    return (await Promise.all(ends)).flatMap(({ sealed }) =>
      sealed.map(({ leaf }) => leaf.call.agent.split('@')[0]),
    );
  };
  clock.advance(88 * DAY - 5 * MINUTE);
  expect(await left()).toEqual(['first', 'second', 'third']);
  await expect.poll(left).toEqual(['second', 'third']);
  const [oldest] = (await calls.after(0, 1)).sealed;
  expect([oldest.index, await isProved(node, oldest)]).toEqual([SEGMENT + 100, true]);
  expect(await extendsNote(node, tree, middle)).toBe(true);
  expect(await outcome(extendsNote(node, tree, early))).toBe('not_found');

  clock.advance(DAY);
  await expect.poll(left).toEqual(['third']);
  const rest = await found(node);
  expect(rest.map(({ late }) => late?.leaf.outcome)).toEqual([...Array(4), ENDED]);
  expect(await Promise.all(rest.map((sealed) => isProved(node, sealed)))).toEqual(Array(5).fill(true));
  expect(calls.shares.usedBytes).toBeLessThan(1000);
  const keys = (await store.calls.list({ after: '', before: '~' }, 100)).map(({ key }) => key.split('/')[0]);
  expect(keys.filter((kind) => kind !== 'gap').join(' ')).toBe(
    'block late node node node node numbers reporter stream',
  );
});

it('begins a new tree after a restore, says what may be lost, and still proves the old one', async () => {
  const node = await open();
  const { clock } = node;
  const door = streamOf();
  await door(node, Array(100).fill(callAt(clock.now())));
  const [before, path, backedUpAt] = [await node.calls.tree(), tempFolder(), clock.now()];
  const source = await node.folder.open('read', node.mongodb);
  await backUp(source, node.folder, path, { keys: true, now: backedUpAt }).finally(() => source.close());
  const { after } = await door(node, Array(7).fill(callAt(clock.now()))).then(() =>
    node.calls.tail({}, undefined),
  );

  clock.advance(HOUR);
  const [folder, mongodb] = [new DataFolder(tempFolder()), newDatabase()];
  await restore(path, folder, () => folder.open('fill', mongodb), undefined, { now: clock.now() });
  const restored = await open({ clock, folder, mongodb });
  await door(restored, [callAt(clock.now()), { type: 'outcome', call: 3, outcome: ENDED }]);

  const tree = await restored.calls.tree();
  expect([tree.id === before.id, tree.size]).toEqual([false, 2]);
  const { sealed, gaps } = await restored.calls.search({}, undefined, { limit: 1000 });
  const period = { since: new Date(backedUpAt).toISOString(), until: new Date(clock.now()).toISOString() };
  expect(gaps.toSorted((a, b) => a.why.localeCompare(b.why))).toMatchObject([
    { why: 'restored', service: null, ...period },
    { why: 'skipped', service: 'files', count: 7, ...period },
  ]);
  expect(sealed.map((each) => each.tree)).toEqual([tree.id, ...Array(100).fill(before.id)]);
  expect(sealed.at(-4).late).toMatchObject({ tree: tree.id, index: 1 });
  expect([await isProved(restored, sealed[0]), await isProved(restored, sealed.at(-4))]).toEqual([
    true,
    true,
  ]);
  expect((await restored.calls.tail({}, undefined, after)).calls).toHaveLength(2);
  expect((await restored.calls.after(0, 1000)).sealed).toHaveLength(102);
});

it.skipIf(inject('mongodb'))(
  'says so, and begins a new tree, if it finds less than the log has sealed',
  async () => {
    const node = await open();
    await streamOf()(node, [callAt(node.clock.now())]);
    node.clock.advance(HOUR);
    await new CallSeals(node.context, node.calls).sweep();
    const sealed = await node.calls.tree();
    await node.close();
    rmSync(join(node.folder.path, 'registry-calls.sqlite'));

    const again = await open(node);
    const now = new Date(node.clock.now()).toISOString();
    expect((await again.calls.search({}, undefined)).gaps).toMatchObject([{ why: 'restored', until: now }]);
    const tree = await again.calls.tree();
    expect([tree.id === sealed.id, tree.restored_at]).toEqual([false, now]);
  },
);

it('copies the record as of one commit, while reports go on', async () => {
  const [node, other] = [await open(), await open()];
  const door = streamOf();
  const calls = Array(70).fill(callAt(node.clock.now()));
  await door(node, calls.slice(0, 60));
  const { head, list } = node.store.calls;
  const busy = {
    head: head.bind(node.store.calls),
    // The first of these comes after the streams are read and before the head is, and the second after the head.
    async list(range, limit) {
      if (range.after === 'stream/ended/') await door(node, calls.slice(60));
      if (range.after === '') await door(node, [...calls, { type: 'outcome', call: 0, outcome: ENDED }]);
      return list.call(node.store.calls, range, limit);
    },
  };
  await fillCalls(other.store.calls, copyOfCalls(busy));

  await door(
    other,
    [...calls.slice(60), callAt(0, { agent: 'new' }), { type: 'outcome', call: 0, outcome: ENDED }],
    60,
  );
  const sealed = await found(other);
  expect(sealed.map(({ leaf }) => Number(leaf.call.id.split('-')[1]))).toEqual(
    [...Array(71).keys()].reverse(),
  );
  expect([sealed.at(-1).late?.index, await isProved(other, sealed.at(-1))]).toEqual([71, true]);
});

it.runIf(inject('mongodb'))('extends one tree from every replica, each report once', async () => {
  const one = await open();
  const two = await open(one);
  const items = Array(300).fill(callAt(one.clock.now()));
  const stream = async (door) => {
    for (let from = 0; from < 1500; from += 300)
      await Promise.all([door(one, items, from), door(two, items, from)]);
  };
  await Promise.all(Array.from({ length: 6 }, () => stream(streamOf())));

  const sealed = await found(two);
  expect([sealed.length, new Set(sealed.map(({ leaf }) => leaf.call.id)).size]).toEqual([9000, 9000]);
  expect([await isProved(one, sealed[0]), await isProved(one, sealed[5000])]).toEqual([true, true]);
  expect((await one.calls.search({}, undefined)).gaps).toEqual([]);
});

it.runIf(inject('mongodb'))('goes along when a node moves to MongoDB', async () => {
  const node = await open({ mongodb: '' });
  const door = streamOf();
  await door(node, Array(100).fill(callAt(node.clock.now())));
  const { id } = await node.calls.tree();
  const checkpoint = await node.calls.checkpoint(id);
  await node.close();
  const mongodb = newDatabase();
  await node.folder.migrate(mongodb);

  const moved = await open({ ...node, mongodb });
  await door(moved, [callAt(node.clock.now())]);
  expect(await moved.calls.search({}, undefined, { limit: 1000 })).toMatchObject({
    sealed: { length: 101 },
    gaps: [],
  });
  expect(await extendsNote(moved, id, checkpoint)).toBe(true);
});

it('deletes no record before the log has sealed it', async () => {
  const node = await open();
  await streamOf()(node, [callAt(node.clock.now())]);
  node.clock.advance(91 * DAY);
  await node.calls.expire({ sweep: async () => {} });
  expect(await found(node)).toHaveLength(1);
  node.clock.advance(LIMITS.callsExpiryMs);
  await node.calls.expire(node.seals);
  expect(await found(node)).toEqual([]);
});
