/** A search in plain words: the index names candidates, and their text, as the caller sees it, ranks them. */
import { CAN_ACT_TERMS, type Filter, termsFor } from '../core/agent/filter.js';
import { takePage } from '../core/api/paging.js';
import type { AgentView, RankedAgent, SearchResult } from '../core/api/replies.js';
import { messageOf } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Logger } from '../core/ports/logger.js';
import { type Clock, withDeadline } from '../core/time/clock.js';
import { Pacer } from '../store/pacer.js';
import { Corpus } from './bm25.js';
import { type Audience, Best, Candidates } from './candidates.js';
import type { AgentIndex } from './index/agent-index.js';
import { liftNamed, TypedName } from './names.js';
import { passagesOf, summaryOf } from './passages.js';
import { type Beginning, QueryWords } from './query.js';
import { stemsIn } from './stems.js';
import { cosine, type Vector } from './vector.js';
import type { Vectors } from './vectors.js';

/** With vectors, the score is the cosine plus this much of the BM25 score. */
const WORDS_SHARE = 0.02;
/** The same for a short text's unfinished word, which means little to a model. */
const FRAGMENT_SHARE = 0.2;
/** The fewest that each way of searching puts forward, since the other may lift one of them. */
export const FEWEST_CANDIDATES = 30;
/** More are named than are wanted: signs are rough, and a record can fail a filter that its terms passed. */
const SPARE = 4;

export class Ranking {
  readonly pacer = new Pacer();
  #retryAt = Number.NEGATIVE_INFINITY;

  constructor(
    readonly index: AgentIndex,
    readonly vectors: Vectors | undefined,
    private readonly clock: Clock,
    private readonly logger: Logger,
  ) {}

  async begin(text: string, signal: AbortSignal): Promise<Inquiry> {
    const inquiry = new Inquiry(this, text, signal);
    await inquiry.embed();
    return inquiry;
  }

