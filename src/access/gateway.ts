import { admit, type Call } from '../core/access/gate.js';
import type { Caller } from '../core/api/replies.js';
import { LIMITS } from '../core/limits.js';
import { steadyWallClock } from '../core/time/clock.js';
import type { Registry } from '../registry/registry.js';
import { Notes } from '../store/notes.js';
import type { Callers } from './callers.js';

/** Decides on calls for gateways that keep no state, such as nginx. */
export class Gateway {
  /** Each JWT that has been used, until its expiry. It is in the store, so that it is once for all replicas. */
  readonly #spent: Notes<number>;
  readonly #surelyPast: () => number;

  constructor(
    private readonly registry: Registry,
    private readonly callers: Callers,
  ) {
    this.#spent = new Notes<number>(registry.context.store, 'note:jti', (expiresAt) => expiresAt);
    this.#surelyPast = steadyWallClock(registry.context.clock, LIMITS.jwtLifeMs + LIMITS.clockSkewMs);
  }

  check(call: Call): Promise<Caller> {
    const { context, observer } = this.registry;
    return admit(call, {
      now: () => context.clock.now(),
      facts: (agentId, token, basis) => this.callers.about(agentId, token, basis),
      spend: (id, expiresAt) => context.store.putNote(this.#spent.write(id, expiresAt, undefined)),

      // Only the service could judge a constraint that is not CEL.
      satisfies: () => false,
      async onSignature({ agent_id, org }, { signer, signedAt }) {
        const agent = org === context.org ? await observer.current(agent_id) : undefined;
        if (agent) await observer.sawSignature(agent, signer, signedAt);
      },
    });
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
