/** A partner's agent as this node's callers see it: under this node's policy, and with its lease. */
import type { AgentView } from '../../core/api/replies.js';
import { JsonText } from '../../core/encoding/json.js';
import { foreignView, type Shared } from '../../core/federation/shared.js';
import type { Peer } from '../../core/records.js';
import type { Clock } from '../../core/time/clock.js';
import { CLOCK_JITTER_MS } from '../../core/time/clock.js';
import { formatTime } from '../../core/time/format.js';
import type { Lease } from './cache.js';

type Resolution = NonNullable<AgentView['resolved']>;

function resolutionOf({ from, until }: Lease, cache: Resolution['cache'], offset: number): Resolution {
  return { cache, as_of: formatTime(from + offset), valid_until: formatTime(until + offset) };
}

export function resolvedView(
  agent: Shared,
  lease: Lease,
  peer: Peer,
  cache: Resolution['cache'],
  clock: Clock,
): AgentView {
  return withLease(foreignView(agent, peer.org, peer.accept), lease, cache, clock);
}

export function withLease(
  view: AgentView,
  lease: Lease,
  cache: Resolution['cache'],
  clock: Clock,
): AgentView {
  return { ...view, resolved: resolutionOf(lease, cache, clock.now() - clock.monotonic()) };
}

interface Written extends Lease {
  peer: Peer;
  /** The view's JSON, up to where `resolved` goes. */
  head: string;
  json: JsonText<AgentView>;
  /** From the monotonic clock to the wall clock, as `json` has it. */
  offset: number;
}

/** Spares writing a cached agent's JSON again. It decides nothing: the caller has just checked the lease. */
export class ReplyTexts {
  readonly #written = new WeakMap<Shared, Written>();

  constructor(private readonly clock: Clock) {}

  ofHit(agent: Shared, lease: Lease, peer: Peer): JsonText<AgentView> {
    const offset = this.clock.now() - this.clock.monotonic();
    let written = this.#written.get(agent);
    const isSameLease = written?.from === lease.from && written.until === lease.until;
    if (written?.peer !== peer || !isSameLease || Math.abs(written.offset - offset) > CLOCK_JITTER_MS) {
      const head =
        written?.peer === peer
          ? written.head
          : JSON.stringify(foreignView(agent, peer.org, peer.accept)).slice(0, -1);
      const tail = `,"resolved":${JSON.stringify(resolutionOf(lease, 'hit', offset))}}`;
      written = { from: lease.from, until: lease.until, peer, head, json: new JsonText(head + tail), offset };
      this.#written.set(agent, written);
    }
    return written.json;
  }
}
