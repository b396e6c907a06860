import type { CheckingProxy, CheckRecords } from '../calls/checks.js';
import { serviceOf } from '../calls/intake/intake.js';
import {
  type Authenticator,
  authenticate,
  type Presented,
  ProvedCaller,
} from '../core/access/authenticate.js';
import { readAuthorization } from '../core/access/authorization.js';
import { atOneMoment } from '../core/access/basis.js';
import { commit } from '../core/access/commit.js';
import type { Credential } from '../core/access/credential.js';
import {
  callerOf,
  type Decision,
  type MetTerms,
  refusing,
  requireYes,
  type Want,
} from '../core/access/decision.js';
import { SpendQueue } from '../core/access/spend-queue.js';
import { SpentJwts } from '../core/access/spent-jwts.js';
import type { Term } from '../core/access/terms.js';
import { actorOf, nameOf } from '../core/agent/actors.js';
import type { Caller } from '../core/api/replies.js';
import { mayCall } from '../core/api/roles.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { AccessTokenVerifier } from '../core/oauth/access-token.js';
import { steadyWallClock } from '../core/time/clock.js';
import type { OrgServices } from '../registry/registry.js';
import { Notes } from '../store/notes.js';
import type { Callers, DoorSays } from './callers.js';
import type { CallLimits } from './limits/call-limits.js';
import type { TokenKeys } from './oauth/token-keys.js';

/** Decides on calls for gateways that keep no state, such as nginx. */
export class Gateway {
  /** Each JWT that has been used, until its expiry. It is in the store, so that it is once for all replicas. */
  readonly #spent: Notes<number>;
  readonly #spentProofs: SpentJwts;
  readonly #surelyPast: () => number;
  readonly #spender: SpendQueue;

  constructor(
    private readonly registry: OrgServices,
    private readonly callers: Callers,
    private readonly keys: TokenKeys,
    private readonly records: CheckRecords,
    limits: CallLimits,
  ) {
    this.#spender = new SpendQueue({
      post: (request) => limits.spend(request),
      gather: () => new Promise(setImmediate),
      clock: registry.context.clock,
    });
    this.#spent = new Notes<number>(registry.context.store, 'note:jti', (expiresAt) => expiresAt);
    this.#spentProofs = new SpentJwts(registry.context.clock);
    this.#surelyPast = steadyWallClock(registry.context.clock, LIMITS.jwtLifeMs + LIMITS.clockSkewMs);
  }

  /** With a `proxy`, the decision is on record before it is answered. Only then is a right with a limit honoured. */
  async check(
    presented: Presented,
    want: Want,
    authenticator: Authenticator,
    proxy?: CheckingProxy,
  ): Promise<Caller> {
    const recorder = proxy && this.records.recorder(proxy, presented);
    const credential = await authenticate(presented, authenticator).catch(async (error) => {
      if (error instanceof RegistryError && error.cause instanceof ProvedCaller)
        await commit(refusing(error.cause.credential.principal, [want], error), recorder);
      throw error;
    });
    const honours: Term[] = proxy ? ['limit'] : [];
    const decideAgain = (met?: MetTerms): Promise<Decision> =>
      this.#decide(credential, want, { ...presented, honours, met });
    const ports = { spender: this.#spender, decideAgain };
    const allowed = requireYes(await commit(await decideAgain(), recorder, ports));
    if (!recorder) return callerOf(allowed);
    // The right may have ended while the record was being written.
    const again = await decideAgain(allowed.met ?? []);
    if (again.refusal) await recorder.cut(again.refusal);
    return callerOf(requireYes(again));
  }

  /** The proxy whose credential is in `header`. A wrong one is the proxy's fault, so it must not read as a 401 or a 403. */
  async proxyShowing(
    header: string | undefined,
    asked: { service?: string; audience: string },
  ): Promise<CheckingProxy | undefined> {
    if (header === undefined) return undefined;
    const { credentials } = this.registry;
    const shown = readAuthorization(header);
    try {
      const bearer =
        shown.scheme === 'bearer' &&
        (await atOneMoment((basis) => credentials.identify(shown.secret, basis)));
      if (!bearer || !mayCall(bearer.role, 'reportCalls'))
        throw new RegistryError('forbidden', 'It needs "Bearer" and a token with the role guard.');
      const service = serviceOf(asked, bearer.kind === 'token' ? bearer.service : undefined);
      return { reporter: nameOf(actorOf(bearer)), service: service.slice(0, LIMITS.recordedTextLength) };
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      throw new RegistryError(
        'unavailable',
        `The proxy's Gateway-Authorization is refused. ${error.message}`,
      );
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.records.close(), this.#spender.close()]);
  }

  /** Not knowing the facts is a refusal too. */
  #decide(credential: Credential, want: Want, presented: Presented & DoorSays): Promise<Decision> {
    return atOneMoment(
      (basis) => this.callers.decide(credential, [want], basis, presented),
      presented.trace,
    ).catch((error) =>
      error instanceof RegistryError ? refusing(credential.principal, [want], error) : Promise.reject(error),
    );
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
