/** Keeps the record of one service's calls: says which can be recorded, and puts those in its stream. */
import { type CallerShares, type RecordedCaller, sharesOf } from '../../core/calls/caller.js';
import type { CallOutcome } from '../../core/calls/record.js';
import type { ReportedCall } from '../../core/calls/report.js';
import { RefusalTally } from '../../core/calls/tallies.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import type { BacklogItem, BacklogRoom } from './backlog.js';
import type { NodeLink, RecordedAs } from './sender.js';
import { openSpoolFolder, type SpoolFolder } from './spool-folder.js';
import { CallStream } from './stream.js';

export interface RecordOptions extends RecordedAs {
  /** A folder in which each record is written before its call runs. */
  spool?: string;
}

export const NOT_RECORDED = new RegistryError(
  'unavailable',
  'This call cannot be recorded now, so it was not run. Try again.',
  { why: 'not_recorded' },
);

export class ServiceRecorder {
  readonly #refusals: RefusalTally;
  #stream: CallStream | undefined;
  #folder: SpoolFolder | undefined;
  #preparing: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #isSpoolFailing = false;

  constructor(
    private readonly options: RecordOptions,
    private readonly room: BacklogRoom,
    private readonly link: NodeLink,
  ) {
    this.#refusals = new RefusalTally(link.clock, (counted) => this.#add(counted));
  }

  /** Whether the node keeps no record for this door, which then sends counts. */
  get isCounting(): boolean {
    return this.#stream?.state === 'counting';
  }

  get status(): { isRecording: boolean; waiting: number; lost: number } {
    const stream = this.#stream;
    const isRecording = stream?.state === 'open' && !stream.isFailing && !this.#isSpoolFailing;
    return { isRecording, waiting: stream?.waiting ?? 0, lost: stream?.losses.total ?? 0 };
  }

  /** Takes the spool's folder, and throws if it cannot. */
  prepare(): Promise<void> {
    const { spool, service, audience } = this.options;
    this.#preparing ??= (async () => {
      if (spool !== undefined) this.#folder = await openSpoolFolder(spool, { service, audience }, this.link);
      this.#stream = new CallStream({ service, audience }, this.#folder?.path, this.room, this.link);
    })().catch((error) => {
      this.#preparing = undefined;
      throw error;
    });
    return this.#preparing;
  }

  /**
   * Until the node knows the stream, a crash would lose records unsaid. This gives what a call must wait for, if
   * anything, and never rejects. A refusal does not wait for a node that has just failed.
   */
  opening(isAllowed = true): Promise<void> | undefined {
    const stream = this.#stream;
    if (this.#closing) return undefined;
    if (stream?.state === 'counting') stream.askAgainIfDue();
    if (stream && (stream.state !== 'opening' || (stream.isFailing && !isAllowed))) return undefined;
    return this.prepare().then(
      () => (this.#closing ? undefined : this.#stream?.report()),
      (error) => this.#onSpoolFailure(error),
    );
  }

  /** Waits for one try at opening the stream, unless that is done. */
  async whyNotOpen(): Promise<RegistryError | undefined> {
    const opening = this.opening();
    if (!opening) return undefined;
    await opening;
    return (this.#stream?.state ?? 'opening') === 'opening' ? NOT_RECORDED : undefined;
  }

  /** Throws if a call of this caller's must not run. */
  requireRoom(call: RecordedCaller): void {
    const stream = this.#stream;
    if (stream?.state !== 'open' || this.#closing) throw NOT_RECORDED;
    if (!stream.spool) return;
    const { agents, orgs } = stream.overShare;
    const shares = sharesOf(call);
    const isOver = agents.includes(shares.caller) || orgs.includes(shares.org);
    if (isOver || this.room.isOverShare(shares)) {
      const where = isOver ? 'the record of calls' : "this service's spool";
      const detail = `${shares.caller}, or its organisation, has used up its share of ${where}, so this call was not run.`;
      throw new RegistryError('rate_limited', detail, { why: 'over_share' });
    }
    if (this.room.isFull) throw NOT_RECORDED;
  }

  /** Undefined if it is only counted, or is lost. */
  record(call: ReportedCall): BacklogItem | undefined {
    if (this.#closing) return undefined;
    const isRefused = call.verdict === 'refused';
    if (isRefused && this.#refusals.counts(call, this.#hasRoom(sharesOf(call)))) return undefined;
    const item = this.#add(call);
    if (item) item.isOpen = !call.outcome && call.verdict !== 'cut';
    return item;
  }

  /** For a call that the node will never hear of but as a count. It is a gap if the node comes to keep a record. */
  skip(caller: Pick<ReportedCall, 'agent' | 'person'>): void {
    this.#stream?.losses.add('skipped', { ...caller, at: Math.floor(this.link.clock.now()) });
  }

  /** Resolves once `items` are on disk. If they cannot be, it rejects, and the allowed ones become refusals. */
  write(items: BacklogItem[]): Promise<void> | undefined {
    const stream = this.#stream;
    if (!stream?.spool || items.length === 0) return undefined;
    for (const item of items) item.isHeld = true;
    return stream.spool.flush().then(
      () => {
        for (const item of items) item.isHeld = false;
        if (this.#isSpoolFailing) this.link.logger.info({}, 'the spool can be written again');
        this.#isSpoolFailing = false;
      },
      (error) => {
        for (const item of items) {
          if (!item.wasSent) stream.rewrite(item, asRefusal(item.json));
          item.isHeld = false;
        }
        this.#onSpoolFailure(error);
        throw NOT_RECORDED;
      },
    );
  }

  end(item: BacklogItem, outcome: CallOutcome): void {
    const stream = this.#stream;
    item.isOpen = false;
    if (!stream || this.#closing) return;
    if (item.wasSent) stream.add({ type: 'outcome', call: item.number, outcome }, item.shares);
    else stream.rewrite(item, `${item.json.slice(0, -1)},"outcome":${JSON.stringify(outcome)}}`);
  }

  /** Sends what is left, and closes the stream. It never rejects. */
  close(): Promise<void> {
    this.#refusals.flush();
    this.#closing ??= (async () => {
      await this.#preparing?.catch(() => {});
      await this.#stream?.close();
      await this.#folder?.release();
    })();
    return this.#closing;
  }

  #hasRoom(shares: CallerShares): boolean {
    return !this.room.isFull && !this.room.isOverShare(shares);
  }

  /** With a spool, `requireRoom` has made way for an allowed call and for its cut. */
  #add(call: ReportedCall): BacklogItem | undefined {
    const stream = this.#stream;
    const shares = sharesOf(call);
    const hasRoom = call.count ? !this.room.isFull : stream?.spool || this.#hasRoom(shares);
    if (hasRoom) return stream?.add(call, shares);
    stream?.losses.add('overflow', call);
    return undefined;
  }

  #onSpoolFailure(error: unknown): void {
    const fields = { spool: this.options.spool, problem: messageOf(error) };
    if (!this.#isSpoolFailing)
      this.link.logger.error(fields, 'the spool cannot be written, so no call passes');
    this.#isSpoolFailing = true;
  }
}

function asRefusal(json: string): string {
  const call: ReportedCall = JSON.parse(json);
  if (call.verdict !== 'allowed') return json;
  return JSON.stringify({ ...call, verdict: 'refused', why: NOT_RECORDED.extra.why, right: undefined });
}
