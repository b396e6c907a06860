import { expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { type NodeProcess, startProcess } from './node-process.js';

const WORDS = 'alpha bravo charlie delta echo foxtrot golf hotel';

const startCapped = (megabytes: number) =>
  startProcess('acme.example', {
    flags: ['--reads', 'token'],
    wrapper: ['env', `NODE_OPTIONS=--max-old-space-size=${megabytes}`],
  });

async function registerAll(node: NodeProcess, count: number, fields: object) {
  const ids = Array.from({ length: count }, (_, index) => `bot-${index}`);
  for (const agent_id of ids) {
    const entry = { agent_id, owner: 'platform', visibility: 'public', ...fields } as const;
    await node.admin.register(entry, { key: PrivateKey.generate() });
  }
  return ids;
}

it("answers a stranger's eight words over 205 agents of 95 KB, in a heap of 256 MB", async () => {
  const node = await startCapped(256);
  const tags = Array.from({ length: 256 }, (_, index) => `${index}`.padStart(245, '-'));
  // One wide character doubles a record's text in memory. The small values take twenty times theirs once parsed.
  const metadata = { description: `${WORDS} 世`, state: Array(10_600).fill({}) };
  await registerAll(node, 205, { tags, metadata });

  const body = JSON.stringify({ query: { text: WORDS } });
  const { results, incomplete } = await (await node.fetch('/ard/search', { method: 'POST', body })).json();
  expect(results.map(({ score }) => score)).toEqual(Array(10).fill(100));
  expect(incomplete).toBe(true);
});

it('keeps no more of an agent than a stranger is shown, in a heap of 128 MB', async () => {
  const node = await startCapped(128);
  await registerAll(node, 200, { metadata: { description: 'dense', state: Array(10_800).fill({}) } });
  const { entries } = await (await node.fetch('/.well-known/ard.json')).json();
  expect(entries).toHaveLength(201);
});

it('reads and lists agents whose metadata is twenty times larger parsed, in a heap of 128 MB', async () => {
  const node = await startCapped(128);
  const ids = await registerAll(node, 200, { metadata: { state: Array(10_800).fill({}) } });
  for (const id of ids) expect((await node.admin.get(id)).agent_id).toBe(id);

  const listed = [];
  let cursor: string | undefined;
  do {
    const page = await node.admin.list({ limit: 1000, cursor });
    listed.push(...page.agents.map(({ agent_id }) => agent_id));
    cursor = page.next_cursor;
  } while (cursor);
  expect(listed).toEqual(ids.toSorted());
});
