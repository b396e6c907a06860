import Database from 'better-sqlite3';
import { Collection } from 'mongodb';
import { beforeEach, expect, it, onTestFinished, vi } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { newestEntries } from '../../src/log/newest.js';
import { exportLog } from '../../src/log/verify.js';
import { openMongo } from '../../src/store/mongodb/connect.js';
import { Pacer } from '../../src/store/pacer.js';
import { openSqlite } from '../../src/store/sqlite/store.js';
import { type Store, scan } from '../../src/store/store.js';
import { collect, newDatabase } from '../support/nodes.js';
import { meterTurns } from './turns.js';

let store: Store;

beforeEach(async () => {
  const uri = newDatabase();
  store = uri ? await openMongo(uri) : openSqlite({ mode: 'scratch' });
  return () => store.close();
});

const LARGE = 100_000;
const range = (length) => Array.from({ length }, (_, at) => at);
const idOf = (at) => `a${String(at).padStart(5, '0')}`;
// Two bytes to a character, so that a bound on characters would not pass.
const large = (seq) => JSON.stringify({ seq, text: 'é'.repeat(LARGE / 2) });
const bytesOf = (rows) => rows.reduce((sum, { json }) => sum + Buffer.byteLength(json), 0);

async function fill(count, jsonOf, termsOf = (_at) => ['all']) {
  const records = range(count).map((at) => ({
    kind: 'agent',
    id: idOf(at),
    json: jsonOf(at),
    terms: termsOf(at),
    due: at,
    version: 0,
  }));
  for (let start = 0; start < count; start += 500) {
    const part = records.slice(start, start + 500);
    const entries = part.map(({ json }, at) => ({ seq: start + at, agentId: 'a', json }));
    await store.append({ entries, nodes: [], records: part });
  }
}

/** Tells `meter` of every call of one method of SQLite's statements. */
function meterStatements(meter, method, amountOf = (_result) => 1) {
  const db = new Database(':memory:');
  const statement = Object.getPrototypeOf(db.prepare('SELECT 1'));
  db.close();
  const original = statement[method];
  statement[method] = function (...values) {
    const result = original.apply(this, values);
    meter.add(amountOf(result));
    return result;
  };
  onTestFinished(() => {
    statement[method] = original;
  });
}

it('ends every page with the row that reaches the bound', async () => {
  await fill(60, large);
  const pages = await Promise.all([
    store.find('agent', { terms: [], after: '', limit: 1000 }),
    store.find('agent', { terms: [['all', 'none']], after: '', limit: 1000 }),
    store.entries({ after: -1, limit: 1000 }),
    store.entries({ after: -1, limit: 20, agentId: 'a' }),
    store.entriesBefore({ before: 60, limit: 1000 }),
    store.entriesBefore({ before: 60, limit: 1000, agentId: 'a' }),
  ]);
  for (const page of pages) {
    expect(bytesOf(page)).toBeGreaterThanOrEqual(LIMITS.readBytes);
    expect(bytesOf(page.slice(0, -1))).toBeLessThan(LIMITS.readBytes);
  }
  expect(await store.due('agent', 99, 99)).toEqual(range(60).map((at) => ({ id: idOf(at), version: 0 })));
});

it('reads on past a short page, through rows of every size', async () => {
  const jsonOf = (seq) =>
    JSON.stringify({ seq, text: 'x'.repeat(seq === 7 ? 2 * LIMITS.readBytes : seq < 40 ? LARGE : 0) });
  await fill(300, jsonOf);
  const notes = range(300).map((at) => ({ kind: 'note:a', id: idOf(at), json: jsonOf(at), due: null }));
  await store.putNotes(notes.map((note) => ({ ...note, expected: undefined })));
  const seqs = async (rows) => (await collect(rows)).map((row) => JSON.parse(row.json ?? row).seq);
  for (const rows of [
    scan(store, 'agent'),
    scan(store, 'agent', { terms: [['all']] }),
    store.notes(),
    exportLog(store),
  ])
    expect(await seqs(rows)).toEqual(range(300));
  const newest = await collect(newestEntries(store, { before: 300, after: -1 }));
  expect(newest.map(({ seq }) => seq)).toEqual(range(300).reverse());
});

it('gives a consumer only as many rows in one turn as it handles in a slice', async () => {
  await fill(2000, () => '{}');
  const rows = meterTurns(64);
  for await (const _ of scan(store, 'agent', { limit: 1001 })) rows.add(1);
  expect(rows.total).toBe(2000);
  expect(rows.most).toBeLessThanOrEqual(2 * 64);
});

