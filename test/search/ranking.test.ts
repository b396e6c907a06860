import { describe, expect, it } from 'vitest';
import { resigned, signingKeyOf, withheld } from '../federation/scenes.js';
import { outcome, pair, startNode, startPair } from '../support/nodes.js';
import { DOWN, startRelayedPair } from '../support/relay.js';
import { carded, described, ids, scores } from './cast.js';

it('finds an agent by each part of its card, in both kinds of search', async () => {
  const { acme, globex } = await startPair();
  const skill = {
    id: 'audit',
    name: 'Reconcile',
    description: 'Compares ledgers',
    tags: ['finance'],
    examples: ['Spot duplicates'],
  };
  const lost = { id: 'lost', name: 'Forbidden' };
  await carded(
    globex,
    'bot',
    { name: 'PennyWise', description: 'Checks invoices', skills: [skill, lost] },
    { capabilities: ['audit'] },
  );
  await described(globex, 'other', 'Something else');
  for (const q of ['pennywise', 'invoices', 'reconcile', 'ledgers', 'finance', 'duplicates']) {
    expect(ids(await globex.admin.list({ q })), q).toEqual(['bot']);
    expect(ids(await acme.admin.list({ q, org: '*' })), q).toEqual(['bot@globex.example']);
    expect(ids(await acme.admin.search(q)), q).toEqual(['bot@globex.example']);
  }
  expect(ids(await acme.admin.search('penny'))).toEqual(['bot@globex.example']);
  expect(ids(await globex.admin.search('forbidden'))).toEqual([]);
});

it('finds words in every script', async () => {
  const node = await startNode();
  const texts = {
    chinese: ['帮助客户查询发票状态', '发票', '票', '查询发票'],
    japanese: ['請求書のステータスを確認します', '請求書', 'ステータス'],
    korean: ['고객의 송장을 확인합니다', '송장'],
    thai: ['ตรวจสอบสถานะใบแจ้งหนี้ของลูกค้า', 'ลูกค้า'],
    khmer: ['ខ្ញុំចូលចិត្តអានសៀវភៅ', 'សៀវភៅ'],
    hindi: ['ग्राहक के चालान की जाँच', 'चालान'],
    mixed: ['把PDF转换成文本', 'pdf', '转换'],
  };
  for (const [id, [text]] of Object.entries(texts)) await described(node, id, text);
  for (const [id, [, ...words]] of Object.entries(texts)) {
    for (const q of words) {
      expect(ids(await node.admin.list({ q })), q).toEqual([id]);
      expect(ids(await node.admin.search(q))[0], q).toBe(id);
    }
  }
  expect(ids(await node.admin.list({ q: '票发' }))).toEqual([]);
  await described(node, 'russian', 'Проверяет счета клиентов');
  await described(node, 'french', 'Gère les réservations');
  expect(ids(await node.admin.search('клиент'))).toEqual(['russian']);
  expect(ids(await node.admin.search('reservation'))).toEqual(['french']);
});

it('ranks by stems, rarity and length, and takes the filters', async () => {
  const node = await startNode();
  await described(node, 'exact', 'Translates contracts', { tags: ['legal'] });
  await described(node, 'wordy', 'Translates contracts, and besides books flights, hotels, trains and taxis');
  await described(node, 'common', 'Translation of menus', { tools: ['terminal'] });
  await described(node, 'none', 'This is the one that can do it for you');
  const search = (query = {}) => node.admin.search('Can you translate the contract for me?', query);
  expect(await search()).toMatchObject({ more: false, failures: [] });
  expect(ids(await search())).toEqual(['exact', 'wordy', 'common']);
  expect(await search({ limit: 1 })).toMatchObject({ agents: [{ agent_id: 'exact' }], more: true });
  expect(ids(await search({ tag: 'legal' }))).toEqual(['exact']);
  expect(ids(await search({ tool: 'terminal' }))).toEqual(['common']);
  await node.admin.revoke('exact');
  await node.admin.suspend('wordy', { until: new Date(node.clock.now() + 1000).toISOString() });
  expect(ids(await search())).toEqual(['common']);
  expect(ids(await search({ status: 'revoked' }))).toEqual(['exact']);
  for (const query of ['', 'q=%20', 'q=a&limit=251', 'q=a&cursor=b'])
    expect((await node.http('GET', `/v1/search?${query}`)).status, query).toBe(400);
  expect(await outcome(search({ org: 'nobody.example' }))).toBe('peer_not_trusted');
});

