/** Adds one report to a draft. Its stream's next number moves in the same commit, so each item is taken once. */
import { type CallOutcome, type CallRecord, callIdOf } from '../../core/calls/record.js';
import type { CallReport, ReportedCall, ReportedGap, ReportTaken } from '../../core/calls/report.js';
import { sha256Hex } from '../../core/crypto/native.js';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { CallsDraft } from '../stored/draft.js';
import { noteGap } from '../stored/gaps.js';
import { BLOCK, KEYS, lastTree, NUMBERS } from '../stored/layout.js';
import { type DoorStream, isSecretOf, putStream, streamIn, streamKeys } from '../stored/streams.js';
import { type CheckedItem, isPlausible, type RecordSetting, recordFrom } from './items.js';

export interface CheckedReport extends Omit<CallReport, 'items'>, Omit<RecordSetting, 'now'> {
  service: string;
  items: CheckedItem[];
}

export interface AppliedReport extends Required<Pick<ReportTaken, 'next' | 'rejected'>> {
  records: CallRecord[];
  /** The calls that were not kept, since their callers are past their shares. */
  dropped: number;
}

type Positions = (number | null)[];

/** The rows that `applyReport` needs the draft to have loaded. */
export function keysOfReport({ stream, reporter, first, items }: CheckedReport): string[] {
  const numbers = items.map((item, at) => (item.type === 'outcome' ? item.call : first + at));
  const rows = new Set(numbers.map((number) => Math.floor(number / NUMBERS)));
  return [
    ...streamKeys(stream),
    KEYS.streamCount(reporter),
    ...[...rows].map((row) => KEYS.numbers(stream, row * NUMBERS)),
  ];
}

/** Throws if the report cannot be taken. It changes nothing, so the reports beside it are not affected. */
export function requireAcceptable(draft: CallsDraft, report: CheckedReport): void {
  const stream = streamIn(draft, report.stream);
  if (stream && stream.service !== report.service)
    throw new RegistryError(
      'already_exists',
      `The stream ${report.stream} is not for the service ${quote(report.service)}. Begin a new stream.`,
    );
  if (stream?.reporter && stream.reporter !== report.reporter && !isSecretOf(stream, report.stream_secret))
    throw new RegistryError(
      'already_exists',
      `Another credential began the stream ${report.stream}. Give its "stream_secret", or begin a new stream.`,
    );
  const { usedBytes, sizeBytes } = draft.ledger.shares;
  const hasNews = report.first + report.items.length > (stream?.next ?? 0);
  if (report.spooled && hasNews && usedBytes >= sizeBytes * (1 + LIMITS.spooledPercentOverSize / 100))
    throw new RegistryError(
      'unavailable',
      'The record of calls is full, so these must wait in the spool. Give the node a larger --calls-size.',
      { retry_after: 10 },
    );
}

export async function applyReport(draft: CallsDraft, report: CheckedReport): Promise<AppliedReport> {
  return new ReportTaking(draft, report).run();
}

class ReportTaking {
  readonly #stream: DoorStream | undefined;
  readonly #setting: RecordSetting;
  readonly #result: AppliedReport;
  /** The time in which the items that cannot be dated were decided. */
  readonly #period: { since: number; until: number };
  readonly #completeUntil: number;

  constructor(
    private readonly draft: CallsDraft,
    private readonly report: CheckedReport,
  ) {
    const { org, service, reporter, stream, first, items, complete_until } = report;
    const { now, state } = draft;
    this.#stream = streamIn(draft, stream);
    this.#setting = { org, service, reporter, stream, now };
    this.#result = {
      next: Math.max(first + items.length, this.#stream?.next ?? 0),
      rejected: [],
      records: [],
      dropped: 0,
    };
    const claimed = isPlausible(complete_until, now) ? Math.min(complete_until, now) : now;
    this.#completeUntil = Math.max(claimed, this.#stream?.complete_until ?? 0);
    const unknownSince = first > 0 ? Math.min(lastTree(state).since, claimed) : claimed;
    this.#period = { since: Math.min(this.#stream?.complete_until ?? unknownSince, now), until: now };
  }

  async run(): Promise<AppliedReport> {
    const { draft, report } = this;
    const next = this.#stream?.next ?? 0;
    if (this.#isRepeat()) return this.#result;
    if (report.first > next) await this.#noteSkipped(report.first - next);

    const from = Math.max(0, next - report.first);
    const folded = this.#foldOutcomes(from);
    for (let at = from; at < report.items.length; at++) {
      if (draft.ledger.pacer.isDue) await draft.ledger.pacer.waitInLine();
      if (!folded.outcomes.has(at)) await this.#take(report.first + at, folded.items[at] as CheckedItem);
    }
    const { reporter, secret_digest } = this.#stream ?? {
      reporter: report.reporter,
      secret_digest: report.stream_secret && sha256Hex(report.stream_secret),
    };
    await putStream(draft, {
      id: report.stream,
      service: report.service,
      reporter,
      secret_digest,
      next: this.#result.next,
      complete_until: this.#completeUntil,
      heard: draft.now,
      spooled: report.spooled,
      closed: report.closing,
    });
    return this.#result;
  }

