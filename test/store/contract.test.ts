import { join } from 'node:path';
import fc from 'fast-check';
import { beforeEach, expect, inject, it } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { openMongo } from '../../src/store/mongodb/connect.js';
import { Notes } from '../../src/store/notes.js';
import { openSqlite } from '../../src/store/sqlite/store.js';
import { type Store, scan } from '../../src/store/store.js';
import { collect, newDatabase, outcome, tempFolder } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';

let store: Store;
let reopen: () => Promise<Store>;

beforeEach(async () => {
  const [uri, path] = [newDatabase(), join(tempFolder(), 'store')];
  reopen = async () => (uri ? openMongo(uri) : openSqlite({ mode: 'write', path }));
  store = await reopen();
  return () => store.close();
});

const record = (id, fields = {}) => ({
  kind: 'agent',
  id,
  json: '{}',
  terms: [],
  due: null,
  version: 0,
  ...fields,
});
const entry = (seq, agentId = null, json = `{"seq":${seq}}`) => ({ seq, agentId, json });
const write = async (records) => store.append({ entries: [entry(await store.size())], nodes: [], records });
const ids = (found) => found.map(({ id }) => id);
const note = (id, json, expected = undefined) => ({ kind: 'note:a', id, json, due: null, expected });

it('says whether it is shared', () => {
  expect(store.shared).toBe(inject('mongodb') !== undefined);
});

it('keeps a batch whole, across a restart', async () => {
  const hash = Uint8Array.from({ length: 32 }, (_, index) => index);
  const batch = {
    entries: [entry(0), entry(1, 'a'), entry(2, 'b'), entry(3, 'a')],
    nodes: [{ level: 2, index: 0, hash }],
    records: [record('a', { version: 3 })],
  };
  expect(await store.append(batch)).toBe(true);
  await store.close();
  store = await reopen();
  expect([await store.size(), await store.size({ certain: true })]).toEqual([4, 4]);
  expect(await store.entries({ after: 0, limit: 2 })).toEqual([
    { seq: 1, json: '{"seq":1}' },
    { seq: 2, json: '{"seq":2}' },
  ]);
  expect((await store.entries({ after: -1, limit: 9, agentId: 'a' })).map(({ seq }) => seq)).toEqual([1, 3]);
  expect([...(await store.hashes([{ level: 2, index: 0 }]))[0]]).toEqual([...hash]);
  expect(await store.get('agent', 'a')).toEqual({ id: 'a', json: '{}', version: 3 });
  expect(await store.get('owner', 'a')).toBeUndefined();
  await expect(store.hashes([{ level: 0, index: 9 }])).rejects.toThrow(/incomplete/);
});

it("gives an entry's own hash, and its text unchanged", async () => {
  const [own, other] = ['a', 'b'].map((digit) => `sha256:${digit.repeat(64)}`);
  const texts = ['', 'é 发票 😀 \ud800', 'long '.repeat(50_000)].map((reason) =>
    JSON.stringify({ authenticated_as: `"hash":"${other}"`, hash: own, reason, records: [{ hash: other }] }),
  );
  await store.append({ entries: texts.map((json, seq) => entry(seq, 'a', json)), nodes: [], records: [] });
  expect((await store.entries({ after: -1, limit: 9 })).map(({ json }) => json)).toEqual(texts);
  expect(await Promise.all([0, 2, 3].map((seq) => store.entryHash(seq)))).toEqual([own, own, undefined]);
});

it('gives hashes in the order asked, or none if one is missing', async () => {
  const nodes = [0, 2 ** 40, 1].map((index, at) => ({ level: at, index, hash: Buffer.alloc(32, at) }));
  await store.append({ entries: [entry(0)], nodes, records: [] });
  const asked = [2, 0, 1, 2];
  expect((await store.hashes(asked.map((at) => nodes[at]))).map((hash) => hash[31])).toEqual(asked);
  await expect(store.hashes([nodes[0], { level: 0, index: 9 }])).rejects.toThrow(/incomplete/);
});

