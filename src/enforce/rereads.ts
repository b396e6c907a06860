import type { CallerQuery } from '../core/access/credential.js';
import { LIMITS } from '../core/limits.js';
import type { GatewayCache } from './gateway-cache.js';
import type { LeasedFacts } from './leased-facts.js';

interface WaitingReread {
  key: string;
  query: CallerQuery;
  answer: Promise<LeasedFacts | Error>;
  settle(answer: LeasedFacts | Error): void;
}

/** The callers of one organisation. Each has its own, so that a slow partner delays no other's callers. */
interface RereadLine {
  waiting: WaitingReread[];
  underWay: number;
}

/** Reads the facts of many callers again, in as few requests as the node allows. */
export class Rereads {
  readonly #lines = new Map<string, RereadLine>();
  readonly #unsent = new Map<string, WaitingReread>();

  constructor(private readonly cache: GatewayCache) {}

  /** It never rejects. Callers that are asked for in one turn go together. */
  read({ key, query }: LeasedFacts): Promise<LeasedFacts | Error> {
    const known = this.#unsent.get(key);
    if (known) return known.answer;
    let settle!: WaitingReread['settle'];
    const answer = new Promise<LeasedFacts | Error>((resolve) => {
      settle = resolve;
    });
    const org = query.agent_id.split('@')[1] ?? '';
    const line = this.#lines.get(org) ?? { waiting: [], underWay: 0 };
    this.#lines.set(org, line);
    this.#unsent.set(key, { key, query, answer, settle });
    line.waiting.push(this.#unsent.get(key) as WaitingReread);
    queueMicrotask(() => this.#drain(org, line));
    return answer;
  }

  #drain(org: string, line: RereadLine): void {
    const most = this.cache.takesBatches ? LIMITS.rereadBatchesAtOnce : LIMITS.rereadsAtOnce;
    while (line.waiting.length > 0 && line.underWay < most) void this.#send(org, line);
    if (line.underWay === 0 && this.#lines.get(org) === line) this.#lines.delete(org);
  }

  async #send(org: string, line: RereadLine): Promise<void> {
    const batch = this.#take(line.waiting);
    line.underWay += 1;
    const answers = await this.cache
      .reread(batch.map(({ query }) => query))
      .catch((error: Error) => batch.map(() => error));
    for (const [at, answer] of answers.entries()) batch[at]?.settle(answer);
    line.waiting.push(...batch.slice(answers.length));
    line.underWay -= 1;
    this.#drain(org, line);
  }

  /** The newest first, so that a revocation does not wait behind a change that bears on everyone. */
  #take(waiting: WaitingReread[]): WaitingReread[] {
    const most = this.cache.takesBatches ? LIMITS.factsBatch : 1;
    const batch: WaitingReread[] = [];
    for (let bytes = 0; waiting.length > 0 && batch.length < most && bytes < LIMITS.bodyBytes / 2; ) {
      const next = waiting.pop() as WaitingReread;
      if (this.#unsent.get(next.key) === next) this.#unsent.delete(next.key);
      bytes += next.key.length;
      batch.push(next);
    }
    return batch;
  }
}
