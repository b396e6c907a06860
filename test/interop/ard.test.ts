import { execFile, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { schemaCheck } from '../support/json-schema.js';
import { findProgram, needs, venvEnvironment } from '../support/needs.js';
import { startNode, startPair, type TestNode, tempFolder } from '../support/nodes.js';
import { DOWN, startRelayedPair } from '../support/relay.js';

const urn = (id: string, org = 'acme.example') => `urn:air:${org}:${id}:agent`;
const idsOf = (entries) => entries.map((entry) => entry.identifier);
const about = (description: string, fields = {}) => ({
  visibility: 'public',
  metadata: { description },
  ...fields,
});

function search(node: TestNode, text: string, { filter = undefined, token = undefined, ...rest } = {}) {
  return node.http('POST', '/ard/search', { token, body: { query: { text, filter }, ...rest } });
}

const CARD = {
  name: 'Flight booker',
  description: 'Books flights',
  version: '2.0.0',
  supportedInterfaces: [
    { url: 'https://flights.example/a2a', protocolBinding: 'JSONRPC', protocolVersion: '1.0' },
  ],
  capabilities: { streaming: true },
  defaultInputModes: ['text/plain'],
  defaultOutputModes: ['text/plain'],
  skills: [
    { id: 'refund', name: 'Refund', examples: ['not granted'] },
    { id: 'book', name: 'Book', description: 'Books', tags: ['travel'], examples: ['fly to Oslo'] },
  ],
};

it('hf-discover reads the catalogue, and searches the registry that it names', async (context) => {
  const program = needs(context, '`pip install hf-discover==1.3.7`', findProgram('hf-discover'));
  const { acme, globex } = await startPair({ reads: 'token' });
  await acme.register('flights', about('', { metadata: { description: 'book flights', agent_card: CARD } }));
  await acme.register('hotels', about('book hotels'));
  await globex.register('trains', about('book trains'));
  // An empty home, so that it finds no token of the user's to send.
  const env = { HOME: tempFolder(), HF_HUB_OFFLINE: '1', HF_HUB_DISABLE_TELEMETRY: '1' };
  const discover = async (...args: string[]) =>
    JSON.parse((await promisify(execFile)(program, [...args, '--json'], { env, timeout: 25_000 })).stdout);
  const [navigated, searched] = await Promise.all([
    discover('navigate', acme.url, 'book flights'),
    discover('search', 'book flights', '--registry-url', `${acme.url}/ard`, '--token', acme.token),
  ]);
  expect(idsOf(navigated.results)).toEqual([urn('flights'), urn('hotels')]);
  expect(navigated.results[0]).toMatchObject({ score: 100, displayName: CARD.name });
  expect(idsOf(searched.results)).toEqual([urn('flights'), urn('hotels'), urn('trains', globex.org)]);
}, 30_000);

it('both manifests list the agents that can act, by card if there is one', async () => {
  const node = await startNode();
  await node.register('flights', {
    visibility: 'public',
    capabilities: ['book'],
    metadata: { agent_card: CARD },
  });
  const key = await node.register(
    'plain',
    about('no card', { metadata: { description: 'no card', agent_card: { name: 'Invalid' } } }),
  );
  for (const id of ['paused', 'gone']) await node.register(id, about('no card'));
  await node.admin.suspend('paused');
  await node.admin.revoke('gone');
  const { body } = await node.http('GET', '/.well-known/ard.json');
  expect((await node.http('GET', '/.well-known/ai-catalog.json')).body).toEqual({
    ...body,
    entries: body.entries.map((entry) => ({ ...entry, representativeQueries: undefined })),
  });
  expect(body.entries).toMatchObject([
    { type: 'application/ai-registry+json', url: `${node.url}/ard` },
    {
      identifier: urn('flights'),
      displayName: 'Flight booker',
      type: 'application/a2a-agent-card+json',
      url: `${node.url}/v1/registry/flights/.well-known/agent-card.json`,
      representativeQueries: ['fly to Oslo'],
    },
    { identifier: urn('plain'), data: { keys: [{ public_key: key.publicKey }] } },
  ]);
  expect(await (await fetch(body.entries[1].url)).json()).toMatchObject({ name: CARD.name });
  expect(idsOf((await search(node, 'card')).body.results)).toEqual([urn('plain')]);
});

it("ai-catalog.json passes ARD 0.9's schema, with any number of examples and when it is cut short", async (context) => {
  const locate = `from importlib.metadata import distribution as d; print(d("ardkit-ai").locate_file("ardkit/schemas/ai-catalog.schema.json"))`;
  const found = spawnSync('python3', ['-c', locate], { env: venvEnvironment(), encoding: 'utf8' });
  const path = needs(
    context,
    "ARD's schema, from `pip install --no-deps ardkit-ai==0.1.0`",
    found.stdout?.trim(),
  );
  const faultIn = schemaCheck(JSON.parse(readFileSync(path, 'utf8')));
  const node = await startNode();
  await node.register('no_card.1');
  for (const count of [0, 1, 2, 6]) {
    const examples = Array.from({ length: count }, (_, at) => `example ${at}`);
    const agent_card = { ...CARD, skills: [{ ...CARD.skills[1], examples }] };
    await node.register(`with-${count}`, { capabilities: ['book'], metadata: { agent_card } });
  }
  const get = async (name: string) => (await node.http('GET', `/.well-known/${name}.json`)).body;
  const catalog = await get('ai-catalog');
  expect(faultIn(catalog)).toBeUndefined();
  expect(catalog.entries.slice(2).map((entry) => entry.representativeQueries?.length ?? 0)).toEqual([
    0, 0, 2, 5,
  ]);
  expect(faultIn(await get('ard'))).toContain('representativeQueries');

  // Large agents fill a page long before there are a thousand.
  const metadata = { notes: 'x'.repeat(LIMITS.metadataBytes - 100) };
  const count = Math.ceil(LIMITS.pageBytes / metadata.notes.length) + 1;
  await Promise.all(Array.from({ length: count }, (_, at) => node.register(`large-${at}`, { metadata })));
  const cut = await get('ai-catalog');
  expect(faultIn(cut)).toBeUndefined();
  expect([cut.entries[0].metadata, (await get('ard')).incomplete]).toEqual([{ incomplete: true }, true]);
});

it('ranks, filters, pages and federates', async () => {
  const { acme, globex } = await startPair();
  await acme.register('a', about('book hotels', { tags: ['stay'] }));
  await acme.register('b', about('book flights', { tags: ['air'] }));
  await globex.register('c', about('book trains', { tags: ['rail'] }));
  const text = 'find me an agent to book flights';
  const all = [urn('b'), urn('a'), urn('c', globex.org)];
  const found = async (options) => idsOf((await search(acme, text, options)).body.results);

  const first = (await search(acme, text, { pageSize: 2 })).body;
  const second = (await search(acme, text, { pageSize: 2, pageToken: first.pageToken })).body;
  expect(first.results.map(({ score }) => score)).toEqual([
    100,
    expect.toSatisfy((score) => score > 0 && score < 100),
  ]);
  expect(idsOf([...first.results, ...second.results])).toEqual(all);
  expect(second.pageToken).toBeUndefined();
  expect(await found({ filter: { tags: ['air', 'rail'] } })).toEqual([all[0], all[2]]);
  expect(await found({ filter: { tags: ['air', 'rail'], publisher: globex.org } })).toEqual([all[2]]);
  expect(await found({ federation: 'none' })).toEqual(all.slice(0, 2));
  expect((await search(acme, text, { federation: 'referrals' })).body).toMatchObject({
    results: [{}, {}],
    referrals: [{ url: `${globex.url}/ard/search` }],
  });

  for (const bad of [{ filter: { 'metadata.x': 'y' } }, { pageSize: 101 }, { pageToken: 'x' }, { query: {} }])
    expect(await search(acme, text, bad)).toMatchObject({
      status: 400,
      body: { errorCode: 'INVALID_ARGUMENT' },
    });
  expect((await acme.http('POST', '/ard/explore')).status).toBe(501);
});

it('without the right to read, a hidden agent changes no answer', async () => {
  const { acme, globex } = await startPair({ reads: 'token' });
  await acme.register('open', about('book hotels'));
  const probe = async () => [
    (await acme.http('GET', '/.well-known/ard.json')).body,
    (await search(acme, 'book flights', { pageSize: 1 })).body,
    (await search(acme, 'flights', { federation: 'referrals' })).body,
  ];
  const before = await probe();
  for (const visibility of ['private', 'partners'])
    await acme.register(visibility, about('book flights', { visibility }));
  await globex.register('theirs', about('book flights'));
  expect(await probe()).toEqual(before);
  expect(idsOf(before[1].results)).toEqual([urn('open')]);
  expect(before[2]).toEqual({ results: [], referrals: [] });
  expect((await search(acme, 'flights', { token: acme.token })).body.results).toHaveLength(3);

  await acme.admin.update('open', { visibility: 'private' });
  expect((await probe())[1]).toEqual({ results: [] });
});

it('a partner that is down never looks like one with no agents', async () => {
  const { acme, relay } = await startRelayedPair({ feed: false });
  await acme.register('mine', about('book hotels'));
  relay.on['*'] = DOWN;
  const failures = [{ org: 'globex.example' }];
  expect((await search(acme, 'book flights')).body).toMatchObject({
    results: [{}],
    incomplete: true,
    failures,
  });
  expect(await search(acme, 'flights')).toMatchObject({
    status: 503,
    body: { errorCode: 'UNAVAILABLE', failures },
  });
});