it('reads entries newest first', async () => {
  await store.append({
    entries: [entry(0), entry(1, 'a'), entry(2, 'b'), entry(3, 'a')],
    nodes: [],
    records: [],
  });
  const seqs = async (range) => (await store.entriesBefore(range)).map(({ seq }) => seq);
  expect(await seqs({ before: 3, limit: 2 })).toEqual([2, 1]);
  expect(await seqs({ before: 9, limit: 9, agentId: 'a' })).toEqual([3, 1]);
  expect(await seqs({ before: 0, limit: 9 })).toEqual([]);
});

it('counts the records of one kind that have every term', async () => {
  await write([
    record('a', { terms: ['x', 'y', 'z'] }),
    record('b', { terms: ['x', 'y', 'x'] }),
    record('c', { terms: ['x'] }),
    record('c', { kind: 'owner', terms: ['x', 'y'] }),
  ]);
  const counts = () =>
    Promise.all([['x'], ['x', 'y'], ['y', 'z', 'x'], ['none']].map((terms) => store.count('agent', terms)));
  expect(await counts()).toEqual([3, 2, 1, 0]);
  await write([record('a', { terms: ['y'] })]);
  expect(await counts()).toEqual([2, 1, 0, 0]);
});

it('takes exactly one of two batches that are the very same', async () => {
  const batch = { entries: [entry(0)], nodes: [], records: [] };
  expect((await Promise.all([store.append(batch), store.append(batch)])).sort()).toEqual([false, true]);
});

it('takes exactly one of the batches that race for a seq, and none that leaves a gap', async () => {
  const names = ['a', 'b', 'c', 'd', 'e'];
  const won = await Promise.all(
    names.map((id) => store.append({ entries: [entry(0, id, `"${id}"`)], nodes: [], records: [record(id)] })),
  );
  expect(won.filter(Boolean)).toHaveLength(1);
  expect(await store.append({ entries: [entry(2)], nodes: [], records: [record('gap')] })).toBe(false);
  expect(ids(await collect(scan(store, 'agent')))).toEqual([names[won.indexOf(true)]]);
});

it("returns users' text exactly, and never reads it as an operator", async () => {
  const json = JSON.stringify({
    '\0': '\0',
    _bsontype: 'x',
    $ref: 'a',
    $id: 1,
    'a.b': { $gt: '' },
    half: '\ud800',
    big: 1e21,
    é: '𝄞',
  });
  const hostile = ['$where', '{"$gt":""}', "'; DROP TABLE documents; --", 'a/b', '.*', 'é', '𝄞'];
  await write(hostile.map((id) => record(id, { json, terms: [id] })));
  for (const id of hostile) {
    expect(await store.get('agent', id)).toEqual({ id, json, version: 0 });
    expect(ids(await store.find('agent', { terms: [[id]], after: '', limit: 9 }))).toEqual([id]);
  }
});

it('finds what a plain filter would, in order of ID, after terms have changed', async () => {
  const terms = fc.subarray(['p', 'q', 'r', 's', 'é']);
  const id = fc.stringMatching(/^[aZ.-][aZ.é-]{0,2}$/u);
  const model = new Map();
  const law = async (changes, groups, after, limit) => {
    for (const [name, held] of changes) model.set(name, held);
    await write([...new Map(changes)].map(([name, held]) => record(name, { terms: held })));
    const expected = [...model]
      .filter(
        ([name, held]) => name > after && groups.every((group) => group.some((term) => held.includes(term))),
      )
      .map(([name]) => name);
    expect(ids(await store.find('agent', { terms: groups, after, limit }))).toEqual(
      expected.sort().slice(0, limit),
    );
  };
  const inputs = [
    fc.array(fc.tuple(id, terms)),
    fc.array(terms, { maxLength: 3 }),
    fc.oneof(id, fc.constant('')),
    fc.integer({ min: 1, max: 30 }),
  ];
  await fc.assert(fc.asyncProperty(...inputs, law), { ...SEEDED, numRuns: 60, endOnFailure: true });
});

