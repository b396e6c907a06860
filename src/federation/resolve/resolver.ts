import type { Basis } from '../../core/access/basis.js';
import { blankView, suspendedView } from '../../core/access/local-suspension.js';
import { haveSameRights } from '../../core/agent/lifecycle.js';
import { agentNotFound } from '../../core/agent/not-found.js';
import type { AgentView } from '../../core/api/replies.js';
import type { TokenState } from '../../core/delegation/chain.js';
import { cacheKeyOf, fullName, orgOfToken } from '../../core/delegation/token.js';
import { type JsonText, sameJson } from '../../core/encoding/json.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import { foreignView } from '../../core/federation/shared.js';
import { LIMITS } from '../../core/limits.js';
import { intersect } from '../../core/names/capabilities.js';
import type { AgentName } from '../../core/names/names.js';
import type { ActingPerson, ConsentStanding } from '../../core/people/standing.js';
import type { LocalSuspension, PeerRecord } from '../../core/records.js';
import { atMost, type Clock, withDeadline } from '../../core/time/clock.js';
import { invalidAnswer, type PeerHttp, unavailable } from '../trust/peer-http.js';
import type { TrustList } from '../trust/trust-list.js';
import type { Batches } from './batches.js';
import type { Cache, Fact } from './cache.js';
import { renewalCheckOf, standingHere } from './consent-facts.js';
import type { LocalSuspensions } from './local-suspensions.js';
import type { FactSource } from './source.js';
import { ReplyTexts, resolvedView } from './views.js';

const ATTEMPTS = 3;

type Asking = () => Promise<ReadonlyMap<string, Fact>>;

export interface Resolved<T> {
  value: T;
  /** When time alone changes it, on the lease clock. */
  changesAt: number;
  leaseUntil: number;
}

/** With its capabilities as its own node gives them, before `accept`. */
type ResolvedAgent = Resolved<AgentView> & { heldAtHome: readonly string[] };

