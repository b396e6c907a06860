import type { SearchFailure, Suggestions } from '../../core/api/replies.js';
import { hasCode, messageOf, RegistryError } from '../../core/errors.js';
import type { PublishedAnchor } from '../../core/federation/operations.js';
import { decided, listed, mayIntroduce, withTrustClaims } from '../../core/federation/trust.js';
import { LIMITS } from '../../core/limits.js';
import type { PeerRecord } from '../../core/records.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Trace } from '../../core/trace.js';
import type { Context } from '../../registry/context.js';
import type { Asker } from './asker.js';
import { requireRoom } from './peers.js';
import { peerChange, type TrustList } from './trust-list.js';

export function failureOf(org: string, error: unknown): SearchFailure {
  if (!(error instanceof RegistryError)) throw error;
  return { org, code: error.code, detail: messageOf(error) };
}

/** The anchors that partners publish: as suggestions for an admin, or as a hub's word. */
export class Introductions {
  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly asker: Asker,
  ) {}

  async suggestions(stop: AbortSignal, trace?: Trace): Promise<Suggestions> {
    const failures: SearchFailure[] = [];
    const ask = async ({ org }: PeerRecord): Promise<Suggestions['suggestions']> => {
      try {
        const { body } = await withDeadline(this.context.clock, LIMITS.peerSearchMs, stop, (signal) =>
          this.asker.ask(org, 'trust-list', {}, signal, { trace }),
        );
        return body.anchors
          .filter((anchor) => this.#isNew(anchor))
          .map((anchor) => ({ ...anchor, suggested_by: org }));
      } catch (error) {
        failures.push(failureOf(org, error));
        return [];
      }
    };
    return { suggestions: (await Promise.all(this.trust.inState('trusted').map(ask))).flat(), failures };
  }

  #isNew({ org }: PublishedAnchor): boolean {
    return org !== this.context.org && this.trust.get(org)?.removed_by !== null;
  }

  /** Brings the peers that `hub` introduced into line with its trust list. Returns that list's digest. */
  async follow(hub: string, signal: AbortSignal): Promise<string> {
    const { body } = await this.asker.ask(hub, 'trust-list', {}, signal);
    const now = this.context.clock.now();
    const anchors = body.anchors
      .filter(({ org }) => org !== this.context.org && mayIntroduce(this.trust.get(hub), org, now))
      .filter(({ org }, index, all) => all.findIndex((other) => other.org === org) === index)
      .slice(0, LIMITS.introductionsPerHub);
    // The hub vouches for a name under a fingerprint: listing the name under another withdraws the first.
    const published = new Map(anchors.map(({ org, fingerprint }) => [org, fingerprint]));
    await this.#undo(hub, ({ org, fingerprint }) => published.get(org) !== fingerprint);
    for (const anchor of anchors) {
      await this.#introduce(hub, anchor).catch((error) => {
        // Trying again would not help, and would hold up the hub's feed.
        if (!hasCode(error, 'limit_reached')) throw error;
        this.context.logger.warn({ peer: anchor.org, detail: error.message }, 'introduction skipped');
      });
    }
    return body.trust_list;
  }

  /** Undoes the introductions that `hub` is no longer trusted to make. */
  prune(hub: string): Promise<void> {
    return this.#undo(hub, ({ org }) => !mayIntroduce(this.trust.get(hub), org, this.context.clock.now()));
  }

  async #undo(hub: string, isGone: (peer: PeerRecord) => boolean): Promise<void> {
    const stands = (peer: PeerRecord | undefined): peer is PeerRecord =>
      peer?.introduced_by === hub && peer.removed_by === null;
    const undo = ({ org }: PeerRecord): Promise<void> =>
      this.context.log.commit(async (transaction) => {
        const peer = await transaction.get('peer', org);
        if (!stands(peer)) return;
        const removed = decided(peer, { removed_by: 'introducer' }, transaction.now);
        await transaction.append(peerChange('remove', 'node', removed, `${hub} no longer introduces it.`));
      });
    await Promise.all(
      this.trust
        .all()
        .filter((peer) => stands(peer) && isGone(peer))
        .map(undo),
    );
  }

  async #introduce(hubName: string, anchor: PublishedAnchor): Promise<void> {
    if (!isOpenTo(hubName, anchor, this.trust.get(anchor.org))) return;
    await this.context.log.commit(async (transaction) => {
      const [hub, before] = [
        await transaction.get('peer', hubName),
        await transaction.get('peer', anchor.org),
      ];
      if (!hub || !mayIntroduce(hub, anchor.org, transaction.now) || !isOpenTo(hubName, anchor, before))
        return;
      // A paused hub could otherwise come back under another name. Its list is read again when it is resumed.
      if (hub.paused_at !== undefined) return;
      if (!before) this.#requireRoom(hubName);
      // A newcomer gets no more than the hub that brought it.
      const policy = before ? {} : { share: hub.share, accept: hub.accept };
      const peer = listed(
        anchor,
        before,
        { ...policy, introduced_by: hubName, url_typed: false },
        transaction.now,
      );
      // One that returns keeps its policy, but the hub's claims may have stopped counting while it was away.
      const trustClaims = before?.removed_by === null ? undefined : hub.trust_claims;
      await transaction.append(
        peerChange('introduce', `peer:${hubName}`, withTrustClaims(peer, trustClaims)),
      );
    });
  }

  /** Names that a hub has dropped count too, or it could fill the store by trying new ones. */
  #requireRoom(hub: string): void {
    requireRoom(this.trust);
    if (this.trust.all().filter(({ introduced_by }) => introduced_by === hub).length < LIMITS.peers) return;
    throw new RegistryError(
      'limit_reached',
      `${hub} has introduced ${LIMITS.peers} names, which is the most.`,
    );
  }
}

/** A hub never overrides an admin, a quarantine or another hub, and never swaps the key behind a name. */
function isOpenTo(hub: string, anchor: PublishedAnchor, peer: PeerRecord | undefined): boolean {
  if (!peer) return true;
  if (peer.quarantine || peer.fingerprint !== anchor.fingerprint) return false;
  if (peer.removed_by !== null) return peer.removed_by === 'introducer';
  return peer.introduced_by === hub && !peer.url_typed && peer.url !== anchor.url;
}