it('what is hidden changes nothing that a partner or a stranger sees', async () => {
  const { acme, globex } = await startPair({ reads: 'token' });
  await globex.admin.peers.update(acme.org, { share: ['open:*'] });
  const skills = (words) => [
    { id: 'open:read', name: 'Read' },
    { id: 'secret:pay', name: 'Pay', description: words },
  ];
  const open = { capabilities: ['open:read'], visibility: 'public' };
  for (let at = 0; at < 35; at++)
    await described(globex, `bot-${at}`, at % 2 ? 'invoices' : `ledgers ${'again '.repeat(at)}`, open);
  await carded(globex, 'mixed', { description: 'invoices', skills: skills('nothing') });
  const stranger = async (text) => {
    const { body } = await globex.http('POST', '/ard/search', { body: { query: { text }, pageSize: 100 } });
    return [body.incomplete, ...body.results.map(({ identifier, score }) => [identifier, score])];
  };
  const seen = async () => {
    const all = [];
    for (const text of ['invoices ledgers', 'payroll'])
      all.push(scores(await acme.admin.search(text, { limit: 30 })), await stranger(text));
    return all;
  };
  const before = await seen();
  expect(before.map(({ length }) => length)).toEqual([30, 36, 0, 1]);

  for (let at = 0; at < 40; at++) {
    const hidden = at % 2 ? { ...open, visibility: 'private' } : { capabilities: ['secret:pay'] };
    await described(globex, `a-${at}`, 'invoices invoices payroll', hidden);
  }
  await globex.admin.update('bot-34', {
    tools: ['payroll', 'invoices'],
    metadata: { description: `ledgers ${'again '.repeat(34)}`, note: 'ledgers payroll' },
  });
  const { agent_card } = (await globex.admin.get('mixed')).metadata;
  await globex.admin.update('mixed', {
    metadata: { agent_card: { ...agent_card, skills: skills('payroll ledgers '.repeat(50)) } },
  });
  expect(await seen()).toEqual(before);
  expect(ids(await globex.admin.search('payroll', { limit: 50 }))).toEqual(
    expect.arrayContaining(['a-1', 'bot-34', 'mixed']),
  );
});

describe('across partners', () => {
  it("ranks everyone's agents together by their text, whatever a partner says of them", async () => {
    const { acme, globex, relay } = await startRelayedPair();
    await described(acme, 'middle', 'Audits invoices and other papers');
    await described(globex, 'best', 'Audits freight invoices');
    await described(globex, 'worst', 'Audits kitchens');
    const honest = await acme.admin.search('audit freight invoices');
    expect(ids(honest)).toEqual(['best@globex.example', 'middle', 'worst@globex.example']);
    relay.on.search = resigned(await signingKeyOf(globex), ({ agents }) => {
      agents.reverse()[0].score = 1000;
    });
    expect(scores(await acme.admin.search('audit freight invoices'))).toEqual(scores(honest));
    await acme.admin.suspend('best@globex.example');
    expect(ids(await acme.admin.search('freight'))).toEqual([]);
  });

  it('names a partner that failed, and never says that there is none when it does not know', async () => {
    const { acme, relay } = await startRelayedPair();
    await described(acme, 'mine', 'Audits invoices');
    relay.on.search = DOWN;
    expect(await acme.admin.search('invoices')).toMatchObject({
      agents: [{ agent_id: 'mine' }],
      failures: [{ org: 'globex.example', code: 'peer_unavailable' }],
    });
    expect(await outcome(acme.admin.search('weather'))).toBe('peer_unavailable');
  });

  it('leaves out an agent that is revoked while a slow partner is awaited', async () => {
    const { acme, globex, relay, clock } = await startRelayedPair();
    const initech = await startNode('initech.example', { clock });
    await pair(acme, initech);
    for (const node of [acme, globex, initech]) await described(node, 'bot', 'Audits invoices');
    const { intercept, reached, release } = withheld();
    relay.on.search = intercept;
    const found = acme.admin.search('invoices');
    await reached;
    for (const node of [acme, initech]) await node.admin.revoke('bot', {}, { confirm: true });
    release();
    expect(ids(await found)).toEqual(['bot@globex.example']);
  });
});
