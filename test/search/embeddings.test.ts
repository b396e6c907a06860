import { expect, it } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { inTime } from '../federation/scenes.js';
import { outcome, pair, startNode } from '../support/nodes.js';
import { gated } from '../support/relay.js';
import { carded, described, ids, startEmbeddings, withLimits } from './cast.js';

async function start(options = {}) {
  const service = await startEmbeddings();
  const embedding = { embeddings: service.url, embeddingsModel: 'topics', embeddingsKey: 'the-key' };
  const node = await startNode('acme.example', { ...embedding, ...options });
  await described(node, 'clerk', 'Checks invoices');
  await described(node, 'forecaster', 'Tells the weather');
  const finds = (text, at = node) => inTime(node.clock, async () => ids(await at.admin.search(text)), 200);
  return { service, node, finds, embedding };
}

it('finds by meaning, embeds a text once, and keeps vectors out of the log', async () => {
  withLimits({ indexBlockBytes: 600 });
  const { service, node, finds } = await start();
  await finds('do I need an umbrella').toEqual(['forecaster']);
  await finds('my bill').toEqual(['clerk']);
  expect([...service.keys]).toEqual(['Bearer the-key']);
  expect((await node.entries()).map(({ registry_action }) => registry_action).slice(-2)).toEqual([
    'register',
    'register',
  ]);

  await node.admin.update('clerk', { tools: ['terminal'] });
  await node.restart();
  await finds('my bill').toEqual(['clerk']);
  expect(service.texts.filter((text) => text.includes('Checks invoices'))).toHaveLength(1);

  await node.admin.update('clerk', { metadata: { description: 'Translates' } });
  await finds('say it in French').toEqual(['clerk']);
  await finds('my bill').toEqual([]);
  await node.restart({ embeddingsModel: 'mirrored' });
  await finds('do I need an umbrella').toEqual(['forecaster']);
});

it.for([
  ['an error', (response) => response.writeHead(500).end('the-key')],
  ['a page', (response) => response.end('<html>')],
  ['no vectors', (response) => response.end('{"data":[]}')],
  ['words for numbers', (response) => response.end('{"data":[{"embedding":["1"]}]}')],
  ['nothing', () => {}],
])('goes on by words, and says so, when the service answers %s', async ([, answer]) => {
  const { service, node, finds } = await start();
  service.answer = answer;
  const found = [];
  node.admin.search('invoices').then((result) => found.push(result));
  await inTime(node.clock, () => found[0]).toMatchObject({
    agents: [{ agent_id: 'clerk' }],
    notes: ['The embedding service failed, so these are ranked by words alone.'],
  });
  service.answer = undefined;
  await finds('my bill').toEqual(['clerk']);
});

it('leaves one call open while a cold model loads, and not for ever', async () => {
  const { service, node, finds } = await start();
  await finds('my bill').toEqual(['clerk']);
  await finds('rain').toEqual(['forecaster']);
  const calls = [];
  service.answer = (response) => calls.push(response);
  const giveUp = async (text) => {
    const { length } = calls;
    const found = node.admin.search(text);
    await expect.poll(() => calls.length).toBe(length + 1);
    node.clock.advance(LIMITS.embeddingMs);
    expect((await found).notes).toHaveLength(1);
    node.clock.advance(LIMITS.embeddingRetryMs);
  };
  const open = () => expect.poll(() => calls.map(({ closed }) => !closed));
  await giveUp('wages');
  await giveUp('French');
  await open().toEqual([true, false]);
  node.clock.advance(LIMITS.embeddingLoadMs);
  await open().toEqual([false, false]);
  await giveUp('salary');
  await giveUp('language');
  await open().toEqual([false, false, true, false]);
  await node.stop();
  await open().toEqual([false, false, false, false]);
});

it.for([
  ['seconds', () => '60', 60_000],
  ['a date', (now) => new Date(now + 60_000).toUTCString(), 60_000],
  ['a year', () => '31536000', LIMITS.embeddingRetryAfterMs],
])('makes no call during a Retry-After of %s, up to its bound', async ([, header, ms]) => {
  const { service, node, finds } = await start();
  await finds('my bill').toEqual(['clerk']);
  await finds('rain').toEqual(['forecaster']);
  let calls = 0;
  service.answer = (response) => {
    calls += 1;
    response.writeHead(429, { 'retry-after': header(node.clock.now()) }).end();
  };
  await node.admin.search('wages');
  // The background has work to do as well.
  await described(node, 'payer', 'Runs payroll');
  for (const step of [LIMITS.sweepMs, ms - 3 * LIMITS.sweepMs]) {
    node.clock.advance(step);
    expect(await node.admin.search('payroll')).toMatchObject({
      agents: [{ agent_id: 'payer' }],
      notes: [expect.any(String)],
    });
  }
  expect(calls).toBe(1);
  service.answer = undefined;
  node.clock.advance(LIMITS.embeddingRetryMs);
  await finds('wages').toEqual(['payer']);
});

it('cuts a text that is too long for the model', async () => {
  const { service, node, finds } = await start();
  service.longest = 300;
  await described(node, 'wordy', `Runs payroll. ${'And so on. '.repeat(300)}`);
  await finds('wages').toEqual(['wordy']);
});

it("ranks a partner's agents by meaning, but never by the meaning of a skill that it hides", async () => {
  const { node: acme, finds, embedding, service } = await start();
  const globex = await startNode('globex.example', { clock: acme.clock, ...embedding });
  await pair(acme, globex);
  await globex.admin.peers.update(acme.org, { share: ['open:*'] });
  const skill = (id, description) => ({ id, name: 'Skill', description });
  await carded(globex, 'open', { skills: [skill('open:a', 'Runs payroll')] });
  await carded(globex, 'mixed', { skills: [skill('open:a', 'Sings'), skill('secret:a', 'Runs payroll')] });
  await finds('wages', globex).toEqual(['mixed', 'open']);
  await finds('wages').toEqual(['open@globex.example']);

  // Revoked while this node waits for a vector of the partner's text.
  await carded(globex, 'late', { skills: [skill('open:a', 'Translates')] });
  await finds('French', globex).toEqual(['late']);
  await acme.admin.search('French', { org: acme.org });
  const [asked, revoked] = [gated(), gated()];
  service.answer = async (response) => {
    service.answer = undefined;
    asked.resolve();
    await revoked.promise;
    response.end(JSON.stringify({ data: [{ embedding: [0, 0, 1, 0, 0] }] }));
  };
  const found = acme.admin.search('French');
  await asked.promise;
  await globex.admin.revoke('late', {}, { confirm: true });
  revoked.resolve();
  expect(ids(await found)).toEqual([]);
});

it('refuses half a configuration', async () => {
  const given = [
    { embeddings: 'http://127.0.0.1:1' },
    { embeddingsModel: 'm' },
    { embeddings: 'localhost:11434', embeddingsModel: 'm' },
    { embeddings: 'http://user:secret@127.0.0.1:1', embeddingsModel: 'm' },
    { embeddings: 'http://127.0.0.1:1', embeddingsModel: 'm'.repeat(LIMITS.nameLength + 1) },
  ];
  for (const options of given)
    expect(await outcome(startNode('acme.example', options))).toBe('invalid_config');
});
