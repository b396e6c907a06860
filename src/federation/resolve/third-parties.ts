import { RegistryError } from '../../core/errors.js';
import { activeKeys } from '../../core/federation/identity.js';
import type { Answer } from '../../core/federation/operations.js';
import { isServer } from '../../core/federation/witnesses.js';
import { LIMITS } from '../../core/limits.js';
import { cosignedAt, parseCosignerKey, parseNote } from '../../core/log/checkpoint.js';
import type { PeerRecord } from '../../core/records.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import type { Asker } from '../trust/asker.js';
import type { Pairing } from '../trust/pairing.js';
import type { PeerHttp } from '../trust/peer-http.js';
import type { TrustList } from '../trust/trust-list.js';
import type { LatestCheckpoints } from './latest-checkpoints.js';

/** A checkpoint of a peer, as a witness saw it. The peer's signature on it is not yet verified. */
export interface View {
  checkpoint: string;
  /** When the witness last found it to be the newest. */
  seenAt: number;
  /** Whether the peer has stood by it since it was admitted. Only then may it lead to a quarantine. */
  binds(): boolean;
}

export type ViewReader = (peer: PeerRecord, witness: string) => Promise<View>;

interface ThirdPartyServices {
  trust: TrustList;
  asker: Asker;
  pairing: Pairing;
  peerHttp: PeerHttp;
  latestCheckpoints: LatestCheckpoints;
}

export function noView(detail: string): RegistryError {
  return new RegistryError('peer_unavailable', detail);
}

/** Gets witnesses' views: a partner's from that partner, and a server's from the peer that passes it on. */
export class ThirdParties {
  constructor(
    private readonly context: Context,
    private readonly parts: ThirdPartyServices,
  ) {}

  /** For one round, in which each partner is asked once. */
  reader(signal: AbortSignal): ViewReader {
    const asked = new Map<string, Promise<Answer<'views'> & { askedAt: number }>>();
    return async (peer, witness) => {
      if (isServer(witness)) return this.#ofServer(peer, witness);
      const answer = asked.get(witness) ?? this.#ask(witness, signal);
      asked.set(witness, answer);
      const { views, askedAt } = await answer;
      const view = views.find(({ org }) => org === peer.org);
      if (!view)
        throw noView(`${witness} shows no view of ${peer.org}. It must pair with it, and publish it.`);
      return {
        checkpoint: view.checkpoint,
        seenAt: askedAt - view.age_ms,
        binds: () => this.#isCurrent(view),
      };
    };
  }

  /** The question names nobody, so the witness does not learn whose log is of interest. */
  async #ask(witness: string, stop: AbortSignal): Promise<Answer<'views'> & { askedAt: number }> {
    const { clock } = this.context;
    if (this.parts.pairing.featuresOf(witness)?.includes('views') === false)
      throw noView(`${witness} runs a release that cannot be a witness. Name another.`);
    const askedAt = clock.now();
    const { body } = await withDeadline(clock, LIMITS.peerRequestMs, stop, (signal) =>
      this.parts.asker.ask(witness, 'views', {}, signal),
    );
    return { ...body, askedAt };
  }

  /**
   * A witness may have kept a checkpoint from before a restore that an operator has since accepted, or found a
   * retired key. So only the peer's own date counts, under a key that is in use.
   */
  #isCurrent({ org, checkpoint, dated }: Answer<'views'>['views'][number]): boolean {
    const { peer, identity } = this.parts.trust.trusted(org);
    const at = dated && cosignedAt(parseNote(checkpoint + dated), org, activeKeys(identity));
    const offset = this.parts.peerHttp.healthOf(org).clock_offset_ms ?? LIMITS.clockSkewMs;
    return typeof at === 'number' && at - Math.max(offset, -LIMITS.clockSkewMs) > peer.decided_at;
  }

  #ofServer(peer: PeerRecord, witness: string): View {
    const { name, key } = parseCosignerKey(witness);
    const now = this.context.clock.now();
    for (const checkpoint of this.parts.latestCheckpoints.of(peer)?.cosigned ?? []) {
      const at = cosignedAt(parseNote(checkpoint), name, [{ key }]);
      if (at === undefined) continue;
      if (at > now + LIMITS.clockSkewMs) throw noView(`The cosignature by ${name} is dated in the future.`);
      // The peer itself sent it, in a signed answer.
      return { checkpoint, seenAt: at, binds: () => true };
    }
    throw noView(`${peer.org} passes on no cosignature by ${name}. Ask its operator why.`);
  }
}
