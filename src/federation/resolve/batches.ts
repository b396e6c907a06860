import { LIMITS } from '../../core/limits.js';
import { type Clock, withDeadline } from '../../core/time/clock.js';
import type { Trace } from '../../core/trace.js';
import type { Pairing } from '../trust/pairing.js';
import type { Fact } from './cache.js';
import type { FactSource } from './source.js';

type FactsById = ReadonlyMap<string, Fact>;

interface LookupBatch {
  ids: string[];
  facts: Promise<FactsById>;
}

/** Lookups that miss the cache in one turn of the event loop share one signed question. None waits for a later one. */
export class Batches {
  readonly #open = new Map<string, LookupBatch>();

  constructor(
    private readonly clock: Clock,
    private readonly source: FactSource,
    private readonly pairing: Pairing,
  ) {}

  /** A shared question carries the trace of its first lookup. */
  async ask(org: string, id: string, trace: Trace | undefined): Promise<FactsById> {
    if (!this.pairing.featuresOf(org)?.includes('batches')) return this.#ask(org, [id], trace);
    const open = this.#open.get(org);
    const batch = open && open.ids.length < LIMITS.lookupsPerQuestion ? open : this.#start(org, trace);
    const isFirst = batch.ids.push(id) === 1;
    const facts = await batch.facts;
    // The partner leaves out what did not fit or had just changed, and an older replica of it all but the first.
    return isFirst || facts.has(id) ? facts : this.#ask(org, [id], trace);
  }

  #start(org: string, trace: Trace | undefined): LookupBatch {
    const ids: string[] = [];
    const facts = new Promise(setImmediate).then(() => {
      if (this.#open.get(org)?.ids === ids) this.#open.delete(org);
      return this.#ask(org, ids, trace);
    });
    this.#open.set(org, { ids, facts });
    return { ids, facts };
  }

  /** Callers share it, so none of them may cancel it. */
  async #ask(org: string, [first, ...also]: string[], trace: Trace | undefined): Promise<FactsById> {
    const question = { agent_id: first as string, ...(also.length > 0 && { also }) };
    const { facts } = await withDeadline(this.clock, LIMITS.peerRequestMs, undefined, (signal) =>
      this.source.ask(org, 'resolve', () => question, signal, { trace }),
    );
    return facts;
  }
}
