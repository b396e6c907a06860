/** One service's stream of items: it is opened, kept alive, sent as it grows, and closed. */
import type { CallerShares } from '../../core/calls/caller.js';
import { newStreamId } from '../../core/calls/record.js';
import type { ReportItem, ReportTaken, StreamProof } from '../../core/calls/report.js';
import { LossTally } from '../../core/calls/tallies.js';
import { messageOf } from '../../core/errors.js';
import { LIMITS, MINUTE } from '../../core/limits.js';
import { withDeadline } from '../../core/time/clock.js';
import { Backlog, type BacklogItem, type BacklogRoom } from './backlog.js';
import { keepsNoRecord, type NodeLink, type RecordedAs, ReportSender } from './sender.js';
import { Spool } from './spool.js';

export class CallStream {
  /** `counting` is for a node that keeps no record for this door. An open stream never goes back to it. */
  state: 'opening' | 'open' | 'counting' = 'opening';
  /** Who has used up their share of the node's store. */
  overShare: ReportTaken['over_share'] = { agents: [], orgs: [] };
  readonly losses = new LossTally();
  readonly spool: Spool | undefined;
  readonly #proof: StreamProof = { stream: newStreamId(), stream_secret: crypto.randomUUID() };
  readonly #backlog: Backlog;
  readonly #sender: ReportSender;
  #sending: Promise<void> | undefined;
  #timer: { at: number; cancel(): void } | undefined;
  #sentAt = Number.NEGATIVE_INFINITY;
  #saidRunningAt = Number.NEGATIVE_INFINITY;
  #isFailing = false;
  #isClosing = false;

