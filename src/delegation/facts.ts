import type { Basis } from '../core/access/basis.js';
import { ALL_PEOPLE } from '../core/access/feed-keys.js';
import { nextDeadline } from '../core/agent/lifecycle.js';
import { viewOf } from '../core/agent/view.js';
import type { AgentView, CallerFacts } from '../core/api/replies.js';
import type { ChainFacts, TokenState } from '../core/delegation/chain.js';
import { cacheKeyOf, fullName, orgOfToken } from '../core/delegation/token.js';
import { peerPaused } from '../core/federation/pause.js';
import { LIMITS } from '../core/limits.js';
import type { AgentName } from '../core/names/names.js';
import { viewOfApp } from '../core/people/app-view.js';
import { appName } from '../core/people/names.js';
import type { ConsentStanding } from '../core/people/standing.js';
import { formatTime } from '../core/time/format.js';
import type { Federation } from '../federation/federation.js';
import { offsetOf } from '../federation/resolve/follower.js';
import type { Resolved } from '../federation/resolve/resolver.js';
import type { OrgServices } from '../registry/registry.js';
import { tokenStateOf } from '../registry/token-state.js';

/** How far this process has followed the log of `org`. Undefined for a partner whose feed is not followed. */
function cursorOf(org: string, { context }: OrgServices, federation: Federation): number | undefined {
  if (org === context.org) return context.log.size;
  const peer = federation.trust.get(org);
  const feed = peer && federation.cache.ofPeer(org).feed;
  return feed && offsetOf(peer) + feed.cursor;
}

/** One reading of agents, tokens and consents, ours or partners'. It keeps track of what it rests on, and for how long. */
export class Facts implements ChainFacts {
  /** The cursor is undefined for a partner whose feed is not followed. */
  readonly #depends: { org: string; key: string; cursor: number | undefined }[] = [];
  #changesAt: number;
  #leaseUntil = Number.POSITIVE_INFINITY;

  constructor(
    private readonly registry: OrgServices,
    private readonly federation: Federation,
    readonly basis: Basis,
  ) {
    const { org, leaseClock, log, writes } = registry.context;
    this.#changesAt = leaseClock.monotonic() + LIMITS.leaseMaxMs;
    // Trust and policy are in our own log, so everything rests on that.
    this.restOn(org, '');
    const { size } = log;
    basis.restOn(() => !writes.since(size, 'owner') && leaseClock.monotonic() < this.#changesAt);
  }

  async agent(name: AgentName): Promise<AgentView> {
    return (await this.agentAtHome(name)).agent;
  }

  /** With its capabilities as its own node gives them. */
  async agentAtHome(name: AgentName): Promise<{ agent: AgentView; heldAtHome: readonly string[] }> {
    const { org } = this.registry.context;
    this.restOn(name.org, name.id);
    if (name.org !== org) {
      this.#requireNotPaused(name.org);
      // A suspension in our own log can stop a partner's agent too.
      this.restOn(org, fullName(name));
      const resolved = await this.federation.resolver.agent(name, this.basis);
      return { agent: this.#lasting(resolved), heldAtHome: resolved.heldAtHome };
    }
    const agent = await this.registry.agents.get(name.id, this.basis);
    this.endAt(nextDeadline(agent)?.at);
    return {
      agent: viewOf(agent, org, { last_seen: null, stale: agent.reported_stale }),
      heldAtHome: agent.capabilities,
    };
  }

  /** Removing an app ends its consents, so nothing is read here. */
  app(id: string): { agent: AgentView; heldAtHome: readonly string[] } {
    const { org } = this.registry.context;
    this.restOn(org, appName(id));
    return { agent: viewOfApp(id, org), heldAtHome: [] };
  }

  accepted(org: string): readonly string[] {
    return org === this.registry.context.org ? ['*'] : this.federation.trust.trusted(org).peer.accept;
  }

  async tokenState(tokenId: string): Promise<TokenState | null> {
    const { org, log, writes } = this.registry.context;
    this.restOn(orgOfToken(tokenId), cacheKeyOf(tokenId));
    this.#requireNotPaused(orgOfToken(tokenId));
    if (orgOfToken(tokenId) !== org)
      return this.#lasting(await this.federation.resolver.tokenState(tokenId, this.basis));
    const { size } = log;
    this.basis.restOn(() => !writes.since(size, 'delegation', tokenId));
    return (await tokenStateOf(tokenId, org, log.records)).tokenState;
  }

  async consent(id: string): Promise<ConsentStanding | null> {
    const { org, log } = this.registry.context;
    this.restOn(orgOfToken(id), cacheKeyOf(id));
    this.restOn(orgOfToken(id), ALL_PEOPLE);
    this.#requireNotPaused(orgOfToken(id));
    if (orgOfToken(id) !== org) return this.#lasting(await this.federation.resolver.consent(id, this.basis));
    const { size: cursor } = log;
    const standing = await this.registry.consents.standing(id, this.basis);
    // Only now is it known whose it is, so the cursor is the one from before the read.
    if (standing?.terms) this.#depends.push({ org, key: standing.terms.person.id, cursor });
    return standing;
  }

  endAt(wallTime: number | undefined): void {
    const { leaseClock: clock } = this.registry.context;
    if (wallTime !== undefined)
      this.#changesAt = Math.min(this.#changesAt, clock.monotonic() + wallTime - clock.now());
  }

  /** The terms on which a gateway may keep the answer. With no feed from a partner, nothing would tell it of a change. */
  get terms(): Pick<CallerFacts, 'depends' | 'as_of' | 'valid_for_ms' | 'lease_ms'> {
    const { leaseClock, replica } = this.registry.context;
    const now = leaseClock.monotonic();
    const depends = this.#depends.filter(
      (one): one is CallerFacts['depends'][number] => one.cursor !== undefined,
    );
    const left = Math.max(0, Math.floor(this.#changesAt - now));
    const lease = Math.min(left, this.#leaseUntil - now, this.federation.leases.leaseMs, replica.leaseLeftMs);
    return {
      depends,
      as_of: formatTime(leaseClock.now()),
      valid_for_ms: depends.length === this.#depends.length ? left : 0,
      lease_ms: Math.max(0, Math.floor(lease)),
    };
  }

  /** The partners that it rests on with no cursor. */
  get withoutFeed(): Set<string> {
    return new Set(this.#depends.flatMap(({ org, cursor }) => (cursor === undefined ? org : [])));
  }

  /** Called before the read, so that what is read is at least as new as the cursor. */
  restOn(org: string, key: string): void {
    this.#depends.push({ org, key, cursor: cursorOf(org, this.registry, this.federation) });
  }

  /** This comes before any question to the partner, so that a refusal never waits for one that is down. */
  #requireNotPaused(org: string): void {
    const isPaused = (): boolean => this.federation.trust.get(org)?.paused_at !== undefined;
    if (isPaused()) throw peerPaused(org);
    if (org !== this.registry.context.org) this.basis.restOn(() => !isPaused());
  }

  #lasting<T>({ value, changesAt, leaseUntil }: Resolved<T>): T {
    this.#changesAt = Math.min(this.#changesAt, changesAt);
    this.#leaseUntil = Math.min(this.#leaseUntil, leaseUntil);
    return value;
  }
}
