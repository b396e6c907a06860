import { ALL_PEOPLE, grantsKeyOf } from '../core/access/feed-keys.js';
import type { Body } from '../core/api/operations.js';
import type { GatewayFeed as Answer, CallerFacts } from '../core/api/replies.js';
import { cacheKeyOf } from '../core/delegation/token.js';
import { LIMITS } from '../core/limits.js';
import { appName } from '../core/people/names.js';
import { withSignals } from '../core/time/clock.js';
import type { Federation } from '../federation/federation.js';
import { offsetOf } from '../federation/resolve/follower.js';

import type { Context } from '../registry/context.js';

type Poll = Body<'followAsGateway'>;
type Stream = Answer['streams'][string];

/**
 * Keeps gateways' caches true, by long poll. There is a stream for our own log, and one for each partner
 * that the gateway knows agents of. Cursors are log sizes, so any replica can answer any poll.
 */
export class GatewayFeed {
  constructor(
    private readonly context: Context,
    private readonly federation: Federation,
  ) {
    // One notifier then stands for every stream.
    context.log.subscribe(() => federation.cache.changed.notify());
  }

  async answer(poll: Poll, stop: AbortSignal): Promise<Answer> {
    const { org, log, leaseClock: clock, background } = this.context;
    const { leases, cache } = this.federation;
    const received = clock.monotonic();
    if (poll.release) {
      await leases.releaseGateway(poll.follower);
      return { streams: {} };
    }
    const lease_ms = await leases.give(leases.gateways, {
      follower: poll.follower,
      lease_ms: LIMITS.leaseMaxMs,
    });
    const { [org]: given = null, ...partners } = poll.cursors;
    if (given !== null && given > log.size) await log.sync();
    const cursor = given !== null && given <= log.size ? given : null;
    if (cursor !== null && !poll.behind) leases.gateways.acknowledge(poll.follower, cursor);

    const deadline = received + Math.min(poll.wait_ms, lease_ms / 3, LIMITS.feedHoldMs);
    const relayed = await withSignals([stop, background.signal], async (signal) => {
      for (;;) {
        const streams = this.#partnerStreams(poll, partners, received);
        const hasNews =
          cursor !== log.size || Object.entries(partners).some(([name, at]) => streams[name]?.cursor !== at);
        // A partner's lease may be shorter than ours, and must be passed on before it runs out.
        const left =
          Math.min(deadline, ...Object.values(streams).map((stream) => received + stream.lease_ms / 3)) -
          clock.monotonic();
        if (hasNews || left < 1 || signal.aborted) return streams;
        await cache.changed.wait(clock, left, signal);
      }
    });
    const size = log.size;
    return {
      batches: true,
      people: true,
      streams: {
        ...relayed,
        [org]: { cursor: size, changed: await this.#ownChanges(cursor, size), lease_ms },
      },
    };
  }

  /**
   * Makes confirmations wait for a gateway that holds these facts, even if none of its polls gets through.
   * It may come after they were read, since an answer is sent only while its basis still holds.
   */
  async lease(follower: string, facts: CallerFacts, withoutFeed: ReadonlySet<string>): Promise<CallerFacts> {
    const { leases } = this.federation;
    const given = await leases.give(leases.gateways, { follower, lease_ms: LIMITS.leaseMaxMs });
    const lease_ms = Math.min(given, facts.lease_ms ?? given);
    const apart = facts.apart_from_rights;
    const longest = Math.min(given, apart?.lease_ms ?? lease_ms);
    for (const org of new Set(facts.depends.map(({ org }) => org)))
      if (org !== this.context.org) leases.relay(org, follower, longest, 0);
    for (const org of withoutFeed) leases.relayWithoutFeed(org, follower, longest);
    return { ...facts, lease_ms, apart_from_rights: apart && { ...apart, lease_ms: longest } };
  }

  /** A partner whose feed is not live is left out, and the gateway forgets it. */
  #partnerStreams({ follower, behind }: Poll, cursors: Poll['cursors'], received: number): Answer['streams'] {
    const { trust, cache, leases } = this.federation;
    const streams: Answer['streams'] = {};
    for (const [org, at] of Object.entries(cursors)) {
      const peer = trust.get(org);
      const link = peer && trust.stateOf(peer) === 'trusted' ? cache.ofPeer(org) : undefined;
      const left = (link?.feed?.lease.until ?? 0) - this.context.leaseClock.monotonic();
      if (!peer || !link?.feed || left <= 0) continue;
      const { cursor, lease } = link.feed;
      leases.relay(org, follower, left, behind ? 0 : (at ?? 0));

      const since = at === null ? -1 : at - offsetOf(peer);
      const isKnown = since >= (link.recent[0]?.from ?? cursor);
      const changed = link.recent.filter(({ to }) => to > since).flatMap(({ keys }) => keys);
      streams[org] = {
        cursor: offsetOf(peer) + Math.max(cursor, since),
        changed: isKnown && changed.length <= LIMITS.feedEntries ? changed : null,
        // The gateway counts from when it sent the poll, which was no later than `received`.
        lease_ms: Math.floor(lease.until - received),
      } satisfies Stream;
    }
    return streams;
  }

  async #ownChanges(cursor: number | null, size: number): Promise<string[] | null> {
    if (cursor === null || size - cursor > LIMITS.feedEntries) return null;
    const changed = new Set<string>();
    if (cursor === size) return [];
    for await (const { seq, registry_action, records } of this.context.log.entries(cursor - 1)) {
      if (seq >= size) break;
      // No valid delegation can rest on an owner that did not exist.
      if (registry_action === 'owner.add') continue;
      for (const { kind, id, value } of records) {
        // Trust, policy, owners and the node's keys bear on any answer, and seldom change.
        if (kind === 'peer' || kind === 'owner' || kind === 'node') return null;
        if (kind === 'agent' || kind === 'local_suspension') changed.add(id);
        if (kind === 'grant') changed.add(grantsKeyOf(value.to, value.acting_for !== undefined));
        if (kind === 'delegation' || kind === 'consent') changed.add(cacheKeyOf(id));
        // Giving or ending a consent writes her record too, but bears on no other consent of hers.
        if (kind === 'person' && !records.some((write) => write.kind === 'consent')) changed.add(id);
        if (kind === 'app') changed.add(appName(id));
        if (kind === 'issuer') changed.add(ALL_PEOPLE);
      }
    }
    return [...changed];
  }
}
