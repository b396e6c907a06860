/** How well a search across two nodes finds the tool that a query asks for. The data is MetaTool's. */
import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { PrivateKey } from '../../dist/client/index.js';
import { check, type Figure } from '../rig/measure.js';
import { pair } from '../rig/nodes.js';
import { KEPT } from '../rig/population.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import { embeddingFlags, untilEmbedded } from './search.js';

const DATA = resolve(process.env.AGENT_REGISTRY_BENCH_SEARCH ?? join(KEPT, '../../../shared/search'));
const MODEL = 'Xenova/all-MiniLM-L6-v2';

function rowsOf<Row>(file: string): Row[] {
  const lines = readFileSync(join(DATA, file), 'utf8').trim().split('\n');
  return lines.map((line) => JSON.parse(line));
}

async function judge(rig: Rig, count: number, flags: string[]): Promise<number> {
  const tools = rowsOf<{ tool: string; description: string }>('tools.jsonl');
  const queries = rowsOf<{ query: string; tool: string }>('queries.jsonl').slice(0, count);
  const [home, partner] = [
    await rig.serve(rig.scratch(), { flags }),
    await rig.serve(rig.scratch(), { org: 'globex.example', flags }),
  ];
  await pair(home, partner);
  for (const [side, node] of [home, partner].entries()) {
    const own = tools.filter((_, at) => at % 2 === side);
    for (const [at, { tool: name, description }] of own.entries()) {
      const agent_card = { name, description, url: 'https://tools.example/a2a' };
      const entry = { agent_id: `a${at}`, owner: 'ops', metadata: { agent_card } };
      await node.admin.register(entry, { key: PrivateKey.generate() });
    }
    if (flags.length > 0) await untilEmbedded(node, own.length);
  }

  let gain = 0;
  for (const { query, tool } of queries) {
    const { agents, failures, notes } = await home.admin.search(query);
    check(failures.length === 0 && !notes, 'A search fell short.');
    const right = agents.find(({ metadata }) => (metadata.agent_card as { name: string }).name === tool);
    // A tie counts against the right answer.
    const rank = right ? agents.filter(({ score }) => score >= right.score).length : Number.POSITIVE_INFINITY;
    if (rank <= 5) gain += 1 / Math.log2(rank + 1);
  }
  return gain / queries.length;
}

export async function relevance(rig: Rig, { searches }: Sizes): Promise<Figure[]> {
  if (!existsSync(DATA)) {
    console.error(
      `Skipped relevance: there is no ${DATA}. AGENT_REGISTRY_BENCH_SEARCH names another folder.`,
    );
    return [];
  }
  const row = async (work: string, flags: string[], atLeast: number): Promise<Figure> => ({
    work,
    value: await judge(rig, searches.judged, flags),
    unit: 'nDCG@5',
    target: { atLeast },
  });
  const byWords = await row('Relevance by words', [], 0.55);
  if (!existsSync(join(KEPT, 'node_modules/@huggingface/transformers'))) {
    console.error(
      'Skipped the model. Run: npm install --prefix bench/.data --ignore-scripts @huggingface/transformers@4',
    );
    return [byWords];
  }
  return [byWords, await row('Relevance with all-MiniLM-L6-v2', await embeddingFlags(rig, MODEL), 0.72)];
}
