import { expect, it, onTestFinished, vi } from 'vitest';
import { eachWord } from '../../src/core/encoding/words.js';
import { Disclosure } from '../../src/federation/serve/disclosure.js';
import { Ranges } from '../../src/search/index/ranges.js';
import { inTime } from '../federation/scenes.js';
import { meterTurns } from '../store/turns.js';
import { startNode, startPair } from '../support/nodes.js';
import { carded, described, ids, scores, startEmbeddings, withLimits } from './cast.js';

const many = (length: number, word = 'w') => Array.from({ length }, (_, at) => `${word}${at}`).join(' ');

it.for([
  ['open:re*', 'open:secret', undefined],
  ['open:read', 'open:wr*', undefined],
  ['open:read', ['open:secret', 'other'], 'open:*'],
])('under the share %s, agents that hold %s crowd out nothing', async ([share, held, capability]) => {
  const { acme, globex } = await startPair();
  await globex.admin.peers.update(acme.org, { share: [share, 'other'] });
  await described(globex, 'shown', 'Reads invoices and many other papers', { capabilities: ['open:read'] });
  // More than the index names for one search.
  const crowd = Array.from({ length: 151 }, (_, at) => `bot-${at}`);
  await Promise.all(crowd.map((id) => described(globex, id, 'invoices', { capabilities: [held].flat() })));
  expect(ids(await acme.admin.search('invoices', { capability }))).toEqual(['shown@globex.example']);
});

it('the size of what is hidden does not shorten an answer', async () => {
  const { acme, globex } = await startPair();
  withLimits({ peerPayloadBytes: 64 * 1024 });
  for (const id of ['a', 'b', 'c']) await described(globex, id, 'invoices');
  const seen = async () => {
    const found = await acme.admin.search('invoices');
    return [scores(found), found.more, ids(await acme.admin.list({ org: globex.org }))];
  };
  const before = await seen();
  for (const id of ['a', 'b', 'c'])
    await globex.admin.update(id, { metadata: { description: 'invoices', note: 'x'.repeat(20_000) } });
  expect(await seen()).toEqual(before);
});

it("hidden words do not crowd a card's out of a partner's list", async () => {
  const { acme, globex } = await startPair();
  await carded(globex, 'bot', { skills: [{ id: 'audit', name: 'Reconcile' }] });
  const { metadata } = await globex.admin.get('bot');
  await globex.admin.update('bot', { metadata: { ...metadata, note: many(1100) } });
  expect(ids(await acme.admin.list({ org: '*', q: 'reconcile' }))).toEqual(['bot@globex.example']);
});

it('a list finds what release 1 found in and after a long Chinese description', async () => {
  const node = await startNode();
  const text = String.fromCharCode(...Array.from({ length: 600 }, (_, at) => 0x4e00 + at));
  await described(node, 'bot', `${text}，发票`, { tags: ['finance'] });
  for (const q of ['finance', '发票']) expect(ids(await node.admin.list({ q })), q).toEqual(['bot']);
  for (const q of ['weather', '!']) expect(ids(await node.admin.list({ q })), q).toEqual([]);
});

it('a partner that sends `q` with a ranked search cannot probe hidden words', async () => {
  const { acme, globex } = await startPair();
  const { search } = Disclosure.prototype;
  const spy = vi.spyOn(Disclosure.prototype, 'search').mockImplementation(function (org, question, signal) {
    return search.call(this, org, { ...question, filter: { q: 'papers' } }, signal);
  });
  onTestFinished(() => spy.mockRestore());
  await described(globex, 'shown', 'Reads invoices and many other papers');
  const metadata = { description: 'invoices', note: 'papers' };
  for (let at = 0; at < 151; at++) await globex.register(`bot-${at}`, { metadata });
  expect(ids(await acme.admin.search('invoices'))).toHaveLength(10);
});

it('reads one long text in a turn, and no more of it than twice its length', async () => {
  const long = '\ufdfa'.repeat(10_900);
  expect([...eachWord(long)].join('').length).toBeLessThan(3 * long.length);
  const node = await startNode();
  for (let at = 0; at < 6; at++) await described(node, `bot-${at}`, long);
  const added = meterTurns(1);
  const { add } = Ranges.prototype;
  const spy = vi.spyOn(Ranges.prototype, 'add').mockImplementation(function (change) {
    added.add(1);
    return add.call(this, change);
  });
  onTestFinished(() => spy.mockRestore());
  await node.admin.list({ tag: 'none' });
  expect([added.total, added.most]).toEqual([6, 1]);
});

it('texts that the embedding service refuses hold up no other agent', async () => {
  const service = await startEmbeddings();
  service.refused = 'Refused';
  const node = await startNode('acme.example', { embeddings: service.url, embeddingsModel: 'topics' });
  for (const id of ['a', 'b', 'c', 'd']) await described(node, id, 'Refused');
  await described(node, 'clerk', 'Checks invoices');
  await inTime(node.clock, async () => ids(await node.admin.search('my bill')), 200).toEqual(['clerk']);
});
