import { Basis } from '../../core/access/basis.js';
import { isTargetOf, parseTarget, targetText } from '../../core/access/grants.js';
import { type Principal, parsePrincipal } from '../../core/access/principal.js';
import { hasTerm } from '../../core/access/terms.js';
import { agentNotFound } from '../../core/agent/not-found.js';
import type { Query } from '../../core/api/operations.js';
import { cursorAt, positionOf, takePage } from '../../core/api/paging.js';
import { HeldRight, type ReviewPage } from '../../core/api/replies.js';
import { hasCode, LOOKUP_FAILURES, quote, RegistryError } from '../../core/errors.js';
import { peerNotFound } from '../../core/federation/trust.js';
import { LIMITS } from '../../core/limits.js';
import { anyOverlap, intersect, isPattern } from '../../core/names/capabilities.js';
import { requireApp } from '../../core/people/app.js';
import type { GrantRecord, RecordKind } from '../../core/records.js';
import type { StandingRight } from '../../core/review/held-rights.js';
import { bypasses, standsInFor } from '../../core/review/overlap.js';
import { lastUseOf, type RightUse } from '../../core/review/uses.js';
import { formatTime } from '../../core/time/format.js';
import type { Federation } from '../../federation/federation.js';
import type { Context } from '../../registry/context.js';
import { Pacer } from '../../store/pacer.js';
import type { AnnouncedServices } from '../announced-services.js';
import type { Callers } from '../callers.js';
import type { LastUses } from '../last-uses.js';
import { type ReviewScope, RightSources } from './sources.js';

/** In the order of the pages. */
const SOURCES = HeldRight.shape.source.options;
const POSITION = new RegExp(`^(${SOURCES.join('|')}) \\P{Cc}+$`, 'u');

const RECORD_OF: Record<HeldRight['source'], RecordKind> = {
  ...{ claim: 'peer', grant: 'grant', capability: 'agent' },
  ...{ delegation: 'delegation', consent: 'consent' },
};

export interface ReviewTerms {
  limit?: number;
  cursor?: string;
  /** A consent names its person, so it is only for those who may list people. */
  showsPeople: boolean;
  keeps(right: HeldRight): boolean;
  namesBypasses?: boolean;
}

/** Who may use what here, by which right, and who did. */
export class Review {
  readonly #sources: RightSources;
  readonly #pacer = new Pacer();

  constructor(
    private readonly context: Context,
    private readonly federation: Federation,
    private readonly callers: Callers,
    private readonly announced: AnnouncedServices,
    private readonly lastUses: LastUses,
  ) {
    this.#sources = new RightSources(context, federation, callers);
  }

