/** Searches as people type them: a name, the beginning of a word, a word with symbols. */
import { expect, it } from 'vitest';
import { keywordsIn } from '../../src/search/stems.js';
import { spellSymbols } from '../../src/search/symbols.js';
import { inTime } from '../federation/scenes.js';
import { pair, startNode, startPair } from '../support/nodes.js';
import { carded, described, ids, scores, startEmbeddings, withLimits } from './cast.js';

it.for(['words', 'vectors'])(
  'puts an exact ID or name first, with %s, here and from a partner',
  async (how) => {
    const embedding = how === 'vectors' && {
      embeddings: (await startEmbeddings()).url,
      embeddingsModel: 'topics',
    };
    const acme = await startNode('acme.example', { ...embedding });
    const globex = await startNode('globex.example', { clock: acme.clock, ...embedding });
    await pair(acme, globex);
    const wordy = `Tells the weather. ${'And much else besides. '.repeat(20)}`;
    // More than a node puts forward, and each of them fits the words better.
    await Promise.all(
      Array.from({ length: 40 }, (_, at) =>
        described(globex, `a-${at}`, 'Bill desk, the bill desk of Globex'),
      ),
    );
    await carded(globex, 'named', { name: 'Bill Desk', description: wordy });
    await carded(globex, 'z-quiet', { name: 'The Other', description: wordy });
    await carded(acme, 'pretender', { name: 'desk', description: 'Desk' });
    for (const node of [acme, globex]) await described(node, 'desk', wordy);

    const first = async (text, limit = 1, node = acme) => ids(await node.admin.search(text, { limit }));
    for (const text of ['Bill Desk', ' bill-desk ']) {
      expect(await first(text), text).toEqual(['named@globex.example']);
      expect(await first(text, 1, globex), text).toEqual(['named']);
    }
    expect(await first('the other')).toEqual(['z-quiet@globex.example']);
    expect(await first('DESK', 3)).toEqual(['desk', 'desk@globex.example', 'pretender']);
    expect(await first('desk@globex.example')).toEqual(['desk@globex.example']);
    expect(await first('desk@acme.example')).toEqual(['desk']);
    const { body } = await acme.http('POST', '/ard/search', { body: { query: { text: 'Bill Desk' } } });
    expect(body.results[0]).toMatchObject({ displayName: 'named', score: 100 });
    expect(body.results[1].score).toBeLessThan(100);

    // A name gets past no filter, and shows nothing that is hidden.
    expect(ids(await globex.admin.search('desk', { tag: 'none' }))).toEqual([]);
    await globex.admin.update('z-quiet', { visibility: 'private' });
    expect(await first('z-quiet', 250)).not.toContain('z-quiet@globex.example');
  },
);

it('finds a word by its beginning, after the agents that have it whole', async () => {
  const { acme, globex } = await startPair();
  await described(acme, 'ops', 'Runs Kubernetes clusters');
  await described(globex, 'chart', 'Draws the organization, with a forecast of réservations');
  await described(acme, 'tooled', 'Sings', { tools: ['terraform'] });
  await described(acme, 'russian', 'Проверяет счета');
  const found = async (text) => ids(await acme.admin.search(text));
  for (const word of ['kubernetes', 'organization', 'forecast', 'reservations', 'terraform', 'проверяет']) {
    const whole = await found(word);
    expect(whole, word).toHaveLength(1);
    for (let length = 3; length < word.length; length++)
      expect(await found(word.slice(0, length)), word.slice(0, length)).toEqual(whole);
  }
  for (const text of ['ku', 'bernetes', 'kubelet']) expect(await found(text), text).toEqual([]);
  const sentence = 'please mend broken kube nodes before Monday';
  expect(await found(sentence)).toEqual(['ops']);
  await described(globex, 'proxy', 'Runs kube proxies');
  expect(await found('kube')).toEqual(['proxy@globex.example', 'ops']);
  expect(await found(sentence)).toEqual(['proxy@globex.example']);
});

it('with vectors, a beginning outweighs what the model makes of it', async () => {
  const service = await startEmbeddings();
  const node = await startNode('acme.example', { embeddings: service.url, embeddingsModel: 'topics' });
  for (let at = 0; at < 8; at++) await described(node, `a-${at}`, 'Sings');
  await described(node, 'ops', 'Runs Kubernetes');
  await inTime(node.clock, async () => ids(await node.admin.search('kube', { limit: 2 })), 200).toEqual([
    'ops',
    'a-0',
  ]);
});

it.for([1500, 1e6])(
  'bounds a beginning by the words that are shown, in blocks of %d bytes',
  async (bytes) => {
    withLimits({ completions: 2, indexBlockBytes: bytes });
    const { acme, globex } = await startPair();
    await globex.admin.peers.update(acme.org, { share: ['work'] });
    for (const [at, word] of ['kubez', 'kubey', 'kubex', 'kubex'].entries())
      await described(globex, `bot-${at}`, word);
    const before = await acme.admin.search('kube');
    expect(ids(before).sort()).toEqual([1, 2, 3].map((at) => `bot-${at}@globex.example`));
    await described(globex, 'private', 'kubea kubeb', { visibility: 'private' });
    await described(globex, 'unshared', 'kubec kubecc', { capabilities: ['secret'] });
    await described(globex, 'mixed', 'Sings', {
      tools: ['kubef', 'kubeg'],
      capabilities: ['work', 'kubeh', 'kubei'],
    });
    expect(scores(await acme.admin.search('kube'))).toEqual(scores(before));
    expect(ids(await globex.admin.search('kube'))).toEqual(['private']);
  },
);

it('takes a name with symbols as a word', async () => {
  const { acme, globex } = await startPair();
  const texts = { a: 'C', b: 'C++17', c: 'C#', d: 'ASP.NET', e: 'a net', f: 'Node.js', g: 'a node' };
  for (const [id, text] of Object.entries(texts)) await described(globex, `x${id}`, `Mends ${text}.`);
  const wanted = {
    C: 'a',
    'c++': 'b',
    cpp: 'b',
    'C#': 'c',
    '.NET': 'd',
    net: 'e',
    'node.js': 'fg',
    nodejs: 'f',
  };
  for (const [text, letters] of Object.entries(wanted))
    expect(ids(await acme.admin.search(text)), text).toEqual(
      [...letters].map((id) => `x${id}@globex.example`),
    );
});

it.for([
  ['C/C++, F♯ and C#/.NET', 'c cpp fsharp csharp dotnet'],
  ['C++Builder, Notepad++ or Disney+', 'cpp builder notepadpp notepad disneyplus disney'],
  ['Vue.js+React', 'vuejs vue js react'],
  ['R&D, CI/CD, read/write', 'randd r d cicd ci cd read write'],
  ['x+y, issue#12, C#10, .network', 'x y issue 12 csharp 10 network'],
  ['用Ｃ＋＋', '用 cpp'],
])('reads %s', ([text, words]) => {
  expect([...keywordsIn(spellSymbols(text).text).keys()].join(' ')).toBe(words);
});