it('takes large rows from MongoDB a page at a time, also when they are asked for by ID', async (context) => {
  if (!store.shared) context.skip('SQLite sends no replies');
  await fill(120, large);
  const replies = [];
  const { find } = Collection.prototype;
  const spy = vi.spyOn(Collection.prototype, 'find').mockImplementation(function (...input) {
    const at = replies.push(0) - 1;
    const cursor = find.apply(this, input);
    // Counted when its first row is taken, by what the server has then sent.
    return cursor.map((row) => {
      if (typeof row.json === 'string') replies[at] ||= (cursor.bufferedCount() + 1) * LARGE;
      return row;
    });
  });
  onTestFinished(() => spy.mockRestore());
  const found = await Promise.all(range(121).map((at) => store.get('agent', idOf(at))));
  expect(found.map((row) => row && JSON.parse(row.json).seq)).toEqual([...range(120), undefined]);
  await store.find('agent', { terms: [], after: '', limit: 1000 });
  expect(Math.max(...replies)).toBeGreaterThan(0);
  expect(Math.max(...replies)).toBeLessThanOrEqual(LIMITS.readBytes + LARGE);
});

it('joins and counts over many turns, however many groups agree', async (context) => {
  if (store.shared) context.skip('MongoDB joins on the server');
  const common = range(32).map((at) => `common${at}`);
  await fill(
    10_000,
    () => '{}',
    (at) => [...common, at % 2 ? 'odd' : 'even'],
  );
  const seeks = meterTurns(512);
  meterStatements(seeks, 'get');
  const terms = [...common.map((term) => ['none', term]), ['odd', 'none'], ['even']];
  expect(await store.find('agent', { terms, after: '', limit: 10 })).toEqual([]);
  expect(seeks.most).toBeLessThan(1100);
  expect(seeks.total).toBeLessThan(12_000);

  const counted = meterTurns(2048);
  meterStatements(counted, 'get', ({ seen }) => seen);
  expect(await store.count('agent', ['common0'])).toBe(10_000);
  expect(await store.count('agent', ['common0', 'odd', 'common1'])).toBe(5000);
  expect([counted.total, counted.most < 10_000]).toEqual([20_000, true]);
});

it('finds IDs in the order of their bytes, across the terms of a group', async () => {
  const ids = ['a', 'a\uff5e', 'a𝄞', 'a𝄟', 'b'];
  const records = ids.map((id) => ({ kind: 'agent', id, json: '{}', terms: [id], due: null, version: 0 }));
  await store.append({ entries: [{ seq: 0, agentId: null, json: '{}' }], nodes: [], records });
  const found = await store.find('agent', { terms: [ids.toReversed()], after: '', limit: 9 });
  expect(found.map(({ id }) => id)).toEqual(ids);
});

it.each([1, 4])('resumes those who wait at one pacer in order, %i steps in a turn', async (perSlice) => {
  const pacer = new Pacer();
  const work = meterTurns(perSlice);
  const order = [];
  const consume = async (consumer) => {
    await pacer.waitInLine();
    for await (const _ of pacer.each(range(8))) {
      work.add(1);
      order.push(consumer);
    }
  };
  await Promise.all(range(8).map(consume));
  expect(work.total).toBe(64);
  expect(work.most).toBeLessThanOrEqual(2 * perSlice);
  expect(new Set(order.slice(0, 8 * perSlice + 8)).size).toBe(8);
});

it('lets a newcomer start while others wait, so that its cost shows to whoever admitted it', async () => {
  const pacer = new Pacer();
  const work = meterTurns(1);
  await pacer.pace();
  work.add(1);
  const waiting = pacer.pace();
  expect([waiting instanceof Promise, pacer.pace()]).toEqual([true, undefined]);
  await waiting;
});

it('times mapped work that goes on after an await, and reports its failure', async () => {
  const work = meterTurns(4);
  const metered = async (number) => {
    await undefined;
    work.add(1);
    if (number === 99) throw new Error('refused');
    return 2 * number;
  };
  expect(await new Pacer().map(range(50), metered)).toEqual(range(50).map((number) => 2 * number));
  expect(work.most).toBeLessThanOrEqual(2 * 4);
  await expect(new Pacer().map([99, ...range(50)], metered)).rejects.toThrow('refused');
});
