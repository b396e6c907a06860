import { setMaxListeners } from 'node:events';
import type { PartnerConfirmation } from '../../core/api/replies.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { withSignals } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import type { FormerLeases } from '../restore/former-leases.js';
import type { TrustList } from '../trust/trust-list.js';
import type { Holders } from './holders.js';
import type { Leases } from './leases.js';

export interface ConfirmationResult {
  partners: PartnerConfirmation[];
  gateways: PartnerConfirmation['state'] | undefined;
  /** By partner, the signed polls in which its processes acknowledged. */
  polls: Map<string, string[]>;
}

/** Waits until each holder of a lease has acknowledged a change, or has lost its lease. */
export class Confirmations {
  /** Aborts when the node stops with no other replica left to pass acknowledgements on. */
  readonly #stoppedAlone = new AbortController();

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly leases: Leases,
    private readonly formerLeases: FormerLeases,
  ) {
    setMaxListeners(0, this.#stoppedAlone.signal);
    context.background.signal.addEventListener(
      'abort',
      () => context.replica.live.length === 0 && this.#stoppedAlone.abort(),
    );
  }

  /** Resolves once no replica, ours or a partner's, can still be relying on the log as it was before it reached `size`. */
  confirm(
    size: number,
    onPartner: (partner: PartnerConfirmation) => void,
    stop: AbortSignal,
    withPolls = false,
  ): Promise<ConfirmationResult> {
    const { replica } = this.context;
    if (!withPolls) return this.#confirm(size, onPartner, stop);
    return replica.collect(size, async () => {
      const confirmation = await this.#confirm(size, onPartner, stop);
      if (confirmation.partners.length > 0) await replica.untilCollected();
      return { ...confirmation, polls: this.#polls(size) };
    });
  }

  #polls(size: number): ConfirmationResult['polls'] {
    const { replica } = this.context;
    const polls = new Map<string, string[]>();
    for (const [org, applied, jws] of [
      this.leases.polls(size),
      ...replica.others.all.map((other) => other.polls ?? []),
    ].flat())
      if (applied >= size) polls.set(org, [...(polls.get(org) ?? []), jws].slice(0, LIMITS.followersPerPeer));
    return polls;
  }

  #confirm(
    size: number,
    onPartner: (partner: PartnerConfirmation) => void,
    stop: AbortSignal,
  ): Promise<ConfirmationResult> {
    const { replica, clock } = this.context;
    const { leases } = this;
    replica.expect(size);
    const before = leases.outstanding();
    return withSignals([stop, this.#stoppedAlone.signal], async (signal) => {
      await replica.confirm(size, clock.monotonic(), signal);
      await this.formerLeases.untilExpired(signal);
      const outstanding = leases.outstanding();
      const outcomeOf = (holders: Holders): Promise<PartnerConfirmation['state']> =>
        this.#outcome(holders, outstanding.get(holders) ?? new Map(), size, signal);
      // A former partner counts for as long as it holds a lease.
      const orgs = new Set([
        ...this.trust.inState('trusted').map(({ org }) => org),
        ...[...before.keys(), ...outstanding.keys()].flatMap(({ lessee }) =>
          lessee.kind === 'partner' ? lessee.org : [],
        ),
      ]);
      const confirmOne = async (org: string): Promise<PartnerConfirmation> => {
        const partner = { org, state: await outcomeOf(leases.partner(org)) };
        onPartner(partner);
        return partner;
      };
      const [partners, gateways] = await Promise.all([
        Promise.all([...orgs].sort().map(confirmOne)),
        outstanding.has(leases.gateways) ? outcomeOf(leases.gateways) : undefined,
      ]);
      // A partner may have shown meanwhile that this is an old copy.
      await this.formerLeases.untilExpired(signal);
      return { partners, gateways, polls: new Map() };
    });
  }

  /** The same for a change that holds only here, which no partner need hear of. */
  confirmHere(size: number, stop: AbortSignal): Promise<ConfirmationResult> {
    const { replica, clock } = this.context;
    const { gateways: holders } = this.leases;
    replica.expect(size);
    return withSignals([stop, this.#stoppedAlone.signal], async (signal) => {
      await replica.confirm(size, clock.monotonic(), signal);
      await this.formerLeases.untilExpired(signal);
      const ends = this.leases.outstanding().get(holders);
      const gateways = ends && (await this.#outcome(holders, ends, size, signal));
      return { partners: [], gateways, polls: new Map() };
    });
  }

  async #outcome(
    holders: Holders,
    ends: Map<string, number>,
    size: number,
    signal: AbortSignal,
  ): Promise<PartnerConfirmation['state']> {
    const { clock } = this.context;
    const behind = new Map(ends);
    for (;;) {
      for (const [follower, applied] of holders.applied()) if (applied >= size) behind.delete(follower);
      if (behind.size === 0) return ends.size > 0 ? 'acknowledged' : 'lease_expired';
      const left = Math.max(...behind.values()) - clock.monotonic();
      if (left <= 0) return 'lease_expired';
      if (signal.aborted) {
        const who = holders.lessee.kind === 'partner' ? holders.lessee.org : 'its gateways';
        throw new RegistryError(
          'not_confirmed',
          `The change is made, but the node stopped before ${who} had confirmed it. Allow one lease.`,
        );
      }
      await holders.acknowledged.wait(clock, left, signal);
    }
  }
}
