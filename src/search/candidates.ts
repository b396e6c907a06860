/** The agents that may rank best, from the index alone. Those that the caller cannot see count for nothing. */
import { HELD_PREFIX } from '../core/agent/filter.js';
import { coveredBy, covers, intersect, isPattern } from '../core/names/capabilities.js';
import { Corpus } from './bm25.js';
import type { AgentIndex } from './index/agent-index.js';
import type { Block } from './index/block.js';
import type { Groups } from './index/range.js';
import { homeTerm, LENGTH, sharedPrefix } from './terms.js';
import { signScorer, type Vector } from './vector.js';

/** Who searches. */
export interface Audience {
  /** The agents that it can see and has asked about. */
  terms: Groups;
  /** For a partner or a stranger, the capabilities that it is shown. */
  share?: readonly string[];
  /** The capabilities that it has asked for. */
  wanted?: readonly string[];
}

/** The best so far. A tie goes to the earlier ID, so that the result does not depend on how blocks are cut. */
export class Best {
  #held: { id: string; score: number }[] = [];
  #worst = { id: '', score: Number.NEGATIVE_INFINITY };

  constructor(private readonly limit: number) {}

  offer(score: number, idOf: () => string): void {
    if (score < this.#worst.score) return;
    const id = idOf();
    if (score === this.#worst.score && id > this.#worst.id) return;
    if (this.#held.push({ id, score }) >= 2 * this.limit) this.#trim();
  }

  get ids(): string[] {
    this.#trim();
    return this.#held.map(({ id }) => id);
  }

  #trim(): void {
    this.#held = this.#held.sort((a, b) => b.score - a.score || (a.id < b.id ? -1 : 1)).slice(0, this.limit);
    this.#worst = this.#held[this.limit - 1] ?? this.#worst;
  }
}

/** Reads a block's stems as an audience sees them. */
class Reader {
  /** Undefined if every capability is shown. */
  readonly #isShown: ((capability: string) => boolean) | undefined;
  readonly #isHome: boolean;

  constructor({ share }: Audience) {
    this.#isHome = !share;
    this.#isShown = !share || share.includes('*') ? undefined : coveredBy(share);
  }

  /** How often each agent has `stem`, in the text that is shown or in that which is not. Undefined if none has. */
  counts(block: Block, stem: string, shown = true): Uint32Array | undefined {
    const { terms } = block;
    const prefix = sharedPrefix(stem);
    let counts: Uint32Array | undefined;
    const count = (place: number): void => {
      counts ??= new Uint32Array(block.size);
      const sums = counts;
      block.each(place, (agent, times) => {
        sums[agent] = (sums[agent] as number) + times;
      });
    };
    for (let place = terms.seek(prefix), end = terms.seek(`${prefix}\x7f`); place < end; place++) {
      const capability = this.#isShown && terms.at(place).slice(prefix.length);
      if ((!capability || this.#isShown?.(capability)) === shown) count(place);
    }
    const home = this.#isHome && shown ? terms.placeOf(homeTerm(stem)) : undefined;
    if (home !== undefined) count(home);
    return counts;
  }

  /** Above zero for each agent that has some capability or skill hidden. */
  hidden(block: Block): Uint32Array | undefined {
    return this.#isShown && this.counts(block, LENGTH, false);
  }
}

/** Unchooses the agents that hold nothing which overlaps `allowed`. */
function keepHolders(allowed: readonly string[]): (block: Block, chosen: Uint8Array) => void {
  const isCovered = coveredBy(allowed);
  return (block, chosen) => {
    const { terms } = block;
    const holds = new Uint8Array(block.size);
    for (let place = terms.seek(HELD_PREFIX), end = terms.seek(`${HELD_PREFIX}\x7f`); place < end; place++) {
      const held = terms.at(place).slice(HELD_PREFIX.length);
      if (isCovered(held) || (isPattern(held) && allowed.some((name) => covers(held, name))))
        block.each(place, (agent) => {
          holds[agent] = 1;
        });
    }
    for (let agent = 0; agent < holds.length; agent++) if (!holds[agent]) chosen[agent] = 0;
  };
}

async function* selected(
  index: AgentIndex,
  { terms, share, wanted = [] }: Audience,
  work: number,
): AsyncGenerator<{ block: Block; chosen: Uint8Array }> {
  // Terms let through some agents that a share hides, or that hold what is wanted only among what it hides.
  const lists = !share || share.includes('*') ? [] : [share, ...wanted.map((one) => intersect([one], share))];
  const checks = lists.map(keepHolders);
  for await (const parts of index.ranges(terms.flat().length + work + STEM_WORK * lists.flat().length)) {
    for (const part of parts) {
      const chosen = part.select(terms);
      if (!chosen) continue;
      for (const check of checks) check(part.block, chosen);
      yield { block: part.block, chosen };
    }
  }
}

/** For the index's pacer: counting a stem takes as long as looking up this many terms. */
const STEM_WORK = 32;

export async function corpusOf(
  index: AgentIndex,
  stems: readonly string[],
  audience: Audience,
): Promise<Corpus> {
  const reader = new Reader(audience);
  const corpus = new Corpus(stems.length);
  for await (const { block, chosen } of selected(index, audience, STEM_WORK * stems.length)) {
    corpus.agents += sumOf(chosen, chosen, 1);
    corpus.words += sumOf(reader.counts(block, LENGTH), chosen, Number.POSITIVE_INFINITY);
    for (const [at, stem] of stems.entries())
      corpus.having[at] = (corpus.having[at] as number) + sumOf(reader.counts(block, stem), chosen, 1);
  }
  return corpus;
}

/** Of the chosen agents' values, each counted up to `most`. */
function sumOf(values: ArrayLike<number> | undefined, chosen: Uint8Array, most: number): number {
  let sum = 0;
  if (values)
    for (let at = 0; at < chosen.length; at++) if (chosen[at]) sum += Math.min(values[at] as number, most);
  return sum;
}

export async function bestByWords(
  index: AgentIndex,
  stems: readonly string[],
  audience: Audience,
  corpus: Corpus,
  limit: number,
): Promise<string[]> {
  const reader = new Reader(audience);
  const best = new Best(limit);
  const scorers = stems.flatMap((stem, at) =>
    corpus.having[at] ? [{ stem, score: corpus.scorer(at) }] : [],
  );
  if (scorers.length === 0) return [];
  for await (const { block, chosen } of selected(index, audience, STEM_WORK * scorers.length)) {
    const scores = new Float64Array(block.size);
    let lengths: Uint32Array | undefined;
    for (const { stem, score } of scorers) {
      const counts = reader.counts(block, stem);
      if (!counts) continue;
      lengths ??= reader.counts(block, LENGTH);
      for (let agent = 0; agent < counts.length; agent++) {
        const count = counts[agent] as number;
        if (count > 0 && chosen[agent])
          scores[agent] = (scores[agent] as number) + score(count, lengths?.[agent] ?? 0);
      }
    }
    offerAll(best, block, (agent) => scores[agent] || undefined);
  }
  return best.ids;
}

/**
 * By the signs of the agents' vectors, which is rough. An agent with anything hidden is passed over, since
 * its vector was made from all its text.
 */
export async function nearBySigns(
  index: AgentIndex,
  { vector, term }: { vector: Vector; term: string },
  audience: Audience,
  limit: number,
): Promise<string[]> {
  const reader = new Reader(audience);
  const best = new Best(limit);
  const score = signScorer(vector);
  for await (const { block, chosen } of selected(
    index,
    { ...audience, terms: [...audience.terms, [term]] },
    STEM_WORK,
  )) {
    const { signs, width } = block;
    const hidden = reader.hidden(block);
    offerAll(best, block, (agent) =>
      chosen[agent] && !hidden?.[agent] ? score(signs, agent * width) : undefined,
    );
  }
  return best.ids;
}

function offerAll(best: Best, { size, ids }: Block, scoreOf: (agent: number) => number | undefined): void {
  let agent = 0;
  const idOf = (): string => ids.at(agent);
  for (; agent < size; agent++) {
    const score = scoreOf(agent);
    if (score !== undefined) best.offer(score, idOf);
  }
}
