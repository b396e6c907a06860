import { type Authenticator, authenticate, type Presented } from '../core/access/authenticate.js';
import { atOneMoment } from '../core/access/basis.js';
import { commit } from '../core/access/commit.js';
import { callerOf, requireYes, type Want } from '../core/access/decision.js';
import { SpentJwts } from '../core/access/spent-jwts.js';
import type { Caller } from '../core/api/replies.js';
import { LIMITS } from '../core/limits.js';
import { AccessTokenVerifier } from '../core/oauth/access-token.js';
import { steadyWallClock } from '../core/time/clock.js';
import type { OrgServices } from '../registry/registry.js';
import { Notes } from '../store/notes.js';
import type { Callers } from './callers.js';
import type { TokenKeys } from './oauth/token-keys.js';

/** Decides on calls for gateways that keep no state, such as nginx. */
export class Gateway {
  /** Each JWT that has been used, until its expiry. It is in the store, so that it is once for all replicas. */
  readonly #spent: Notes<number>;
  readonly #spentProofs: SpentJwts;
  readonly #surelyPast: () => number;

  constructor(
    private readonly registry: OrgServices,
    private readonly callers: Callers,
    private readonly keys: TokenKeys,
  ) {
    this.#spent = new Notes<number>(registry.context.store, 'note:jti', (expiresAt) => expiresAt);
    this.#spentProofs = new SpentJwts(registry.context.clock);
    this.#surelyPast = steadyWallClock(registry.context.clock, LIMITS.jwtLifeMs + LIMITS.clockSkewMs);
  }

  async check(presented: Presented, want: Want, authenticator: Authenticator): Promise<Caller> {
    const credential = await authenticate(presented, authenticator);
    const decision = await atOneMoment(
      (basis) => this.callers.decide(credential, [want], basis, presented),
      presented.trace,
    );
    return callerOf(requireYes(await commit(decision)));
  }

  /** This node as a door. `url` is the address that others use, and so its access tokens' issuer. */
  authenticator(url: string): Authenticator {
    const { context, observer } = this.registry;
    return {
      now: () => context.clock.now(),
      countsClaims: true,
      accessTokens: new AccessTokenVerifier(async () => ({ issuer: url, keys: await this.keys.published() })),
      agent: ({ agent_id }, trace) => this.callers.agent(agent_id, trace),
      spend: (id, expiresAt) => context.store.putNote(this.#spent.write(id, expiresAt, undefined)),
      spendProof: (id, expiresAt) => this.#spentProofs.spend(id, expiresAt),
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
