/** How well a search across two nodes finds the tool that a query asks for. The data is MetaTool's. */
import { hash } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { stemmer } from '@orama/stemmers/english';
import stopword from 'stopword';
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

interface Tool {
  tool: string;
  description: string;
}

interface Query {
  query: string;
  /** The right answer. */
  tool: string;
}

type Search = (query: string) => Promise<{ tool: string; score: number }[]>;

/** About half of the tools, with all their queries. Tune on the others, and read this figure only afterwards. */
const isHeldOut = ({ tool }: Query): boolean => hash('sha256', tool, 'buffer').readUInt8() % 2 === 1;

async function ndcg(search: Search, queries: readonly Query[]): Promise<number> {
  let gain = 0;
  for (const { query, tool } of queries) {
    const found = await search(query);
    const right = found.find((one) => one.tool === tool);
    // A tie counts against the right answer.
    const rank = right ? found.filter(({ score }) => score >= right.score).length : Number.POSITIVE_INFINITY;
    if (rank <= 5) gain += 1 / Math.log2(rank + 1);
  }
  return gain / queries.length;
}

const wordsIn = (text: string): string[] =>
  stopword.removeStopwords(text.toLowerCase().match(/[a-z0-9]+/g) ?? []);

/** BM25 over names and descriptions, with stop words and Porter stems. It shares no code with the node. */
function plainBm25(tools: readonly Tool[]): Search {
  const texts = tools.map(({ tool, description }) => wordsIn(`${tool} ${description}`).map(stemmer));
  const average = texts.flat().length / texts.length;
  return async (query) => {
    const weights = [...new Set(wordsIn(query).map(stemmer))].map((stem) => {
      const having = texts.filter((text) => text.includes(stem)).length;
      return { stem, weight: Math.log(1 + (texts.length - having + 0.5) / (having + 0.5)) };
    });
    return texts.map((text, at) => ({
      tool: (tools[at] as Tool).tool,
      score: weights.reduce((sum, { stem, weight }) => {
        const count = text.filter((one) => one === stem).length;
        return sum + (weight * count * 2.2) / (count + 1.2 * (0.25 + (0.75 * text.length) / average));
      }, 0),
    }));
  };
}

/** For each tool, the first five letters of a longer word of its description, if no other tool has them. */
function beginningsOf(tools: readonly Tool[]): Query[] {
  const texts = tools.map(({ tool, description }) => `${tool} ${description}`.toLowerCase());
  return tools.flatMap(({ tool, description }) => {
    const query = wordsIn(description)
      .filter((word) => word.length >= 8)
      .map((word) => word.slice(0, 5))
      .find((beginning) => texts.filter((text) => text.includes(beginning)).length === 1);
    return query ? { query, tool } : [];
  });
}

async function acrossTwoNodes(rig: Rig, tools: readonly Tool[], flags: string[]): Promise<Search> {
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
  return async (query) => {
    const { agents, failures, notes } = await home.admin.search(query);
    check(failures.length === 0 && !notes, 'A search fell short.');
    return agents.map(({ metadata, score }) => ({
      tool: (metadata.agent_card as { name: string }).name,
      score,
    }));
  };
}

export async function relevance(rig: Rig, { searches }: Sizes): Promise<Figure[]> {
  if (!existsSync(DATA)) {
    console.error(
      `Skipped relevance: there is no ${DATA}. AGENT_REGISTRY_BENCH_SEARCH names another folder.`,
    );
    return [];
  }
  const tools = rowsOf<Tool>('tools.jsonl');
  const queries = rowsOf<Query>('queries.jsonl').slice(0, searches.judged);
  const [heldOut, tuning] = [queries.filter(isHeldOut), queries.filter((query) => !isHeldOut(query))];
  const names = tools.slice(0, searches.judged).map(({ tool }) => ({ query: tool, tool }));
  const beginnings = beginningsOf(tools).slice(0, searches.judged);
  const plain = plainBm25(tools);
  const rows = async (how: string, flags: string[], atLeast: number): Promise<Figure[]> => {
    const search = await acrossTwoNodes(rig, tools, flags);
    const row = async (what: string, asked: Query[], target?: Figure['target']): Promise<Figure> => ({
      work: `Relevance ${how}, ${asked.length} ${what}`,
      value: await ndcg(search, asked),
      unit: 'nDCG@5',
      baseline: { name: 'plain stemmed BM25', value: await ndcg(plain, asked) },
      target,
    });
    return [
      await row('held-out queries', heldOut, { atLeast }),
      await row('queries for tuning', tuning),
      await row('exact names', names, { atLeast: 1 }),
      await row('beginnings of words', beginnings),
    ];
  };
  // Each target is the held-out figure that has been reached, rounded down, so that a fall shows.
  const byWords = await rows('by words', [], 0.64);
  if (!existsSync(join(KEPT, 'node_modules/@huggingface/transformers'))) {
    console.error(
      'Skipped the model. Run: npm install --prefix bench/.data --ignore-scripts @huggingface/transformers@4',
    );
    return byWords;
  }
  return [...byWords, ...(await rows('with all-MiniLM-L6-v2', await embeddingFlags(rig, MODEL), 0.78))];
}