  /** Undefined if the service fails. It is then left alone for a while, so that not every search waits for it. */
  async tryVectors<T>(
    ms: number,
    stop: AbortSignal,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T | undefined> {
    const { clock, logger } = this;
    if (clock.monotonic() < this.#retryAt) return undefined;
    try {
      return await withDeadline(clock, ms, stop, work);
    } catch (error) {
      if (stop.aborted) return undefined;
      this.#retryAt = clock.monotonic() + LIMITS.embeddingRetryMs;
      logger.warn({ error: messageOf(error) }, 'search goes on by words');
      return undefined;
    }
  }
}

interface FoundAgents {
  agents: readonly AgentView[];
  /** Set if there were more. */
  stoppedAt?: string | undefined;
}

/** What ranking needs of one agent. Each list has an item for each stem of the query. */
interface AgentText {
  counts: number[];
  /** Where it lacks the stem, the count of its commonest word that begins as the query's does. */
  longer: number[];
  length: number;
  summary: string;
}

/** One search: `candidates`, and then `order` or `result`. */
export class Inquiry {
  /** Whether meaning was meant to count, and could not. */
  isDegraded = false;
  readonly #words: QueryWords;
  readonly #name: TypedName;
  #corpus: Corpus;
  #beginnings: Beginning[];
  #meaning: { vector: Vector; term: string } | undefined;

  constructor(
    private readonly ranking: Ranking,
    private readonly text: string,
    private readonly signal: AbortSignal,
  ) {
    this.#words = new QueryWords(text);
    this.#name = new TypedName(text);
    this.#corpus = new Corpus(this.#words.stems.length);
    this.#beginnings = this.#words.beginnings(this.#corpus.having);
  }

  async embed(): Promise<void> {
    this.#meaning = await this.#withVectors((vectors, signal) => vectors.ofQuery(this.text, signal));
  }

  /** This node's likeliest agents in order, and how many of them to rank for `limit` results. */
  async candidates(
    filter: Filter,
    given: Audience,
    limit: number,
  ): Promise<{ ids: string[]; wanted: number }> {
    const { index } = this.ranking;
    const terms = [...given.terms, ...termsFor(filter), ...(filter.status ? [] : [CAN_ACT_TERMS])];
    const candidates = new Candidates(index, this.#words.stems, {
      ...given,
      terms,
      wanted: filter.capability,
    });
    const each = this.#meaning ? Math.max(limit, FEWEST_CANDIDATES) : limit;
    await index.catchUp();
    this.#corpus = await candidates.corpus();
    this.#beginnings = this.#words.beginnings(this.#corpus.having);
    const completed = await candidates.complete(this.#beginnings);
    for (const { stem, having } of completed) this.#corpus.beginning[stem] = having;
    const byWords = await candidates.byWords(
      this.#corpus,
      completed,
      this.#name,
      SPARE * each + FEWEST_CANDIDATES,
    );
    if (!this.#meaning) return { ids: byWords, wanted: each };
    const byMeaning = await this.#nearest(this.#meaning, candidates, SPARE * each + FEWEST_CANDIDATES);
    const inTurn = Array.from({ length: SPARE * each }, (_, at) => [byWords[at] ?? [], byMeaning[at] ?? []]);
    return { ids: [...new Set(inTurn.flat(2))], wanted: 2 * each };
  }

  async #nearest(
    meaning: { vector: Vector; term: string },
    candidates: Candidates,
    limit: number,
  ): Promise<string[]> {
    const { vectors, pacer } = this.ranking;
    const best = new Best(limit);
    await pacer.map(await candidates.bySigns(meaning, limit), async (id) => {
      const stored = await vectors?.stored(id);
      if (stored) best.offer(cosine(meaning.vector, stored.vector), id);
    });
    return best.ids;
  }

  /** The reply, from this node's candidates and partners'. */
  async result(own: FoundAgents, foreign: FoundAgents, limit: number): Promise<SearchResult> {
    const ranked = await this.order(own.agents, foreign.agents);
    const paced = this.ranking.pacer.each(ranked);
    const { items, more } = await takePage(paced, limit);
    return {
      agents: items,
      more: more || [own, foreign].some(({ stoppedAt }) => stoppedAt !== undefined),
      failures: [],
      ...(this.isDegraded && {
        notes: ['The embedding service failed, so these are ranked by words alone.'],
      }),
    };
  }

  /** Best first, without those that have nothing in common with the text. */
  async order(own: readonly AgentView[], foreign: readonly AgentView[] = []): Promise<RankedAgent[]> {
    const agents = [...own, ...foreign];
    const texts = await this.ranking.pacer.map(agents, (agent) => this.#read(agent));
    // Of a partner's agents, only those that it sent are known.
    const corpus = this.#corpus;
    for (const { counts, longer, length } of texts.slice(own.length)) {
      corpus.agents += 1;
      corpus.words += length;
      for (const [at, count] of counts.entries()) {
        if (count > 0) corpus.having[at] = (corpus.having[at] as number) + 1;
        if (longer[at]) corpus.beginning[at] = (corpus.beginning[at] as number) + 1;
      }
    }
    const summaries = texts.map(({ summary }, at) => ({ text: summary, id: own[at]?.agent_id }));
    const query = this.#meaning?.vector;
    const found =
      query && (await this.#withVectors((vectors, signal) => vectors.of(summaries, query, signal)));
    const byWords = this.#scorer(found !== undefined);
    const scores = texts.map(
      (text, at) => byWords(text) + (found ? Math.max(0, cosine(query, found[at] as Vector)) : 0),
    );
    const closeness = agents.map((agent, at) => this.#name.closenessTo(agent, at < own.length));
    return liftNamed(scores, closeness)
      .map((score, at) => ({ ...(agents[at] as AgentView), score: Number(score.toPrecision(6)) }))
      .filter(({ score }) => score > 0)
      .sort((a, b) => b.score - a.score || (a.agent_id < b.agent_id ? -1 : 1));
  }

  /** What an agent's words add to its score. */
  #scorer(besideMeaning: boolean): (text: AgentText) => number {
    const corpus = this.#corpus;
    const scorers = corpus.having.map((having, stem) => ({
      whole: corpus.scorer(stem),
      // A partner's agent may have shown by now that the word is whole.
      begun: this.#words.mayBeUnfinished(having) ? corpus.beginningScorer(stem) : () => 0,
      share: !besideMeaning ? 1 : this.#words.isShort && !having ? FRAGMENT_SHARE : WORDS_SHARE,
    }));
    return ({ counts, longer, length }) =>
      scorers.reduce(
        (sum, { whole, begun, share }, stem) =>
          sum + share * (whole(counts[stem] as number, length) + begun(longer[stem] as number, length)),
        0,
      );
  }

  #read(agent: AgentView): AgentText {
    const has = new Map<string, number>();
    let length = 0;
    for (const { text } of passagesOf(agent)) {
      const passage = stemsIn(text);
      length += passage.length;
      for (const { stem, count, longForm } of passage.stems) {
        has.set(stem, (has.get(stem) ?? 0) + count);
        if (longForm) has.set(longForm, (has.get(longForm) ?? 0) + count);
      }
    }
    const counts = this.#words.stems.map((stem) => has.get(stem) ?? 0);
    const longer = counts.map(() => 0);
    for (const { stem, letters } of this.#beginnings) {
      if (counts[stem]) continue;
      for (const [word, count] of has)
        if (word.startsWith(letters)) longer[stem] = Math.max(longer[stem] as number, count);
    }
    return { counts, longer, length, summary: this.#meaning ? summaryOf(agent) : '' };
  }

  async #withVectors<T>(work: (vectors: Vectors, signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
    const { vectors } = this.ranking;
    if (!vectors) return undefined;
    const result = await this.ranking.tryVectors(LIMITS.embeddingMs, this.signal, (signal) =>
      work(vectors, signal),
    );
    if (result === undefined) this.isDegraded = true;
    return result;
  }
}
