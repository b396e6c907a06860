/** The agents that may rank best, from the index alone. Those that the caller cannot see count for nothing. */
import { HELD_PREFIX } from '../core/agent/filter.js';
import { LIMITS } from '../core/limits.js';
import { coveredBy, covers, intersect, isPattern } from '../core/names/capabilities.js';
import { Corpus } from './bm25.js';
import type { AgentIndex } from './index/agent-index.js';
import type { Block } from './index/block.js';
import type { BlockPart, Groups } from './index/range.js';
import type { TypedName } from './names.js';
import type { Beginning } from './query.js';
import { StemReader } from './stem-reader.js';
import { nameTerm } from './terms.js';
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

/** The words of the index that a beginning stands for. */
export interface Completed {
  stem: number;
  words: string[];
  /** How many agents have the commonest of them. */
  having: number;
}

/** More than any words can score. */
const NAMED = 1e6;

/** The best so far. A tie goes to the earlier ID, so that the result does not depend on how blocks are cut. */
export class Best {
  #held: { id: string; score: number }[] = [];
  #worst = { id: '', score: Number.NEGATIVE_INFINITY };

  constructor(private readonly limit: number) {}

  mayTake(score: number): boolean {
    return score >= this.#worst.score;
  }

  offer(score: number, id: string): void {
    if (!this.mayTake(score) || (score === this.#worst.score && id > this.#worst.id)) return;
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

/** One search's passes over the index. */
export class Candidates {
  readonly #reader: StemReader;
  readonly #checks: ((block: Block, chosen: Uint8Array) => void)[];

  constructor(
    private readonly index: AgentIndex,
    private readonly stems: readonly string[],
    private readonly audience: Audience,
  ) {
    const { share, wanted = [] } = audience;
    // Terms let through some agents that a share hides, or that hold what is wanted only among what it hides.
    const lists =
      !share || share.includes('*') ? [] : [share, ...wanted.map((one) => intersect([one], share))];
    this.#checks = lists.map(keepHolders);
    this.#reader = new StemReader(share);
  }

  async corpus(): Promise<Corpus> {
    const corpus = new Corpus(this.stems.length);
    await this.#eachPart((block, chosen) => {
      const lengths = this.#reader.lengths(block);
      for (let agent = 0; agent < chosen.length; agent++) {
        if (!chosen[agent]) continue;
        corpus.agents += 1;
        corpus.words += lengths[agent] as number;
      }
      for (const [at, stem] of this.stems.entries())
        corpus.having[at] = (corpus.having[at] as number) + this.#having(block, chosen, stem);
    });
    return corpus;
  }

  /**
   * Only words that the caller is shown count towards the bound, and those that are first overall are among the
   * first of each block. So neither hidden text nor the cut of the blocks changes the result.
   */
  async complete(beginnings: readonly Beginning[]): Promise<Completed[]> {
    if (beginnings.length === 0) return [];
    const found = beginnings.map((beginning) => ({ ...beginning, counts: new Map<string, number>() }));
    for await (const parts of this.index.ranges()) {
      for (const part of parts) {
        // Most words begin no other, and then no agent need be looked at.
        let chosen: Uint8Array | undefined;
        for (const { stem, letters, counts } of found) {
          const inBlock = new Map<string, number>();
          for (const words of this.#reader.completions(part.block, letters)) {
            let taken = 0;
            for (const word of words) {
              if (word === this.stems[stem] || word === `${letters}*`) continue;
              chosen ??= this.#select(part) ?? new Uint8Array();
              if (chosen.length === 0) break;
              const having = this.#having(part.block, chosen, word);
              if (having > 0) inBlock.set(word, having);
              if (having > 0 && ++taken === LIMITS.completions) break;
            }
          }
          for (const [word, having] of inBlock) counts.set(word, (counts.get(word) ?? 0) + having);
          if (counts.size > LIMITS.completions)
            for (const word of [...counts.keys()].sort().slice(LIMITS.completions)) counts.delete(word);
        }
      }
    }
    return found
      .filter(({ counts }) => counts.size > 0)
      .map(({ stem, counts }) => ({ stem, words: [...counts.keys()], having: Math.max(...counts.values()) }));
  }

  /** Those that the text may name come first. */
  async byWords(
    corpus: Corpus,
    completed: readonly Completed[],
    name: TypedName,
    limit: number,
  ): Promise<string[]> {
    const best = new Best(limit);
    const whole = this.stems.flatMap((stem, at) =>
      corpus.having[at] ? [{ stem, score: corpus.scorer(at) }] : [],
    );
    const begun = completed.map((one) => ({ ...one, score: corpus.beginningScorer(one.stem) }));
    const named = nameTerm(name.folded);
    let scores = new Float64Array(0);
    await this.#eachPart((block, chosen) => {
      scores = scores.length < block.size ? new Float64Array(2 * block.size) : scores.fill(0, 0, block.size);
      const lengths = this.#reader.lengths(block);
      const add = (agent: number, score: number): void => {
        if (chosen[agent]) scores[agent] = (scores[agent] as number) + score;
      };
      for (const { stem, score } of whole)
        this.#reader.each(block, stem, (agent, count) => {
          if (chosen[agent])
            scores[agent] = (scores[agent] as number) + score(count, lengths[agent] as number);
        });
      for (const { score, ...one } of begun)
        for (const [agent, count] of this.#onlyLonger(block, one))
          add(agent, score(count, lengths[agent] as number));
      const [withId, withName] = [block.ids.placeOf(name.id), block.terms.placeOf(named)];
      if (withId !== undefined) add(withId, 2 * NAMED);
      if (withName !== undefined) block.each(withName, (agent) => add(agent, NAMED));
      for (let agent = 0; agent < chosen.length; agent++)
        if (scores[agent]) offer(best, scores[agent] as number, block, agent);
    });
    return best.ids;
  }

  /** The agents that have a completion and not the word itself, each with the count of its commonest. */
  #onlyLonger(block: Block, { stem, words }: Completed): Map<number, number> {
    const counts = new Map<number, number>();
    for (const word of words)
      this.#reader.each(block, word, (agent, count) =>
        counts.set(agent, Math.max(count, counts.get(agent) ?? 0)),
      );
    if (counts.size > 0)
      this.#reader.each(block, this.stems[stem] as string, (agent) => counts.delete(agent));
    return counts;
  }

  #having(block: Block, chosen: Uint8Array, stem: string): number {
    let having = 0;
    this.#reader.each(block, stem, (agent) => {
      having += chosen[agent] as number;
    });
    return having;
  }

  /**
   * By the signs of the agents' vectors, which is rough. An agent with anything hidden is passed over, since
   * its vector was made from all its text.
   */
  async bySigns({ vector, term }: { vector: Vector; term: string }, limit: number): Promise<string[]> {
    const best = new Best(limit);
    const score = signScorer(vector);
    await this.#eachPart((block, chosen) => {
      const place = block.terms.placeOf(term);
      if (place === undefined) return;
      const { signs, width } = block;
      const hidden = this.#reader.hidden(block);
      block.each(place, (agent) => {
        if (chosen[agent] && !hidden?.[agent]) offer(best, score(signs, agent * width), block, agent);
      });
    });
    return best.ids;
  }

  async #eachPart(visit: (block: Block, chosen: Uint8Array) => void): Promise<void> {
    for await (const parts of this.index.ranges()) {
      for (const part of parts) {
        const chosen = this.#select(part);
        if (chosen) visit(part.block, chosen);
      }
    }
  }

  #select(part: BlockPart): Uint8Array | undefined {
    const chosen = part.select(this.audience.terms);
    if (chosen) for (const check of this.#checks) check(part.block, chosen);
    return chosen;
  }
}

function offer(best: Best, score: number, { ids }: Block, agent: number): void {
  if (best.mayTake(score)) best.offer(score, ids.at(agent));
}
