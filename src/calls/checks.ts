/** The records of `/v1/gateway/check`. Each is on disk before the proxy is answered, so they leave no gaps. */

import { LRUCache } from 'lru-cache';
import type { Recorder } from '../core/access/commit.js';
import { callerTextOf } from '../core/calls/caller.js';
import { type CallDetails, describeCalls, whyOf } from '../core/calls/describe.js';
import { newStreamId } from '../core/calls/record.js';
import type { ReportedCall } from '../core/calls/report.js';
import { RefusalTally } from '../core/calls/tallies.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Context } from '../registry/context.js';
import type { Calls } from './calls.js';
import type { ReportSender } from './intake/intake.js';

/** The proxy that asks, and the service that it asks for. */
export type CheckingProxy = Required<ReportSender>;

export interface CheckRecorder extends Recorder {
  /** For a call whose right ended while its record was being written. It never rejects. */
  cut(reason: RegistryError): Promise<void>;
}

interface ProxyRecords {
  refusals: RefusalTally;
  stream(): CheckStream;
}

export class CheckRecords {
  readonly #proxies = new LRUCache<string, ProxyRecords>({
    max: LIMITS.services,
    dispose: ({ refusals }) => refusals.flush(),
  });

  constructor(
    private readonly context: Context,
    private readonly calls: Calls,
  ) {}

  /** For one check, which has one want. */
  recorder(proxy: CheckingProxy, request: Omit<CallDetails, 'at'>): CheckRecorder {
    const { clock, background } = this.context;
    let writeCut: ((why: string) => Promise<unknown>) | undefined;
    return {
      record: async (decision) => {
        const call = describeCalls(decision, { ...request, at: clock.now() })[0] as ReportedCall;
        const records = this.#recordsOf(proxy);
        const hasRoom = !this.calls.shares.isOver(call);
        if (decision.refusal && records.refusals.counts(call, hasRoom)) return;
        if (!hasRoom)
          throw new RegistryError(
            'rate_limited',
            `${callerTextOf(call)} has used up its share of the record of calls.`,
            {
              why: 'over_share',
            },
          );
        const stream = records.stream();
        const number = await stream.write(call);
        writeCut = (why) => stream.write({ ...call, at: clock.now(), verdict: 'cut', why, call: number });
      },
      cut: (reason) => background.attempt('record a cut', async () => writeCut?.(whyOf(reason))),
    };
  }

  async close(): Promise<void> {
    const all = [...this.#proxies.values()];
    this.#proxies.clear();
    await Promise.all(all.map((records) => records.stream().idle()));
  }

  #recordsOf(proxy: CheckingProxy): ProxyRecords {
    const key = `${proxy.reporter}\n${proxy.service}`;
    const known = this.#proxies.get(key);
    if (known) return known;
    const { clock, background } = this.context;
    let last: CheckStream | undefined;
    const stream = (): CheckStream => {
      if (!last || last.hasFailed) last = new CheckStream(this.context, this.calls, proxy);
      return last;
    };
    const refusals = new RefusalTally(
      clock,
      (counted) => void background.attempt('record refusals', () => stream().write(counted)),
    );
    this.#proxies.set(key, { refusals, stream });
    return { refusals, stream };
  }
}

/** Records that arrive while a report is being stored share the next one. */
class CheckStream {
  /** A report that failed may have been stored all the same, so its numbers are never used again. */
  hasFailed = false;
  readonly #id = newStreamId();
  #waiting: ReportedCall[] | undefined;
  #count = 0;
  #last: Promise<void> = Promise.resolve();

  constructor(
    private readonly context: Context,
    private readonly calls: Calls,
    private readonly proxy: CheckingProxy,
  ) {}

  /** Resolves to the item's number, once it is on disk. */
  async write(item: ReportedCall): Promise<number> {
    const number = this.#count++;
    if (!this.#waiting || this.#waiting.length === LIMITS.reportItems) {
      const items: ReportedCall[] = [];
      this.#waiting = items;
      this.#last = this.#last.then(() => this.#report(number, items));
    }
    this.#waiting.push(item);
    await this.#last;
    return number;
  }

  idle(): Promise<void> {
    return this.#last.catch(() => {});
  }

  async #report(first: number, items: ReportedCall[]): Promise<void> {
    if (this.#waiting === items) this.#waiting = undefined;
    const report = { stream: this.#id, first, items, complete_until: this.context.clock.now() };
    try {
      // Every report closes the stream. No call runs unless its record is stored, so silence hides nothing.
      const { rejected } = await this.calls.take({ ...report, spooled: true, closing: true }, this.proxy);
      if (rejected) throw new Error(`The record of a check was rejected: ${rejected[0]?.reason}`);
    } catch (error) {
      this.hasFailed = true;
      throw error;
    }
  }
}
