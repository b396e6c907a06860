import type { Gate } from '../core/access/gate.js';
import { SpentJwts } from '../core/access/spent-jwts.js';
import { LIMITS } from '../core/limits.js';
import { steadyWallClock } from '../core/time/clock.js';
import type { Registry } from '../registry/registry.js';
import { Notes } from '../store/notes.js';
import type { Callers } from './callers.js';
import type { TokenKeys } from './oauth/token-keys.js';

/** Decides on calls for gateways that keep no state, such as nginx. */
export class Gateway {
  /** Each JWT that has been used, until its expiry. It is in the store, so that it is once for all replicas. */
  readonly #spent: Notes<number>;
  readonly #surelyPast: () => number;

  constructor(
    private readonly registry: Registry,
    private readonly callers: Callers,
    private readonly keys: TokenKeys,
  ) {
    this.#spent = new Notes<number>(registry.context.store, 'note:jti', (expiresAt) => expiresAt);
    this.#surelyPast = steadyWallClock(registry.context.clock, LIMITS.jwtLifeMs + LIMITS.clockSkewMs);
  }

  /** This node as a door. `url` is the address that others use, and so its access tokens' issuer. */
  gate(url: string): Gate {
    const { context, observer } = this.registry;
    const proofs = SpentJwts.on(context.clock);
    return {
      now: () => context.clock.now(),
      conditions: context.conditions,
      issuer: async () => ({ issuer: url, keys: await this.keys.published() }),
      facts: (query, basis) => this.callers.about(query, basis),
      spend: (id, expiresAt) => context.store.putNote(this.#spent.write(id, expiresAt, undefined)),
      spendProof: (id, expiresAt) => proofs.spend(id, expiresAt),
      async onSignature({ agent_id, org }, { signer, signedAt }) {
        const agent = org === context.org ? await observer.current(agent_id) : undefined;
        if (agent) await observer.sawSignature(agent, signer, signedAt);
      },
    };
  }

  /** Forgets the JWTs that have expired, even by the slowest replica's clock. */
  async sweep(): Promise<void> {
    const { background } = this.registry.context;
    while (
      !background.signal.aborted &&
      (await this.#spent.removeDue(this.#surelyPast() - LIMITS.clockSkewMs, LIMITS.writesPerCommit))
    ) {
      await new Promise(setImmediate);
    }
  }
}
