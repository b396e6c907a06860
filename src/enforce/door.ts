import { proxiedChannel } from '../client/proxied-channel.js';
import { Requester } from '../client/requester.js';
import { backgroundClock, systemClock } from '../client/system-clock.js';
import type { NodeAccess } from '../client/token-file.js';
import {
  ABOUT_THE_CALLER,
  type Authenticator,
  authenticate,
  type Presented,
  ProvedCaller,
} from '../core/access/authenticate.js';
import { Basis } from '../core/access/basis.js';
import { Conditions } from '../core/access/conditions.js';
import type { CallerQuery } from '../core/access/credential.js';
import { SpendQueue } from '../core/access/spend-queue.js';
import { SpentJwts } from '../core/access/spent-jwts.js';
import type { Term } from '../core/access/terms.js';
import type { BodyInput, Reply } from '../core/api/operations.js';
import type { AgentView, TokenIssuer } from '../core/api/replies.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { AccessTokenVerifier } from '../core/oauth/access-token.js';
import type { Logger } from '../core/ports/logger.js';
import { type Clock, leaseClock } from '../core/time/clock.js';
import { ActivityReporter } from './activity-reporter.js';
import { ApprovalRequests } from './approval-requests.js';
import { CallWatcher } from './call-watcher.js';
import { GatewayCache } from './gateway-cache.js';
import type { LeasedFacts } from './leased-facts.js';
import { BacklogRoom } from './record/backlog.js';
import { type RecordOptions, ServiceRecorder } from './record/recorder.js';
import { CallTrail } from './record/trail.js';
import { type DoorServices, Visit } from './visit.js';

export interface DoorOptions extends NodeAccess {
  clock?: Clock;
  /** Whether a partner's claims count, where its peer's setting allows. They never do for an access token. */
  countsClaims: boolean;
  /** The terms of a grant that it can meet. */
  honours?: Term[];
}

/** All the doors of a process share one, so that a JWT cannot be used once at each. */
const spentByClock = new WeakMap<Clock, SpentJwts>();

/** What `requireAgent` and the guard share: it follows a node under a lease, and decides on calls by itself. */
export class Door {
  readonly approvals: ApprovalRequests;
  readonly #requester: Requester;
  readonly #clock: Clock;
  readonly #cache: GatewayCache;
  readonly #activity: ActivityReporter;
  readonly #spender: SpendQueue;
  readonly #services: DoorServices;
  readonly #authenticator: Authenticator;
  readonly #room = new BacklogRoom();
  #issuer: TokenIssuer | undefined;
  #fetching: { at: number; issuer: Promise<TokenIssuer> } | undefined;

  constructor({ clock = systemClock, countsClaims, honours, ...http }: DoorOptions) {
    const leases = leaseClock(clock);
    this.#requester = new Requester(proxiedChannel(http), {});
    this.#clock = clock;
    this.#cache = new GatewayCache(this.#requester, leases, () => this.#services.watcher, honours);
    this.approvals = new ApprovalRequests(this.#requester, clock);
    this.#activity = new ActivityReporter(this.#requester, clock);
    this.#spender = new SpendQueue({
      post: (body, signal) => this.#requester.call('spendCalls', { body, signal }),
      gather: () => new Promise(setImmediate),
      clock: clock === systemClock ? backgroundClock : clock,
    });
    const now = (): number => clock.now();
    this.#services = {
      now,
      leaseTime: () => leases.monotonic(),
      conditions: new Conditions(),
      facts: (query, basis) => this.#facts(query, basis),
      watcher: new CallWatcher(this.#cache, leases),
      spender: this.#spender,
    };

    const spent = spentByClock.get(clock) ?? new SpentJwts(clock);
    spentByClock.set(clock, spent);
    const spend = (id: string, expiresAt: number): boolean => spent.spend(id, expiresAt);
    this.#authenticator = {
      now,
      countsClaims,
      spend,
      spendProof: spend,
      accessTokens: new AccessTokenVerifier((isStale) => this.#tokenIssuer(isStale)),
      agent: async (query, trace) => (await this.#facts(query, new Basis(trace))).facts.agent,
    };
  }

  /** Whether it holds a lease now. It takes none before its first caller. */
  get isFollowing(): boolean {
    return this.#cache.isFollowing;
  }

  /** The node's address, as its access tokens name it. */
  async issuer(): Promise<string> {
    return (await this.#tokenIssuer(false)).issuer;
  }

  agent(agentId: string): Promise<AgentView> {
    return this.#requester.call('getAgent', { id: agentId });
  }

  announce(body: BodyInput<'announceService'>, signal: AbortSignal): Promise<Reply<'announceService'>> {
    return this.#requester.call('announceService', { body, signal });
  }

  /** For one service behind this door. Whoever asks for it closes it. */
  recorder(options: RecordOptions, logger: Logger): ServiceRecorder {
    return new ServiceRecorder(options, this.#room, {
      post: (body, signal) => this.#requester.call('reportCalls', { body, signal }),
      postUnrecorded: (unrecorded, signal) =>
        this.#requester.call('reportActivity', { body: { counts: [], unrecorded }, signal }),
      clock: this.#clock === systemClock ? backgroundClock : this.#clock,
      logger,
    });
  }

  /** Throws for a stranger. `serving` is an agent that must be able to act for the call to pass. */
  async authenticate(presented: Presented, recorder: ServiceRecorder, serving?: string): Promise<Visit> {
    const trail = new CallTrail(recorder, this.#activity, this.#clock, presented);
    try {
      const credential = await authenticate(presented, this.#authenticator);
      return new Visit(this.#services, credential, presented, trail, serving);
    } catch (error) {
      if (!(error instanceof RegistryError && error.cause instanceof ProvedCaller)) throw error;
      return new Visit(this.#services, error.cause.credential, presented, trail, serving, error);
    }
  }

  /** Nothing watches open calls afterwards, so it cuts them unless told not to. */
  async close({ cut = true } = {}): Promise<void> {
    this.#services.watcher.close(cut);
    await Promise.all([this.#activity.flush(), this.#cache.close(), this.#spender.close()]);
  }

  #facts(query: CallerQuery, basis: Basis): Promise<LeasedFacts> {
    return this.#cache
      .facts(query, basis)
      .catch((cause) => Promise.reject(hasCode(cause, ...ABOUT_THE_CALLER) ? cause : cannotAsk(cause)));
  }

  /** Anyone can name an unknown key, so the node is asked only so often. */
  #tokenIssuer(isStale: boolean): Promise<TokenIssuer> | TokenIssuer {
    if (this.#issuer && !isStale) return this.#issuer;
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