  async list(query: Query<'review'>, showsPeople: boolean, basis: Basis): Promise<ReviewPage> {
    const { service, capability, agent, unused_since, limit, cursor } = query;
    const target = agent === undefined ? undefined : await this.#requireTarget(agent);
    const scope = { ...(await this.scopeOf(target)), ...(await this.#wanted(service, capability)) };
    const keeps = ({ last_used_at }: HeldRight): boolean =>
      unused_since === undefined || last_used_at === null || Date.parse(last_used_at) < unused_since;
    return this.page(scope, { limit, cursor, showsPeople, keeps, namesBypasses: true }, basis);
  }

  /** One agent of a partner is looked up, so that its claims and `holding` are judged by what it really holds. */
  async scopeOf(target: Principal | undefined): Promise<ReviewScope & { isMissing?: boolean }> {
    const { org: home, clock } = this.context;
    const scene = { home, now: clock.now(), peerOf: (org: string) => this.federation.trust.get(org) };
    const scope = { scene, target, capabilities: ['*'] };
    if (!target || target.org === home || isPattern(target.id)) return scope;
    const basis = new Basis();
    try {
      const { agent, heldAtHome } = await this.callers.reading(basis).agentAtHome(target);
      if (!agent.can_act) return { ...scope, blocked: `${agent.agent_id} is ${agent.status}.` };
      return { ...scope, scene: { ...scene, known: { ...agent, heldAtHome } } };
    } catch (error) {
      if (!hasCode(error, ...LOOKUP_FAILURES)) throw error;
      return { ...scope, blocked: error.message, isMissing: error.code === 'agent_not_found' };
    } finally {
      basis.end();
    }
  }

  /** A page ends early once it has read, or waited for partners, as much as one request may. */
  async page(scope: ReviewScope, terms: ReviewTerms, basis: Basis): Promise<ReviewPage> {
    const { log, writes, clock } = this.context;
    const { size } = log;
    const deadline = clock.monotonic() + LIMITS.reviewPageMs;
    const read = this.#read(scope, terms);
    const shown = (right: HeldRight): HeldRight | Promise<HeldRight> =>
      terms.namesBypasses && hasTerm(right) ? this.#withBypasses(right, scope, basis) : right;
    let stoppedAt: string | undefined;
    async function* kept(): AsyncGenerator<HeldRight> {
      let reads = 0;
      for await (const { position, right } of read) {
        if (right && terms.keeps(right)) yield await shown(right);
        if (++reads < LIMITS.reviewReads && clock.monotonic() < deadline) continue;
        stoppedAt = position;
        return;
      }
    }
    const { items: rights, more } = await takePage(kept(), terms.limit);
    basis.restOn(() => !rights.some(({ source, id }) => writes.since(size, RECORD_OF[source], id)));
    const last = rights.at(-1);
    const next = more && last ? `${last.source} ${last.id}` : stoppedAt;
    return { rights, ...(next !== undefined && { next_cursor: cursorAt(next) }) };
  }

  async *#read(
    scope: ReviewScope,
    { cursor, showsPeople }: ReviewTerms,
  ): AsyncGenerator<{ position: string; right?: HeldRight }> {
    const [from, after = ''] = positionOf(cursor, POSITION).split(' ');
    const start = SOURCES.indexOf(from as HeldRight['source']);
    for (const source of SOURCES.slice(Math.max(0, start))) {
      if (source === 'consent' && !showsPeople) continue;
      for await (const { id, useId = id, right } of this.#sources[source](
        scope,
        source === from ? after : '',
      )) {
        await this.#pacer.pace();
        const capabilities = right ? intersect(right.capabilities, scope.capabilities) : [];
        const position = `${source} ${id}`;
        if (!right || capabilities.length === 0) yield { position };
        else yield { position, right: await this.#withUses({ ...right, capabilities }, useId, scope) };
      }
    }
  }

  /** Within the review's own scope: a claim bypasses nothing at a guard, and one agent has not another's rights. */
  async #withBypasses(bound: HeldRight, scope: ReviewScope, basis: Basis): Promise<HeldRight> {
    const { org, log } = this.context;
    const grant = (await log.records.get('grant', bound.id)) as GrantRecord;
    const target = scope.target && !isPattern(scope.target.id) ? scope.target : parseTarget(grant.to, org);
    const keeps = (other: HeldRight): boolean => standsInFor(other, grant, org) && bypasses(other, grant);
    const { rights, next_cursor } = await this.page(
      { ...scope, target, capabilities: bound.capabilities },
      { limit: LIMITS.advisedRights, showsPeople: false, keeps },
      basis,
    );
    const bypassed_by = rights.map(({ source, id }) => `${source} ${id}`);
    return { ...bound, bypassed_by, ...(next_cursor !== undefined && { may_be_bypassed: true }) };
  }

  async #withUses(right: StandingRight, useId: string, scope: ReviewScope): Promise<HeldRight> {
    const { org } = this.context;
    const uses = await this.lastUses.usesOf(right.source, useId);
    const isWanted = usesIn(scope);
    const at = lastUseOf(uses, isWanted);
    const callers = uses.latest
      .filter(isWanted)
      .map(({ agent }) => targetText(parsePrincipal(agent, org), org));
    return { ...right, last_used_at: at > 0 ? formatTime(at) : null, used_by: [...new Set(callers)] };
  }

  /** A mistyped name must not look like one that has no rights. */
  async #requireTarget(text: string): Promise<Principal> {
    const { org, log } = this.context;
    const target = text.includes('*') ? parseTarget(text, org) : parsePrincipal(text, org);
    const { kind, id } = target;
    if (target.org !== org) {
      if (!this.federation.trust.get(target.org)) throw peerNotFound(target.org);
    } else if (kind === 'agent') {
      if (!(await log.records.get('agent', id))) throw agentNotFound(id);
    } else if (!isPattern(id)) requireApp(id, await log.records.get('app', id));
    return target;
  }

  async #wanted(
    name: string | undefined,
    capability = '*',
  ): Promise<Pick<ReviewScope, 'capabilities' | 'service'>> {
    if (name === undefined) return { capabilities: [capability] };
    const service = (await this.announced.addresses()).find((one) => one.name === name);
    if (!service)
      throw new RegistryError(
        'not_found',
        `No guard has announced a service ${quote(name)}. For one behind another gateway, review its capability.`,
      );
    if (service.capabilities.length > 0)
      return { service, capabilities: intersect(service.capabilities, [capability]) };
    if (capability !== '*') return { service, capabilities: [capability] };
    throw new RegistryError(
      'invalid_request',
      `The guard of ${quote(name)} has not said which capabilities it needs. Name one.`,
      { field: 'capability' },
    );
  }
}

/** A call that named no capability may have been for any. */
function usesIn({ service, target, capabilities, scene: { home } }: ReviewScope): (use: RightUse) => boolean {
  return (use) =>
    (!service || use.service === service.name) &&
    (!target || isTargetOf(targetText(target, home), parsePrincipal(use.agent, home), home)) &&
    (use.capability === null || anyOverlap([use.capability], capabilities));
}
