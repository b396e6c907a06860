import { treeOf } from '../../core/federation/evidence.js';
import type { LeaseRequest, Question } from '../../core/federation/operations.js';
import { LIMITS } from '../../core/limits.js';
import { cosign } from '../../core/log/checkpoint.js';
import type { PeerRecord } from '../../core/records.js';
import { sleep, withDeadline } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import type { Leases } from '../serve/leases.js';
import type { Cache, Lease } from './cache.js';
import type { FactSource } from './source.js';
import type { Witnessed } from './witness.js';

const GATEWAY_WAIT_MS = 50;
const GATEWAY_POLL_MS = 250;
/** How many answers in a row may bring only another trust list, and be followed up at once. */
const PROMPT_TRUST_LISTS = 3;

/** Added to a partner's log size to give a gateway's cursor, which must keep rising when a readmitted log starts again. */
export function offsetOf({ history }: PeerRecord): number {
  return history * 2 ** 40;
}

/** Follows one partner's feed, a poll at a time. Each poll acknowledges the one before. */
export class Follower {
  /** The size of the last checkpoint whose cosignature reached the partner. */
  #cosigned = 0;
  /** How many answers in a row have come early and left the cursor where it was. */
  #idle = 0;
  /** After a poll that failed, the next is not held, so that the link's recovery is seen at once. */
  #isUnanswered = false;

  constructor(
    private readonly context: Context,
    private readonly source: FactSource,
    private readonly cache: Cache,
    private readonly leases: Leases,
    private readonly org: string,
    /** See `offsetOf`. */
    private readonly offset: number,
  ) {}

  /** With `trustList`, the poll also ends when the partner's published list has another digest, which it returns. */
  async poll(trustList: string | undefined, stop: AbortSignal): Promise<string | undefined> {
    const { clock } = this.context;
    const { org } = this;
    const link = this.cache.ofPeer(org);
    const cursor = link.feed?.cursor ?? null;
    const acknowledged = cursor === null ? undefined : await this.#gatewaysBehind(cursor, stop);
    const holdMs = this.#isUnanswered ? 0 : this.#holdMs(link.feed?.lease);
    this.#isUnanswered = true;
    // While gateways are behind, polls are short, so that their acknowledgement goes on soon after it comes.
    const wait_ms = acknowledged === undefined ? holdMs : Math.min(holdMs, GATEWAY_POLL_MS);
    let cosigning = 0;
    const question = (known: Witnessed | undefined): Omit<Question<'feed'>, keyof LeaseRequest> => {
      cosigning = known?.head.size ?? 0;
      const cosignature = known && cosigning !== this.#cosigned ? this.#cosign(known) : undefined;
      return { cursor, wait_ms, cosignature, trust_list: trustList, acknowledged };
    };

    const { size, facts, lease, body } = await withDeadline(
      clock,
      wait_ms + LIMITS.peerRequestMs,
      stop,
      (signal) => this.source.ask(org, 'feed', question, signal),
    );
    this.#isUnanswered = false;
    // A cancelled poll has a successor, which alone may move the cursor.
    if (stop.aborted) return undefined;
    this.cache.advance(link, size, body.changes && facts, lease);
    this.#cosigned = cosigning;

    // A partner that answers at once with nothing must not set this loop spinning.
    const early =
      Math.min(wait_ms / 2, LIMITS.leaseMinMs) - (this.context.leaseClock.monotonic() - lease.from);
    this.#idle = size === cursor && early > 0 ? this.#idle + 1 : 0;
    const allowed = body.trust_list === trustList ? 0 : PROMPT_TRUST_LISTS;
    if (this.#idle > allowed) await sleep(clock, early, stop);
    return body.trust_list;
  }

  /** What this node's gateways have applied, if that is less than `cursor` after a moment's wait. */
  async #gatewaysBehind(cursor: number, stop: AbortSignal): Promise<number | undefined> {
    const { clock } = this.context;
    const deadline = clock.monotonic() + GATEWAY_WAIT_MS;
    for (;;) {
      const { applied, moved } = this.leases.relayed(this.org);
      if (applied >= this.offset + cursor) return undefined;
      if (stop.aborted || clock.monotonic() >= deadline) return Math.max(0, applied - this.offset);
      await moved.wait(clock, deadline - clock.monotonic(), stop);
    }
  }

  /**
   * How long the partner may hold the poll: a quarter of a lease, and never into the last half of this one.
   * Guards get only what is left of it, and ride out this node's restarts on that.
   */
  #holdMs(lease: Lease | undefined): number {
    if (!lease) return 0;
    const quarter = (lease.until - lease.from) / 4;
    const spare = lease.until - this.context.leaseClock.monotonic() - 2 * quarter;
    return Math.floor(Math.max(0, Math.min(quarter, spare, LIMITS.feedHoldMs)));
  }

  #cosign({ head }: Witnessed): string {
    const { org, log, clock } = this.context;
    return cosign({ org: this.org, ...treeOf(head) }, org, log.signer, clock.now());
  }
}
