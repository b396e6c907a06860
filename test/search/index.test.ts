/** With tiny blocks, so that a few agents make the index save, split and conflict. */
import fc from 'fast-check';
import { expect, it, vi } from 'vitest';
import { INDEX_KIND, Storage } from '../../src/search/index/storage.js';
import { scan } from '../../src/store/store.js';
import { inTime } from '../federation/scenes.js';
import { collect, outcome, startNode, type TestNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { gated } from '../support/relay.js';
import { described, ids, scores, withLimits } from './cast.js';

const TINY = {
  indexBlockBytes: 1500,
  unsavedIndexBytes: 4000,
  unsavedEntries: 12,
  indexStepEntries: 5,
  cachedIndexBytes: 3000,
};
const WORDS = ['amber', 'birch', 'cedar', 'delta'];

const steps = (length: number) =>
  fc.sample(fc.record({ number: fc.nat(39), tags: fc.subarray(WORDS), at: fc.nat(1) }), {
    ...SEEDED,
    numRuns: length,
  });

async function apply(node: TestNode, model: Map<string, string[]>, { number, tags }) {
  const id = `bot-${number}`;
  if (model.has(id)) await node.admin.update(id, { tags });
  else await node.register(id, { tags });
  model.set(id, tags);
}

async function expectAgreement(node: TestNode, model: Map<string, string[]>, word: string) {
  const expected = [...model].flatMap(([id, tags]) => (tags.includes(word) ? id : [])).sort();
  const listed = [];
  let cursor: string | undefined;
  do {
    const page = await node.admin.list({ tag: word, limit: 7, cursor });
    listed.push(...ids(page));
    cursor = page.next_cursor;
  } while (cursor);
  expect(listed).toEqual(expected);
  expect(ids(await node.admin.search(word, { limit: 50 })).sort()).toEqual(expected);
}

async function savedBy(node: TestNode) {
  const store = await node.folder.open('read', node.options.mongodb);
  const rows = await collect(scan(store, INDEX_KIND)).finally(() => store.close());
  const { ranges } = JSON.parse(rows.find(({ id }) => id === 'table').json);
  return {
    named: ranges.map(({ key }) => key).sort(),
    stored: rows.flatMap(({ id }) => (id === 'table' ? [] : id)).sort(),
  };
}

it('agrees with the records after every change, across restarts and on every replica', async () => {
  withLimits(TINY);
  const first = await startNode();
  const { data, mongodb } = first.options;
  const nodes = [first, mongodb ? await startNode(first.org, { data, mongodb, clock: first.clock }) : first];
  const model = new Map();
  for (const [count, step] of steps(120).entries()) {
    await apply(nodes[step.at], model, step);
    // Both at once, so that replicas race to save.
    if (count % 3 === 0)
      await Promise.all(nodes.map((node) => expectAgreement(node, model, WORDS[count % 4])));
    if (count % 40 === 20) await first.restart();
  }
  for (const node of nodes) for (const word of WORDS) await expectAgreement(node, model, word);
  const { named, stored } = await savedBy(first);
  expect(named.length).toBeGreaterThan(2);
  expect(stored).toEqual(named);
});

it('ranks the same however its blocks are cut', async () => {
  const [whole, cut] = [await startNode(), await startNode()];
  const fill = async (node) => {
    const model = new Map();
    for (const step of steps(60)) await apply(node, model, step);
    return scores(await node.admin.search('amber cedar', { limit: 5 }));
  };
  const expected = await fill(whole);
  withLimits(TINY);
  expect(await fill(cut)).toEqual(expected);
  expect((await savedBy(cut)).named.length).toBeGreaterThan(1);
});

it('goes on from memory while it cannot be saved', async () => {
  withLimits({ ...TINY, unsavedIndexBytes: 1e6 });
  const node = await startNode();
  const save = vi.spyOn(Storage.prototype, 'save').mockRejectedValue(new Error('The disk is full'));
  const model = new Map();
  try {
    for (const step of steps(30)) await apply(node, model, step);
    await expectAgreement(node, model, 'amber');
    expect(save).toHaveBeenCalled();
  } finally {
    save.mockRestore();
  }
});

it('while it is being built, a search is told how far, and lookups and revocations go on', async () => {
  const node = await startNode();
  for (let at = 0; at < 40; at++) await described(node, `bot-${at}`, 'Reads invoices');
  await node.stop();
  withLimits(TINY);
  const slow = gated();
  const { save } = Storage.prototype;
  const spy = vi.spyOn(Storage.prototype, 'save').mockImplementation(function (...given) {
    return slow.promise.then(() => save.apply(this, given));
  });
  try {
    await node.start();
    expect((await node.admin.revoke('bot-1')).status).toBe('revoked');
    const replies = [];
    node.http('GET', '/v1/search?q=invoices').then((reply) => replies.push(reply));
    await inTime(node.clock, () => replies[0]?.status, 500).toBe(503);
    const [refusal] = replies;
    expect(refusal.body.detail).toMatch(/being built, and is \d+% done/);
    expect(refusal.headers.get('retry-after')).toBe('5');
  } finally {
    slow.resolve();
    spy.mockRestore();
  }
  await expect.poll(() => outcome(node.admin.search('invoices'))).toBe('ok');
  expect((await node.admin.search('invoices', { limit: 50 })).agents).toHaveLength(39);
});

it('holds up no write while it cannot go on, and then gives the right answer', async () => {
  withLimits(TINY);
  const node = await startNode();
  const slow = gated();
  const { save } = Storage.prototype;
  const spy = vi.spyOn(Storage.prototype, 'save').mockImplementation(function (...given) {
    return slow.promise.then(() => save.apply(this, given));
  });
  try {
    for (let at = 0; at < 20; at++) await described(node, `bot-${at}`, 'Reads invoices');
    const early = node.admin.search('invoices', { limit: 50 });
    await expect.poll(() => spy).toHaveBeenCalled();
    // The clock stands still, so a write that waited for the index would never end.
    for (let at = 20; at < 40; at++) await described(node, `bot-${at}`, 'Reads invoices');
    await node.admin.revoke('bot-1');
    slow.resolve();
    expect(ids(await early)).not.toContain('bot-1');
  } finally {
    slow.resolve();
    spy.mockRestore();
  }
  expect((await node.admin.search('invoices', { limit: 50 })).agents).toHaveLength(39);
});