it('lists what is due, earliest first', async () => {
  await write([
    record('late', { due: 30 }),
    record('early', { due: 10 }),
    record('next', { due: 20 }),
    record('never'),
  ]);
  expect(ids(await store.due('agent', 20, 9))).toEqual(['early', 'next']);
  await write([record('early')]);
  expect(ids(await store.due('agent', 99, 1))).toEqual(['next']);
});

it('writes notes together or not at all, and only at the version that was read', async () => {
  expect(await store.putNotes([note('x', '1')])).toBe(true);
  expect(await store.putNotes([note('x', '2')])).toBe(false);
  expect(await store.putNotes([note('y', '1'), note('x', '2', 7)])).toBe(false);
  expect(await store.get('note:a', 'y')).toBeUndefined();
  expect(await store.putNotes([note('y', '1'), note('x', '2', 1)])).toBe(true);
  expect([await store.putNotes([note('y', null, 2)]), await store.putNotes([note('y', null, 1)])]).toEqual([
    false,
    true,
  ]);
  await write([record('a'), record('a', { kind: 'node' }), record('a', { kind: 'owner' })]);
  expect(await collect(store.notes())).toEqual([{ kind: 'note:a', id: 'x', json: '2', due: null }]);
});

it('gives notes that are put at once an outcome each, and keeps them across a restart', async () => {
  const notes = [note('x', '1'), note('x', '2'), note('y', '3', 7), note('z', '4')];
  const [first, second, ...rest] = await Promise.all(notes.map((each) => store.putNote(each)));
  expect([first !== second, ...rest]).toEqual([true, false, true]);
  await store.close();
  store = await reopen();
  expect((await collect(store.notes())).map(({ json }) => json)).toEqual([first ? '1' : '2', '4']);
});

it('loses no update when many race for one note', async () => {
  const writers = [1, 2].map(() => new Notes<number>(store, 'note:count'));
  const add = (turn) => writers[turn < 10 ? 0 : 1].update('n', (count = 0) => count + 1);
  const room = 10 + LIMITS.updatesPerNote;
  const outcomes = await Promise.all(Array.from({ length: room + 1 }, (_, turn) => outcome(add(turn))));
  expect(outcomes).toEqual([...Array(room).fill('ok'), 'unavailable']);
  expect(await add(room)).toBe(room + 1);
});

it('keeps the rows of the record of calls under one head, across a restart', async () => {
  const rows = (values) =>
    new Map(Object.entries(values).map(([key, text]) => [key, text && Buffer.from(text)]));
  const every = { after: '', before: '~' };
  expect([await store.calls.head(), await store.calls.list(every, 9)]).toEqual([undefined, []]);
  const first = { expected: 0, head: 'one', rows: rows({ 'b/2': 'x', 'b/1': '\0é', a: 'y', c: 'z' }) };
  expect(await store.calls.commit(first)).toBe(true);
  expect(await store.calls.commit({ expected: 0, head: 'lost', rows: rows({ a: 'lost' }) })).toBe(false);
  expect(await store.calls.commit({ expected: 1, head: 'two', rows: rows({ c: null, 'b/2': 'w' }) })).toBe(
    true,
  );
  await store.close();
  store = await reopen();

  expect(await store.calls.head()).toEqual({ version: 2, json: 'two' });
  const values = await store.calls.get(['c', 'b/2', 'a', 'b/1']);
  expect(values.map((value) => value?.toString())).toEqual([undefined, 'w', 'y', '\0é']);
  const keys = async (range, limit) => (await store.calls.list(range, limit)).map(({ key }) => key);
  expect(await keys(every, 2)).toEqual(['a', 'b/1']);
  expect(await keys({ after: 'a', before: 'b/2' }, 9)).toEqual(['b/1']);
  expect(await store.size()).toBe(0);
});
