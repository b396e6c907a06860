import { Conditions } from '../core/access/conditions.js';
import { ABOUT_THE_CALLER, type Checks, credentialIn, type Presented } from '../core/access/credential.js';
import { SpentJwts } from '../core/access/spent-jwts.js';
import type { AgentView, TokenIssuer } from '../core/api/replies.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { type Clock, leaseClock } from '../core/time/clock.js';
import type { Trace } from '../core/trace.js';
import { ActivityReporter, type Verdict } from './activity-reporter.js';
import { GatewayCache } from './gateway-cache.js';
import { OpenCalls } from './open-calls.js';
import { proxiedChannel } from './proxied-channel.js';
import { Requester } from './requester.js';
import { systemClock } from './system-clock.js';
import type { NodeAccess } from './token-file.js';
import { type Surroundings, Visit } from './visit.js';

export interface DoorOptions extends NodeAccess {
  clock?: Clock;
}

export interface Entry {
  /** Whether a partner's claims count, where its peer's setting allows. They never do for an access token. */
  countsClaims: boolean;
  /** An agent that must be able to act for any call to pass. */
  serving?: string;
}

/** What `requireAgent` and the guard share: it follows a node under a lease, and decides on calls by itself. */
export class Door {
  readonly #requester: Requester;
  readonly #clock: Clock;
  readonly #cache: GatewayCache;
  readonly #activity: ActivityReporter;
  readonly #surroundings: Surroundings;
  readonly #checks: Checks;
  #issuer: TokenIssuer | undefined;
  #fetching: { at: number; issuer: Promise<TokenIssuer> } | undefined;

  constructor({ clock = systemClock, ...http }: DoorOptions) {
    this.#requester = new Requester(proxiedChannel(http), {});
    this.#clock = clock;
    const forLeases = leaseClock(clock);
    this.#cache = new GatewayCache(this.#requester, forLeases);
    this.#activity = new ActivityReporter(this.#requester, clock);
    const now = (): number => clock.now();
    const spent = SpentJwts.on(clock);
    const spend = (id: string, expiresAt: number): boolean => spent.spend(id, expiresAt);
    this.#checks = {
      now,
      spend,
      spendProof: spend,
      issuer: (isStale) => (!isStale && this.#issuer) || this.#fetchIssuer(),
    };
    this.#surroundings = {
      now,
      ask: (query, basis) =>
        this.#cache
          .facts(query, basis)
          .catch((cause) => Promise.reject(hasCode(cause, ...ABOUT_THE_CALLER) ? cause : cannotAsk(cause))),
      conditions: new Conditions(),
      openCalls: new OpenCalls(this.#cache, forLeases),
    };
  }

  /** Whether it holds a lease now. It takes none before its first caller. */
  get isFollowing(): boolean {
    return this.#cache.isFollowing;
  }

  /** The node's address, as its access tokens name it. */
  async issuer(): Promise<string> {
    return (await this.#checks.issuer(false)).issuer;
  }

  agent(agentId: string): Promise<AgentView> {
    return this.#requester.call('getAgent', { id: agentId });
  }

  /** A visit whose credential is well formed. Nothing about its agent is known yet. */
  async arrive(call: Presented, { countsClaims, serving }: Entry, trace?: Trace): Promise<Visit> {
    const credential = await credentialIn(call, this.#checks, countsClaims);
    return new Visit(
      this.#surroundings,
      credential,
      { method: call.method, path: call.path },
      serving,
      trace,
    );
  }

  /** A visit by an agent that has proved who it is, and can act. */
  async enter(call: Presented, entry: Entry, trace?: Trace): Promise<Visit> {
    const visit = await this.arrive(call, entry, trace);
    try {
      await visit.require(() => {});
      return visit;
    } catch (error) {
      if (visit.id) this.record(visit.id, '', 'refused');
      throw error;
    }
  }

  record(agentId: string, capability: string, verdict: Verdict): void {
    this.#activity.record(agentId, capability, verdict);
  }

  /** Nothing watches open calls afterwards, so it cuts them unless told not to. */
  async close({ cut = true } = {}): Promise<void> {
    this.#surroundings.openCalls.close(cut);
    await Promise.all([this.#activity.flush(), this.#cache.close()]);
  }

  /** Anyone can name an unknown key, so the node is asked only so often. */
  #fetchIssuer(): Promise<TokenIssuer> {
    const at = this.#clock.monotonic();
    if (this.#fetching && at - this.#fetching.at < LIMITS.issuerRefetchMs) return this.#fetching.issuer;
    const issuer = this.#requester.call('getTokenIssuer').then(
      (fetched) => (this.#issuer = fetched),
      (cause) => Promise.reject(cannotAsk(cause)),
    );
    this.#fetching = { at, issuer };
    return issuer;
  }
}

/** The trouble is between this service and its node, and none of the caller's business. */
function cannotAsk(cause: unknown): RegistryError {
  return new RegistryError(
    'unavailable',
    'The registry cannot be asked, so no call is let through.',
    {},
    { cause },
  );
}
