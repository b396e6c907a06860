/** Sends a backlog to the node, one report at a time. */
import type { CallReport, ReportTaken, StreamProof } from '../../core/calls/report.js';
import { JsonText } from '../../core/encoding/json.js';
import { hasCode, messageOf } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { Logger } from '../../core/ports/logger.js';
import { backoff, type Clock, withDeadline } from '../../core/time/clock.js';
import type { Backlog, BacklogItem } from './backlog.js';

export type RecordedAs = Pick<CallReport, 'service' | 'audience'>;
export type StreamHead = RecordedAs & Pick<CallReport, 'stream' | 'stream_secret' | 'spooled'>;

export interface NodeLink {
  post(report: JsonText<CallReport>, signal: AbortSignal): Promise<ReportTaken>;
  /** Tells the node that the stream's door still runs. A reader's token will do for this. */
  postUnrecorded(proof: StreamProof, signal: AbortSignal): Promise<unknown>;
  clock: Clock;
  logger: Logger;
}

/** The rest of a body is for the report's other members. */
const ITEMS_BYTES = LIMITS.bodyBytes - 8 * LIMITS.recordedTextLength;
const FIRST_RETRY_MS = 100;

/** For a lesser credential, or a node of an earlier release. */
export function keepsNoRecord(error: unknown): boolean {
  return hasCode(error, 'unauthorized', 'forbidden', 'route_not_found');
}

export class ReportSender {
  /** Whether the last report left items behind for want of room. */
  hasMore = false;
  #failures = 0;
  /** It halves with each failure, which finds an item that the node refuses, or the limit of a proxy. */
  #most: number = LIMITS.reportItems;
  /** An item that the node refused when it was alone. It is given up if that happens again after an empty report passed. */
  #suspect: { item: BacklogItem; othersPass: boolean } | undefined;

  constructor(
    private readonly head: StreamHead,
    private readonly backlog: Backlog,
    private readonly link: NodeLink,
  ) {}

  get retryMs(): number {
    return backoff(this.#failures, FIRST_RETRY_MS, LIMITS.reportRetryMs, Math.random);
  }

  /**
   * Sends the first items that are ready. Every decision before `completeUntil` must be in the backlog. Resolves to
   * undefined if the node refused the items, and a smaller report should follow. Any other failure is thrown.
   */
  async send(
    isReady: (item: BacklogItem) => boolean,
    completeUntil: number,
    closing = false,
  ): Promise<ReportTaken | undefined> {
    const { backlog } = this;
    const items = this.#suspect?.othersPass === false ? [] : this.#choose(isReady);
    const left = backlog.items[items.length];
    const rest = {
      ...this.head,
      first: backlog.items[0]?.number ?? backlog.next,
      complete_until: Math.floor(Math.min(completeUntil, left?.at ?? completeUntil)),
      closing: (closing && !left) || undefined,
    };
    const text = `${JSON.stringify(rest).slice(0, -1)},"items":[${items.map(({ json }) => json).join()}]}`;
    try {
      const { post, clock } = this.link;
      const taken = await withDeadline(clock, LIMITS.reportAnswerMs, undefined, (signal) =>
        post(new JsonText(text), signal),
      );
      if (items.length > 0 && !(taken.next > rest.first))
        throw new Error('The node took none of the report.');
      this.#onTaken(taken);
      return taken;
    } catch (error) {
      if (this.#isAboutItems(items, error)) return undefined;
      this.#failures += 1;
      throw error;
    }
  }

  /** Sends all that is left, and resolves to the number that the node expects next. */
  async drain(completeUntil: number, closing: boolean): Promise<number> {
    for (;;) {
      const taken = await this.send(() => true, completeUntil, closing);
      if (taken && !this.hasMore && this.backlog.items.length === 0) return taken.next;
    }
  }

  #choose(isReady: (item: BacklogItem) => boolean): BacklogItem[] {
    const chosen: BacklogItem[] = [];
    let bytes = 0;
    this.hasMore = false;
    for (const item of this.backlog.items) {
      if (!isReady(item)) break;
      bytes += item.bytes + 1;
      // A damaged spool lacks some numbers.
      const follows = item.number === (chosen.at(-1)?.number ?? item.number - 1) + 1;
      this.hasMore = !follows || bytes > ITEMS_BYTES || chosen.length >= this.#most;
      if (this.hasMore) break;
      item.wasSent = true;
      chosen.push(item);
    }
    return chosen;
  }

  #onTaken({ next, rejected }: ReportTaken): void {
    // An outcome is rejected whenever its call was dropped, so this is no error.
    if (rejected?.length) this.link.logger.warn({ rejected }, 'the node left some items out of the record');
    this.#failures = 0;
    this.#most = Math.min(LIMITS.reportItems, 2 * this.#most);
    this.backlog.dropBefore(next);
    if (this.#suspect?.othersPass === false) [this.#suspect.othersPass, this.hasMore] = [true, true];
    else this.#suspect = undefined;
  }

  #isAboutItems(items: BacklogItem[], error: unknown): boolean {
    const [item, second] = items;
    if (item) this.#most = Math.ceil(items.length / 2);
    if (!item || !hasCode(error, 'invalid_request', 'invalid_json', 'body_too_large')) return false;
    if (second) return true;
    if (this.#suspect?.item === item) this.#giveUp(item, error);
    else this.#suspect = { item, othersPass: false };
    return true;
  }

  /** The node shows the number that is skipped as a gap. */
  #giveUp(item: BacklogItem, error: unknown): void {
    const record = { ...JSON.parse(item.json), arguments: undefined };
    this.link.logger.error(
      { problem: messageOf(error), record },
      'the node refused a record, which is now a gap',
    );
    this.backlog.dropBefore(item.number + 1);
    this.#suspect = undefined;
  }
}
