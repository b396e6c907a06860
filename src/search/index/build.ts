/** Making blocks: from agents' terms, and from other blocks. */
import { Block, PackedLines } from './block.js';

/** One agent, as it waits for its place in a block. */
export interface Indexed {
  id: string;
  /** A line for each term, and after a tab its count if that is not one. One string takes a third of the memory. */
  terms: string;
  /** The signs of its vector, if it has one. */
  signs?: Uint8Array;
}

export function indexed(id: string, counts: ReadonlyMap<string, number>, signs?: Uint8Array): Indexed {
  const lines = Array.from(counts, ([term, count]) => (count === 1 ? term : `${term}\t${count}`));
  return { id, terms: lines.join('\n'), signs };
}

/** A posting is one small integer, so that a list of them sorts quickly. */
const COUNT_BITS = 14;
const MAX_COUNT = 2 ** COUNT_BITS - 1;
const postingOf = (agent: number, count: number): number =>
  (agent << COUNT_BITS) | Math.min(count, MAX_COUNT);

class BlockWriter {
  readonly #terms: string[] = [];
  #bytes = Buffer.allocUnsafe(4096);
  #length = 0;

  /** Terms must come in order, and so must each one's postings. */
  add(term: string, postings: readonly number[]): void {
    if (postings.length === 0) return;
    this.#terms.push(term);
    const most = this.#length + 6 * postings.length + 1;
    if (most > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], 2 * most);
    let previous = -1;
    for (const posting of postings) {
      const agent = posting >> COUNT_BITS;
      const count = posting & MAX_COUNT;
      this.#write(2 * (agent - previous) + (count > 1 ? 1 : 0));
      if (count > 1) this.#write(count);
      previous = agent;
    }
    this.#write(0);
  }

  #write(value: number): void {
    for (; value >= 0x80; value >>= 7) this.#bytes[this.#length++] = value | 0x80;
    this.#bytes[this.#length++] = value;
  }

  finish(agents: readonly Omit<Indexed, 'terms'>[]): Block {
    const width = agents.reduce((most, { signs }) => Math.max(most, signs?.length ?? 0), 0);
    const signs = Buffer.alloc(width * agents.length);
    for (const [at, agent] of agents.entries()) if (agent.signs) signs.set(agent.signs, at * width);
    const postings = Buffer.from(this.#bytes.subarray(0, this.#length));
    return new Block(
      PackedLines.of(agents.map(({ id }) => id)),
      PackedLines.of(this.#terms),
      postings,
      signs,
    );
  }
}

const byId = (a: { id: string }, b: { id: string }): number => (a.id < b.id ? -1 : 1);

export function blockOf(given: Iterable<Indexed>): Block {
  const agents = [...given].sort(byId);
  const lists = new Map<string, number[]>();
  for (const [agent, { terms }] of agents.entries()) {
    for (const line of terms.split('\n')) {
      const tab = line.indexOf('\t');
      const term = tab < 0 ? line : line.slice(0, tab);
      const posting = postingOf(agent, tab < 0 ? 1 : Number(line.slice(tab + 1)));
      if (!lists.get(term)?.push(posting)) lists.set(term, [posting]);
    }
  }
  const writer = new BlockWriter();
  for (const term of [...lists.keys()].sort()) writer.add(term, lists.get(term) as number[]);
  return writer.finish(agents);
}

export const EMPTY = blockOf([]);

interface BlockRow {
  id: string;
  block: Block;
  agent: number;
}

function rowsOf(block: Block): BlockRow[] {
  return Array.from({ length: block.size }, (_, agent) => ({ id: block.ids.at(agent), block, agent }));
}

/** Where both have an agent, `newer` wins. */
export function merge(older: Block, newer: Block): Block {
  const rows = [...rowsOf(newer), ...rowsOf(older)];
  // The sort is stable, so the newer of two comes first.
  rows.sort((a, b) => (a.id === b.id ? 0 : byId(a, b)));
  return rewrite(rows.filter(({ id }, at) => id !== rows[at - 1]?.id));
}

export function halves(block: Block): Block[] {
  const rows = rowsOf(block);
  return [rows.splice(0, rows.length >> 1), rows].map(rewrite);
}

/** A block of just `rows`, made by walking their blocks' terms side by side. */
function rewrite(rows: readonly BlockRow[]): Block {
  const sources = [...new Set(rows.map(({ block }) => block))].map((block) => {
    const numbers = new Int32Array(block.size).fill(-1);
    for (const [number, row] of rows.entries()) if (row.block === block) numbers[row.agent] = number;
    return { block, numbers, place: 0, term: block.terms.at(0) as string | undefined };
  });
  const writer = new BlockWriter();
  for (;;) {
    let first: string | undefined;
    for (const { term } of sources)
      if (term !== undefined && (first === undefined || term < first)) first = term;
    if (first === undefined) break;
    const postings: number[] = [];
    for (const source of sources) {
      if (source.term !== first) continue;
      const { block, numbers } = source;
      const earlier = postings.length;
      block.each(source.place++, (agent, count) => {
        const number = numbers[agent] as number;
        if (number >= 0) postings.push(postingOf(number, count));
      });
      if (earlier > 0) postings.sort((a, b) => a - b);
      source.term = source.place < block.terms.length ? block.terms.at(source.place) : undefined;
    }
    writer.add(first, postings);
  }
  return writer.finish(
    rows.map(({ id, block: { signs, width }, agent }) => ({
      id,
      signs: width > 0 ? signs.subarray(agent * width, (agent + 1) * width) : undefined,
    })),
  );
}