/** Looks up partners' agents. It answers from the cache or not at all, so there is one lease check. */
export class Resolver {
  readonly lookups = { hit: 0, miss: 0 };
  /** The fetches under way, by peer and ID. Each peer has its own bound, so a slow one delays no other. */
  readonly #fetches = new Map<string, Map<string, Promise<void>>>();
  readonly #texts: ReplyTexts;
  readonly #listeners: ((person: ActingPerson) => void)[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly trust: TrustList,
    private readonly peerHttp: PeerHttp,
    private readonly source: FactSource,
    private readonly batches: Batches,
    private readonly cache: Cache,
    private readonly suspensions: LocalSuspensions,
  ) {
    this.#texts = new ReplyTexts(clock);
  }

  async resolve(name: AgentName, basis: Basis): Promise<AgentView> {
    return (await this.agent(name, basis)).value;
  }

  /** The agent as JSON, if it is cached and a lease covers it. */
  peek(name: AgentName): JsonText<AgentView> | undefined {
    const { peer } = this.trust.trusted(name.org);
    const fact = this.cache.get(name.org, name.id);
    if (!fact?.agent || this.suspensions.of(fullName(name))) return undefined;
    this.lookups.hit += 1;
    return this.#texts.ofHit(fact.agent, fact.lease, peer);
  }

  /** Under this node's own suspension, if there is one. That holds whatever the partner says, or fails to. */
  async agent(name: AgentName, basis: Basis): Promise<ResolvedAgent> {
    const said = await this.#asPartnerSays(name, basis).catch((error) => {
      const isSilent = hasCode(error, 'agent_not_found', 'peer_unavailable', 'peer_answer_invalid');
      if (!isSilent || !this.suspensions.of(fullName(name))) throw error;
    });
    const suspension = this.suspensions.of(fullName(name), basis);
    if (!suspension) return said ?? this.agent(name, basis);
    const now = this.clock.monotonic();
    const endsAt =
      suspension.until === null
        ? Number.POSITIVE_INFINITY
        : now + Date.parse(suspension.until) - this.clock.now();
    // With no word from the partner, a gateway should soon ask again.
    const { changesAt = now + LIMITS.peerRequestMs, leaseUntil = changesAt } = said ?? {};
    const value = said ? suspendedView(said.value, suspension) : this.suspended(name, suspension);
    return { value, heldAtHome: [], changesAt: Math.min(changesAt, endsAt), leaseUntil };
  }

  /** An agent that is suspended here, described from memory alone. */
  suspended({ id, org }: AgentName, suspension: LocalSuspension): AgentView {
    const last = this.cache.lastHeard(org, id);
    const view = last ? foreignView(last, org, this.trust.get(org)?.accept ?? []) : blankView(suspension);
    const fact = this.cache.get(org, id);
    return {
      ...suspendedView(view, suspension, Boolean(fact?.agent)),
      ...(fact && !fact.agent && { missing_at_home: true }),
    };
  }

  async #asPartnerSays({ id, org }: AgentName, basis: Basis): Promise<ResolvedAgent> {
    const { fact, peer, cache } = await this.#lookUp(org, id, basis, () =>
      this.batches.ask(org, id, basis.trace),
    );
    if (!fact.agent) throw agentNotFound(`${id}@${org}`);
    return {
      value: resolvedView(fact.agent, fact.lease, peer, cache, this.clock),
      heldAtHome: fact.agent.capabilities,
      changesAt: fact.changesAt,
      leaseUntil: fact.lease.until,
    };
  }

  async tokenState(token_id: string, basis: Basis): Promise<Resolved<TokenState | null>> {
    const org = orgOfToken(token_id);
    const { fact, peer } = await this.#lookUp(org, cacheKeyOf(token_id), basis, () =>
      this.#learn((signal) =>
        this.source.ask(org, 'delegation', () => ({ token_id }), signal, { trace: basis.trace }),
      ),
    );
    const { tokenState = null, changesAt } = fact;
    const owner = tokenState?.owner
      ? { ...tokenState.owner, capabilities: intersect(tokenState.owner.capabilities, peer.accept) }
      : null;
    return { value: tokenState && { ...tokenState, owner }, changesAt, leaseUntil: fact.lease.until };
  }

  /** Null if her node knows of no such consent at this one. Ask again at `changesAt`, since she may have signed in. */
  async consent(consent_id: string, basis: Basis): Promise<Resolved<ConsentStanding | null>> {
    const { clock } = this;
    const [org, key] = [orgOfToken(consent_id), cacheKeyOf(consent_id)];
    const ask: Asking = () =>
      this.#learn((signal) =>
        this.source.ask(org, 'consent', () => ({ consent_id }), signal, { trace: basis.trace }),
      );
    const wallOffset = (): number => clock.now() - clock.monotonic();
    const held = this.cache.get(org, key);
    // What is held is still good, so a slow or failed answer costs the caller nothing but this wait.
    if (held && clock.monotonic() >= renewalCheckOf(held, wallOffset()))
      await atMost(clock, LIMITS.openCallReviewMs / 2, (async () => this.#fetchOnce(org, key, ask))());

    const { fact } = await this.#lookUp(org, key, basis, ask);
    const standing = standingHere(fact, wallOffset());
    if (standing?.terms) for (const listener of this.#listeners) listener(standing.terms.person);
    return { value: standing, changesAt: fact.changesAt, leaseUntil: fact.lease.until };
  }

  /** `listener` is given each partner's person whose consent is looked up and active. */
  onPerson(listener: (person: ActingPerson) => void): void {
    this.#listeners.push(listener);
  }

  /** Callers share the fetch, so none of them may cancel it. */
  async #learn(ask: (signal: AbortSignal) => Promise<{ facts: Map<string, Fact> }>): ReturnType<Asking> {
    return (await withDeadline(this.clock, LIMITS.peerRequestMs, undefined, ask)).facts;
  }

  async #lookUp(
    org: string,
    key: string,
    basis: Basis,
    ask: Asking,
  ): Promise<{ fact: Fact; peer: PeerRecord; cache: 'hit' | 'miss' }> {
    const started = this.clock.monotonic();
    // A fetch can come back void, if the feed was reset or a deadline passed while it was out.
    for (let fetches = 0; ; fetches++) {
      const { peer } = this.trust.trusted(org);
      const fact = this.cache.get(org, key);
      if (fetches === 0) this.lookups[fact ? 'hit' : 'miss'] += 1;
      if (fact) {
        basis.restOn(
          () => this.trust.stateOf(peer) === 'trusted' && isSameFact(this.cache.get(org, key), fact),
        );
        return { fact, peer, cache: fetches === 0 ? 'hit' : 'miss' };
      }
      if (fetches === ATTEMPTS || this.clock.monotonic() - started >= LIMITS.peerRequestMs) {
        throw unavailable(org, 'Its answers arrive after their lease has run out.');
      }
      await this.#fetchOnce(org, key, ask);
    }
  }

  #fetchOnce(org: string, key: string, ask: Asking): Promise<void> {
    const flights = this.#fetches.get(org) ?? new Map<string, Promise<void>>();
    this.#fetches.set(org, flights);
    const shared = flights.get(key);
    if (shared) return shared;
    if (flights.size >= LIMITS.lookupsPerPeer)
      throw unavailable(org, 'Too many lookups are waiting for it.', { retry_after: 1 });
    const flight = this.#fetch(org, key, ask).finally(() => flights.delete(key));
    flights.set(key, flight);
    return flight;
  }

  async #fetch(org: string, key: string, ask: Asking): Promise<void> {
    const watch = this.cache.watch(org, key);
    try {
      const fact = (await ask()).get(key);
      if (!fact) throw invalidAnswer(org, 'It is about another agent, token or consent.');
      this.cache.put(watch, key, fact);
    } catch (error) {
      if (error instanceof RegistryError) this.peerHttp.sawFailure(org, error);
      throw error;
    } finally {
      this.cache.unwatch(watch);
    }
  }
}

function isSameFact(now: Fact | undefined, read: Fact): boolean {
  if (!now || now.tokenState !== read.tokenState || !haveSameRights(now.agent, read.agent)) return false;
  return (
    now.consent === read.consent || sameJson(now.consent?.standing ?? null, read.consent?.standing ?? null)
  );
}
