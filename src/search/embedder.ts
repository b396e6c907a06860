/** Gives a vector to each agent that lacks one, in the background. */
import { CAN_ACT_TERMS, describedBy } from '../core/agent/filter.js';
import { hasCode, messageOf } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Logger } from '../core/ports/logger.js';
import type { Agent } from '../core/records.js';
import { type Clock, sleep, withDeadline } from '../core/time/clock.js';
import type { AuditLog } from '../log/log.js';
import type { RecentWrites } from '../log/recent-writes.js';
import { nextTurn } from '../network/event-loop.js';
import type { Versioned } from '../store/notes.js';
import { Pacer } from '../store/pacer.js';
import { type AgentIndex, changeOf } from './index/agent-index.js';
import { summaryOf } from './passages.js';
import { signsOf, type Vector } from './vector.js';
import type { Vectors } from './vectors.js';

export interface EmbedderOptions {
  index: AgentIndex;
  log: AuditLog;
  writes: RecentWrites;
  clock: Clock;
  logger: Logger;
}

/** Of those that are not the service's refusal of a text. */
const FAILURES_IN_A_ROW = 3;

export class Embedder {
  #doneAt = -1;

  constructor(
    private readonly parts: EmbedderOptions,
    private readonly vectors: Vectors,
  ) {}

  async run(signal: AbortSignal): Promise<void> {
    const { clock, logger } = this.parts;
    while (!signal.aborted) {
      const pauseMs = await this.#pass(signal).then(
        () => LIMITS.sweepMs,
        (error) => {
          if (!signal.aborted) logger.warn({ error: messageOf(error) }, 'agents could not be embedded');
          return Math.max(LIMITS.embeddingRetryMs, this.vectors.pauseMs);
        },
      );
      await sleep(clock, pauseMs, signal);
    }
  }

  async #pass(signal: AbortSignal): Promise<void> {
    const { index, clock, logger } = this.parts;
    await index.catchUp();
    const { revision } = index;
    if (revision === this.#doneAt) return;
    const inTime = <T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> =>
      withDeadline(clock, LIMITS.requestMs, signal, work);
    // Only an answer tells how long the model's vectors are.
    const sample = await inTime((signal) => this.vectors.ofQuery('agent', signal));

    let [embedded, failures] = [0, 0];
    let failure: unknown;
    for await (const batch of this.#lacking(sample.term)) {
      const tries = [batch];
      for (const ids of tries) {
        try {
          await inTime((signal) => this.#embed(ids, sample, signal));
          [embedded, failures] = [embedded + ids.length, 0];
        } catch (error) {
          if (this.vectors.pauseMs > 0) throw error;
          failure = error;
          if (hasCode(error, 'unavailable') && error.extra.status) {
            // A text that the service will not take must hold up no other. If it takes none, this throws.
            await inTime((signal) => this.vectors.of([{ text: 'agent' }], sample.vector, signal, true));
            if (ids.length > 1) tries.push(...ids.map((id) => [id]));
          } else if (++failures === FAILURES_IN_A_ROW) throw error;
        }
        if (signal.aborted) return;
      }
    }
    if (embedded > 0) logger.info({ agents: embedded }, 'agents were embedded');
    if (failure) throw failure;
    this.#doneAt = revision;
  }

  async *#lacking(term: string): AsyncGenerator<string[]> {
    const ids: string[] = [];
    for await (const parts of this.parts.index.ranges()) {
      for (const part of parts) {
        const has = part.select([[term]]);
        part.select([CAN_ACT_TERMS])?.forEach((canAct, agent) => {
          if (canAct && !has?.[agent]) ids.push(part.block.ids.at(agent));
        });
      }
      while (ids.length >= LIMITS.embeddingBatch) yield ids.splice(0, LIMITS.embeddingBatch);
    }
    if (ids.length > 0) yield ids;
  }

  async #embed(
    ids: string[],
    { vector: like, term }: { vector: Vector; term: string },
    signal: AbortSignal,
  ): Promise<void> {
    const { index, log, writes } = this.parts;
    const { size } = log;
    const records: Versioned<Agent>[] = [];
    const texts: { id: string; text: string }[] = [];
    for await (const { id, ...record } of log.records.each('agent', ids)) {
      records.push(record);
      texts.push({ id, text: summaryOf(describedBy(record.value)) });
    }
    const vectors = await this.vectors.of(texts, like, signal, true);
    const pacer = new Pacer();
    for (const [at, { value, version }] of records.entries()) {
      const change = await changeOf(value, version, pacer, { term, signs: signsOf(vectors[at] as Vector) });
      await index.amend(change, () => !writes.since(size, 'agent', value.agent_id));
    }
    // Stored vectors and an embedded store never leave the turn.
    await nextTurn();
  }
}