  /** Whether a later report has overtaken it. It then says nothing about whether its door is running. */
  #isRepeat(): boolean {
    const { first, items, complete_until } = this.report;
    if (!this.#stream || first + items.length > this.#stream.next) return false;
    if (first + items.length < this.#stream.next) return true;
    return this.#stream.closed === true && complete_until <= this.#stream.complete_until;
  }

  /** Puts each outcome whose call is among the new items into that call. */
  #foldOutcomes(from: number): { items: CheckedItem[]; outcomes: Set<number> } {
    const [items, outcomes] = [[...this.report.items], new Set<number>()];
    for (const [at, item] of items.entries()) {
      if (item.type !== 'outcome') continue;
      const callAt = item.call - this.report.first;
      const call = callAt >= from && callAt < at ? items[callAt] : undefined;
      if (call?.type !== 'call' || call.outcome) continue;
      items[callAt] = { ...call, outcome: item.outcome };
      outcomes.add(at);
    }
    return { items, outcomes };
  }

  #take(number: number, item: CheckedItem): Promise<unknown> {
    if (item.type === 'call') return this.#takeCall(number, item);
    if (item.type === 'outcome') return this.#takeOutcome(number, item.call, item.outcome);
    if (item.type === 'gap') return this.#takeGap(item);
    this.#reject(number, item.reason);
    return this.#noteSkipped(1);
  }

  async #takeCall(number: number, item: ReportedCall): Promise<unknown> {
    const { draft, report } = this;
    const key = KEYS.numbers(report.stream, number);
    const positions = draft.get<Positions>(key) ?? [];
    // A backup that was made under load can hold a call that its stream's row has yet to count.
    if (typeof positions[number % NUMBERS] === 'number') return;
    if (this.#hasNoRoomFor(item)) {
      this.#result.dropped += 1;
      const { agent, person, at, count = 1 } = item;
      return this.#takeGap({ type: 'gap', agent, person, since: at, until: at, why: 'over_share', count });
    }
    const call = recordFrom(item, number, this.#setting);
    positions[number % NUMBERS] = await draft.append({ taken: this.#taken(), call });
    draft.put(key, positions);
    return this.#result.records.push(call);
  }

  /** A spool stops a caller's calls at its share, but not its refusals, which could fill the record for everyone. */
  #hasNoRoomFor(call: ReportedCall): boolean {
    const { shares } = this.draft.ledger;
    return this.report.spooled ? call.verdict === 'refused' && shares.isFarOver(call) : shares.isOver(call);
  }

  async #takeOutcome(number: number, call: number, outcome: CallOutcome): Promise<void> {
    const { draft, report } = this;
    const of = draft.get<Positions>(KEYS.numbers(report.stream, call))?.[call % NUMBERS] ?? -1;
    if (of < draft.state.floor) return this.#reject(number, `Item ${call} is not a call in the record.`);
    const [line, late = []] = [await draft.line(of), await draft.read<Positions>(KEYS.late(of))];
    if (!('call' in line) || line.call.outcome || typeof late[of % BLOCK] === 'number')
      return this.#reject(number, `The call of item ${call} has its outcome already.`);
    late[of % BLOCK] = await draft.append({
      taken: this.#taken(),
      call_id: callIdOf(report.stream, call),
      outcome,
      of,
    });
    draft.put(KEYS.late(of), late);
  }

  #takeGap({ agent, person, since, until, why, count }: ReportedGap): Promise<unknown> {
    const { now } = this.draft;
    const isDated = since <= until && isPlausible(until, now);
    const period = isDated ? { since, until } : this.#period;
    return noteGap(this.draft, {
      service: this.report.service,
      agent: agent ?? null,
      person,
      ...period,
      why,
      count: count ?? null,
    });
  }

  #noteSkipped(count: number): Promise<unknown> {
    return noteGap(this.draft, {
      service: this.report.service,
      agent: null,
      ...this.#period,
      why: 'skipped',
      count,
    });
  }

  #reject(item: number, reason: string): void {
    if (this.#result.rejected.length < LIMITS.namedRejections) this.#result.rejected.push({ item, reason });
  }

  #taken(): number {
    const { state, now } = this.draft;
    state.taken = Math.max(state.taken, now);
    return state.taken;
  }
}
