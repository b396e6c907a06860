/** A partner's agent as this node's callers see it: under this node's policy, and with its lease. */
import type { AgentView } from '../../core/api/replies.js';
import { JsonText } from '../../core/encoding/json.js';
import { foreignView, type Shared } from '../../core/federation/shared.js';
import type { PeerRecord } from '../../core/records.js';
import type { Clock } from '../../core/time/clock.js';
import { CLOCK_JITTER_MS } from '../../core/time/clock.js';
import { formatTime } from '../../core/time/format.js';
import type { Lease } from './cache.js';

type Resolution = NonNullable<AgentView['resolved']>;

export function resolvedView(
  agent: Shared,
  lease: Lease,
  peer: PeerRecord,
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
  const offset = clock.now() - clock.monotonic();
  const [as_of, valid_until] = [formatTime(lease.from + offset), formatTime(lease.until + offset)];
  return { ...view, resolved: { cache, as_of, valid_until } };
}

interface Written extends Lease {
  peer: PeerRecord;
  json: JsonText<AgentView>;
  /** From the monotonic clock to the wall clock, as `json` has it. */
  offset: number;
}

/** Keeps each cached agent's JSON until its lease changes. It decides nothing: the caller has just checked the lease. */
export class ReplyTexts {
  readonly #written = new WeakMap<Shared, Written>();

  constructor(private readonly clock: Clock) {}

  ofHit(agent: Shared, lease: Lease, peer: PeerRecord): JsonText<AgentView> {
    const offset = this.clock.now() - this.clock.monotonic();
    let written = this.#written.get(agent);
    const isSameLease = written?.from === lease.from && written.until === lease.until;
    if (written?.peer !== peer || !isSameLease || Math.abs(written.offset - offset) > CLOCK_JITTER_MS) {
      const json = new JsonText<AgentView>(
        JSON.stringify(resolvedView(agent, lease, peer, 'hit', this.clock)),
      );
      written = { ...lease, peer, json, offset };
      this.#written.set(agent, written);
    }
    return written.json;
  }
}