  constructor(
    recordedAs: RecordedAs,
    folder: string | undefined,
    room: BacklogRoom,
    private readonly link: NodeLink,
  ) {
    const head = { ...recordedAs, ...this.#proof, spooled: folder !== undefined };
    this.spool = folder === undefined ? undefined : new Spool(folder, head, link.clock);
    this.#backlog = new Backlog(room);
    this.#sender = new ReportSender(head, this.#backlog, link);
  }

  get waiting(): number {
    return this.#backlog.items.length;
  }

  /** Whether the last report failed. */
  get isFailing(): boolean {
    return this.#isFailing;
  }

  /** Sends a report now, unless one is on its way. It never rejects. */
  report(): Promise<void> {
    this.#sending ??= this.#send().then((pauseMs) => {
      this.#sending = undefined;
      this.#timer?.cancel();
      this.#timer = undefined;
      if (this.state !== 'counting') this.#wakeAt(this.#dueAt(pauseMs));
    });
    return this.#sending;
  }

  /** The node may have been upgraded, or the token replaced. */
  askAgainIfDue(): void {
    if (this.link.clock.monotonic() - this.#sentAt >= MINUTE) void this.report();
  }

  add(item: ReportItem, shares?: CallerShares): BacklogItem {
    const { clock } = this.link;
    const added = this.#backlog.add(JSON.stringify(item), shares, clock.now(), clock.monotonic());
    this.spool?.add(added);
    if (!this.#isFailing && this.state === 'open') this.#wakeAt(added.addedAt + LIMITS.reportDelayMs);
    return added;
  }

  rewrite(item: BacklogItem, json: string): void {
    this.#backlog.rewrite(item, json);
    this.spool?.add(item);
  }

  /** Sends all that is left, but gives up at the first failure. */
  async close(): Promise<void> {
    this.#isClosing = true;
    this.#timer?.cancel();
    await this.#sending;
    let isDone = this.state === 'counting';
    if (!isDone) this.#addGaps();
    await this.spool?.flush().catch(() => {});
    try {
      if (!isDone) await this.#sender.drain(this.link.clock.now(), true);
      isDone = true;
    } catch (error) {
      const fate = this.spool ? 'stay in the spool' : 'are lost';
      if (this.waiting > 0)
        this.link.logger.error(
          { records: this.waiting, problem: messageOf(error) },
          `the last records ${fate}`,
        );
    }
    await this.spool?.close({ remove: isDone });
    this.#backlog.dropBefore(Number.POSITIVE_INFINITY);
  }

  /** Resolves to the pause before a retry, if one is needed. */
  async #send(): Promise<number | undefined> {
    const { clock, logger } = this.link;
    const { spool } = this;
    // A stream that the node knows must have a file, by which the next process closes it.
    if (spool && this.state !== 'open') await spool.flush().catch(() => {});
    else if (spool && !spool.isFlushed) spool.flush().catch(() => {});
    const now = clock.monotonic();
    this.#sentAt = now;
    try {
      const isReady = (item: BacklogItem): boolean => this.state === 'open' && this.#isReady(item, now);
      const taken = await this.#sender.send(isReady, Math.min(clock.now(), this.losses.since));
      if (!taken) return this.#sender.retryMs;
      if (this.#isFailing || this.state === 'counting') logger.info({}, 'calls are being recorded again');
      [this.state, this.overShare, this.#isFailing] = ['open', taken.over_share, false];
      this.#addGaps();
      void spool?.removeBefore(taken.next);
      return undefined;
    } catch (error) {
      this.#onFailure(error);
      if (this.state === 'open' && keepsNoRecord(error)) await this.#sayRunningIfDue();
      return this.#sender.retryMs;
    }
  }

  #onFailure(error: unknown): void {
    const fields = { problem: messageOf(error) };
    if (this.state === 'opening' && keepsNoRecord(error)) {
      this.state = 'counting';
      this.link.logger.warn(
        fields,
        "calls are counted and not recorded: a record needs a guard's token, and a node of this release",
      );
    } else if (this.state !== 'counting' && !this.#isFailing)
      this.link.logger.warn(fields, 'the node is not taking the record of calls');
    this.#isFailing = this.state !== 'counting';
  }

  /** Calls still pass with a lesser token, so the node must not take this silence for the door's end. */
  async #sayRunningIfDue(): Promise<void> {
    const { clock, postUnrecorded } = this.link;
    if (clock.monotonic() - this.#saidRunningAt < MINUTE) return;
    this.#saidRunningAt = clock.monotonic();
    await withDeadline(clock, LIMITS.reportAnswerMs, undefined, (signal) =>
      postUnrecorded(this.#proof, signal),
    ).catch(() => {});
  }

  /** Only while the node takes reports, or a long outage would fill the backlog with gaps. */
  #addGaps(): void {
    for (const gap of this.losses.take()) {
      const { clock } = this.link;
      const added = this.#backlog.add(JSON.stringify(gap), undefined, gap.since, clock.monotonic());
      this.spool?.add(added);
    }
  }

  /** An open call waits a little for its outcome, which would otherwise be a second leaf. */
  #isReady({ isHeld, isOpen, addedAt, wasSent }: BacklogItem, now: number): boolean {
    return wasSent || (!isHeld && (!isOpen || now - addedAt >= LIMITS.reportOpenCallMs));
  }

  #dueAt(pauseMs: number | undefined): number {
    if (pauseMs !== undefined) return this.link.clock.monotonic() + pauseMs;
    if (this.#sender.hasMore) return this.#sentAt;
    const hasNews = this.waiting > 0 || this.losses.since < Number.POSITIVE_INFINITY;
    return this.#sentAt + (hasNews ? LIMITS.reportDelayMs : LIMITS.reportHeartbeatMs);
  }

  #wakeAt(at: number): void {
    if (this.#isClosing || this.#sending || (this.#timer && this.#timer.at <= at)) return;
    const { clock } = this.link;
    this.#timer?.cancel();
    const ms = at - clock.monotonic();
    if (ms <= 0) void this.report();
    else this.#timer = { at, cancel: clock.after(ms, () => void this.report()) };
  }
}
