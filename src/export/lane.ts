import { messageOf } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { backoff, sleep } from '../core/time/clock.js';
import type { Context } from '../registry/context.js';
import { Notes } from '../store/notes.js';
import type { Collector, CollectorRefusal } from './collector.js';
import type { ExportedLog, ExportSource } from './source.js';

/** Sends one source to the collector, in order and at least once. All that is kept is how far it has got. */
export class ExportLane<Cursor> {
  /** Logs that the collector has taken, and that it has rejected for good. */
  readonly logs = { sent: 0, rejected: 0 };
  failures = 0;

  readonly #cursors: Notes<Cursor>;
  #batchSize: number = LIMITS.exportBatchLogs;
  #failuresInARow = 0;
  /** On the monotonic clock. */
  #behindSince: number | undefined;

  constructor(
    private readonly context: Context,
    private readonly collector: Collector,
    readonly source: ExportSource<Cursor>,
  ) {
    this.#cursors = new Notes(context.store, 'note:export');
  }

  /** How long this process has had something to send, without catching up. */
  get behindMs(): number {
    const { clock, replica } = this.context;
    return this.#behindSince === undefined || !replica.leads ? 0 : clock.monotonic() - this.#behindSince;
  }

  async run(signal: AbortSignal): Promise<void> {
    const { clock, replica } = this.context;
    while (!signal.aborted) {
      if (!replica.leads) this.#behindSince = undefined;
      await replica.untilLeading(signal);
      if (signal.aborted) return;
      const next = await this.#sendBatch(signal).catch(
        (error): CollectorRefusal => ({ kind: 'other', problem: messageOf(error) }),
      );
      if (signal.aborted) return;
      if (next === 'caught_up') await sleep(clock, this.source.pollMs ?? LIMITS.exportPollMs, signal);
      else if (next !== 'more') await sleep(clock, this.#noteFailure(next), signal);
    }
  }

  async #sendBatch(signal: AbortSignal): Promise<'more' | 'caught_up' | CollectorRefusal> {
    const { source, context } = this;
    this.#behindSince ??= context.clock.monotonic();
    const saved = await this.#cursors.read(source.name);
    const batch = await source.after(saved?.value, this.#batchSize);
    if (batch?.logs.length) {
      const refusal = await this.#send(batch.logs, signal);
      if (refusal) return this.#shrinks(batch.logs.length, refusal) ? 'more' : refusal;
    }
    // This changes nothing if another replica has moved the cursor meanwhile.
    if (batch) await context.store.putNote(this.#cursors.write(source.name, batch.cursor, saved));
    if (this.#failuresInARow > 0) context.logger.info({ source: source.name }, 'export resumed');
    this.#failuresInARow = 0;
    if (batch?.more) {
      // Slowly, so that a collector with a limit refuses few batches.
      this.#batchSize = Math.min(LIMITS.exportBatchLogs, Math.ceil(this.#batchSize * 1.1));
      return 'more';
    }
    this.#behindSince = undefined;
    return 'caught_up';
  }

  async #send(logs: ExportedLog[], signal: AbortSignal): Promise<CollectorRefusal | undefined> {
    const answer = await this.collector.send(logs, signal);
    if (answer.kind !== 'taken') return answer;
    const rejected = Math.min(Math.max(answer.rejected, 0), logs.length);
    this.logs.sent += logs.length - rejected;
    this.logs.rejected += rejected;
    if (rejected === 0) return undefined;
    // OTLP forbids sending these again, and does not say which they were.
    const [first, last] = [logs[0]?.uid, logs.at(-1)?.uid];
    const fields = { source: this.source.name, rejected, first, last, reason: answer.reason };
    this.context.logger.error(fields, 'the collector rejected part of a batch');
    return undefined;
  }

  /** Halves the batches if that may help. Returns whether to try again at once. */
  #shrinks(sent: number, { kind }: CollectorRefusal): boolean {
    if (kind === 'other' || sent === 1 || this.#batchSize === 1) return false;
    this.#batchSize = Math.floor(Math.min(sent, this.#batchSize) / 2);
    return kind === 'too_large';
  }

  /** Returns how long to wait. */
  #noteFailure({ problem, retryAfterMs = 0 }: CollectorRefusal): number {
    const { logger, random } = this.context;
    this.failures++;
    logger.warn({ source: this.source.name, problem }, 'export failed, and will be tried again');
    const waitMs = backoff(this.#failuresInARow++, SECOND, LIMITS.exportBackoffMs, random);
    return Math.max(waitMs, Math.min(retryAfterMs, LIMITS.webhookRetryAfterMs));
  }
}
