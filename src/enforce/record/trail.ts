/** The records of one request, from its decision to its outcome. */
import type { Recorder } from '../../core/access/commit.js';
import { nameOf } from '../../core/access/credential.js';
import type { Decision } from '../../core/access/decision.js';
import { type CallDetails, describeCalls, recordedCallerOf, whyOf } from '../../core/calls/describe.js';
import type { CallVerdict } from '../../core/calls/record.js';
import type { ReportedCall } from '../../core/calls/report.js';
import type { RegistryError } from '../../core/errors.js';
import type { Clock } from '../../core/time/clock.js';
import type { ActivityReporter } from '../activity-reporter.js';
import type { BacklogItem } from './backlog.js';
import type { ServiceRecorder } from './recorder.js';

/** How a request ended. */
export interface RequestEnd {
  /** Null if no reply began. */
  status: number | null;
  /** The code of a failure of the call at `index` in the request, if it failed. */
  errorOf?(index: number): string | undefined;
}

/** What is kept of a request that has ended. A visit can outlive its request, and must not keep the body alive. */
const ENDED: RequestEnd = { status: null };

export class CallTrail implements Recorder {
  /** Whether the call had to wait for its record. */
  hasWaited = false;
  /** One place for each call in the request, once it is recorded. */
  #items: (BacklogItem | undefined)[] | undefined;
  #allowed: Decision | undefined;
  #decidedAt = 0;
  #error: string | undefined;
  #end: RequestEnd | undefined;

  constructor(
    private readonly recorder: ServiceRecorder,
    private readonly activity: ActivityReporter,
    private readonly clock: Clock,
    private readonly request: Omit<CallDetails, 'at'>,
  ) {}

  /** A request has one set of records. If it is refused after that, the refusal is their outcome. */
  record(decision: Decision): Promise<void> | undefined {
    if (decision.refusal) this.#error = decision.refusal.code;
    if (this.#items) return undefined;
    const opening = this.recorder.opening(!decision.refusal);
    const waiting = opening ? opening.then(() => this.#record(decision)) : this.#record(decision);
    if (waiting) this.hasWaited = true;
    return waiting;
  }

  whyNotReady(): Promise<RegistryError | undefined> {
    return this.recorder.whyNotOpen();
  }

  /** For a call that was recorded as allowed. */
  cut(reason: RegistryError): void {
    const decision = this.#allowed;
    if (!decision) return;
    this.#error = 'cut';
    if (this.recorder.isCounting) this.#countAll(decision, 'cut');
    else this.#recordCuts(decision, whyOf(reason));
  }

  /** Only the first end counts. It may come before the record, if the caller leaves. */
  end(end: RequestEnd): void {
    if (this.#end) return;
    this.#end = end;
    if (this.#items) this.#addOutcomes(end);
  }

  #record(decision: Decision): Promise<void> | undefined {
    const items = this.#itemsOf(decision, decision.refusal ? 'refused' : 'allowed');
    this.#items = items;
    this.#allowed = decision.refusal ? undefined : decision;
    this.#decidedAt = this.clock.monotonic();
    if (this.#end) this.#addOutcomes(this.#end);
    return this.recorder.write(items.filter((item) => item !== undefined));
  }

  #itemsOf(decision: Decision, verdict: CallVerdict): (BacklogItem | undefined)[] {
    const { recorder } = this;
    if (recorder.isCounting) {
      this.#countAll(decision, verdict);
      return [];
    }
    const calls = this.#describe(decision);
    const first = calls.find(Boolean);
    if (first && verdict === 'allowed') recorder.requireRoom(first);
    return calls.map((call, index) =>
      call ? recorder.record(call) : void this.#count(decision, index, verdict),
    );
  }

  #recordCuts(decision: Decision, why: string): void {
    this.#describe(decision).forEach((allowed, index) => {
      const call = this.#items?.[index]?.number;
      if (allowed) this.recorder.record({ ...allowed, verdict: 'cut', why, call });
      else this.#count(decision, index, 'cut');
    });
  }

  #describe(decision: Decision): (ReportedCall | undefined)[] {
    const { method, path, trace } = this.request;
    return describeCalls(decision, { at: this.clock.now(), method, path, trace });
  }

  /** A request that was refused before it was understood counts once, with no capability. */
  #countAll(decision: Decision, verdict: CallVerdict): void {
    for (let index = 0; index < Math.max(1, decision.rulings.length); index++) {
      this.#count(decision, index, verdict);
      if (!decision.rulings[index]?.want.anyRight) this.recorder.skip(recordedCallerOf(decision.principal));
    }
  }

  #count({ principal, rulings }: Decision, index: number, verdict: CallVerdict): void {
    this.activity.count(nameOf(principal), rulings[index]?.want.capability ?? '', verdict);
  }

  #addOutcomes({ status, errorOf }: RequestEnd): void {
    const ms = Math.round(this.clock.monotonic() - this.#decidedAt);
    const byStatus = status !== null && status >= 400 ? `http_${status}` : null;
    this.#items?.forEach((item, index) => {
      if (item) this.recorder.end(item, { status, error: this.#error ?? errorOf?.(index) ?? byStatus, ms });
    });
    this.#end = ENDED;
    this.#allowed = undefined;
  }
}
