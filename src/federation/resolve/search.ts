import { setMaxListeners } from 'node:events';
import type { Basis } from '../../core/access/basis.js';
import { suspendedView } from '../../core/access/local-suspension.js';
import { type Filter, matches } from '../../core/agent/filter.js';
import { haveSameRights } from '../../core/agent/lifecycle.js';
import type { AgentView } from '../../core/api/replies.js';
import { RegistryError } from '../../core/errors.js';
import type { Question } from '../../core/federation/operations.js';
import { foreignView, type Shared } from '../../core/federation/shared.js';
import { LIMITS } from '../../core/limits.js';
import type { PeerRecord } from '../../core/records.js';
import { type Clock, withDeadline } from '../../core/time/clock.js';
import type { Slice } from '../../registry/agents.js';
import { exactQueries } from '../../search/exact-queries.js';
import { Pacer } from '../../store/pacer.js';
import { invalidAnswer, unavailable } from '../trust/peer-http.js';
import type { TrustList } from '../trust/trust-list.js';
import { AnswerBudget } from './answer-budget.js';
import type { Cache, Watch } from './cache.js';
import type { LocalSuspensions } from './local-suspensions.js';
import type { FactSource, Learned } from './source.js';
import { withLease } from './views.js';

/** Reads a partner's slice as it stands at the moment of the call, or throws why it cannot. */
export type PartnerSlice = () => Slice & { note?: string };

type Questioning = Pick<Question<'search'>, 'after' | 'limit' | 'best'> & { q?: string };

/** What one partner answered. Asking is bounded by time and bytes. */
type Gather = (
  org: string,
  ask: (question: Questioning) => Promise<Learned<'search'>>,
  signal: AbortSignal,
) => Promise<{ answers: Learned<'search'>[]; note?: string }>;

/** An agent as `peer`'s policy shows it, if it then matches the filter. */
type Matcher = (agent: Shared, peer: PeerRecord) => AgentView | undefined;

/** Searches partners in parallel. */
export class PartnerSearch {
  readonly #pacer = new Pacer();

  constructor(
    private readonly clock: Clock,
    private readonly trust: TrustList,
    private readonly source: FactSource,
    private readonly cache: Cache,
    private readonly suspensions: LocalSuspensions,
  ) {}

  /**
   * Asks each partner for its agents after the ID that `starts` gives for it. A partner whose answer there
   * was no room for has a slice that stops where it began.
   */
  pages(
    starts: ReadonlyMap<string, string>,
    filter: Filter,
    limit: number,
    basis: Basis,
    stop: AbortSignal,
  ): Promise<ReadonlyMap<string, PartnerSlice>> {
    const gather: Gather = async (org, ask) => {
      const after = starts.get(org) as string;
      const learned = await ask({ after: after || null, limit });
      requireProgress(org, learned, after);
      return { answers: [learned] };
    };
    const unread = (org: string): Slice => ({ agents: [], stoppedAt: starts.get(org) });
    return this.#across([...starts.keys()], filter, gather, unread, basis, stop);
  }

  /** Asks each partner for its best agents, in no order. Of one that cannot rank, it takes what it can get. */
  best(
    orgs: readonly string[],
    filter: Filter,
    best: { text: string; limit: number },
    basis: Basis,
    stop: AbortSignal,
  ): Promise<ReadonlyMap<string, PartnerSlice>> {
    const gather: Gather = async (org, ask, signal) => {
      const page = { after: null, limit: LIMITS.unrankedPage };
      const first = await ask({ ...page, best });
      const { ranked, agents, more } = first.body;
      if (agents.length > (ranked ? best : page).limit)
        throw invalidAnswer(org, 'It sent more agents than were asked for.');
      if (ranked === 'degraded')
        return {
          answers: [first],
          note: `The embedding service of ${org} failed, so it chose by words alone.`,
        };
      // A small partner has sent all that it has.
      if (ranked || !more) return { answers: [first] };
      setMaxListeners(0, signal);
      const answers = await Promise.all(
        exactQueries(best.text).map((q) => ask({ ...page, limit: Math.min(best.limit, page.limit), q })),
      );
      return {
        answers,
        note: `${org} runs a release that cannot rank, so only exact words found its agents.`,
      };
    };
    const unread = (org: string): never => {
      throw unavailable(org, 'There was no room for its answer. Search it alone, or lower the limit.');
    };
    return this.#across(orgs, filter, gather, unread, basis, stop);
  }

  /** The feeds are watched until the reply is sent: an agent that is revoked while a slow partner is awaited shows as revoked. */
  async #across(
    orgs: readonly string[],
    filter: Filter,
    gather: Gather,
    unread: (org: string) => Slice,
    basis: Basis,
    stop: AbortSignal,
  ): Promise<ReadonlyMap<string, PartnerSlice>> {
    const { tool, model, stale, ...shared } = filter;
    if (tool || model || stale !== undefined) {
      throw new RegistryError(
        'invalid_request',
        'Partners do not share tools, models or heartbeats. Drop that filter, or "org".',
      );
    }
    setMaxListeners(0, stop);
    const budget = new AnswerBudget<PartnerSlice>(orgs, LIMITS.searchRepliesBytes);
    const fetch = (org: string): Promise<void> =>
      budget.fetch(org, stop, async (wanted, onBytes) => {
        const watch = this.cache.watch(org);
        basis.onEnd(() => this.cache.unwatch(watch));
        // The partner does not know which of its agents are suspended here.
        const status =
          filter.status === 'suspended' && this.suspensions.hasAnyAt(org) ? undefined : filter.status;
        const { answers, note } = await withDeadline(this.clock, LIMITS.peerSearchMs, wanted, (signal) =>
          gather(
            org,
            ({ q = shared.q, ...question }) =>
              this.source.ask(
                org,
                'search',
                () => ({ ...question, filter: { ...shared, status, q } }),
                signal,
                { onBytes, trace: basis.trace },
              ),
            signal,
          ),
        );
        const match = this.#asHere(
          await this.#matchAhead(org, answers, { ...filter, status: undefined }),
          filter,
          basis,
        );
        return () => {
          const slices = answers.map((learned) => this.#read(org, learned, watch, match, basis));
          const agents = new Map(
            slices.flatMap(({ agents }) => agents).map((agent) => [agent.agent_id, agent]),
          );
          return {
            agents: [...agents.values()],
            stoppedAt: slices.find(({ stoppedAt }) => stoppedAt)?.stoppedAt,
            note,
          };
        };
      });
    await Promise.all(orgs.map(fetch));
    return new Map(orgs.map((org) => [org, () => budget.get(org)?.() ?? unread(org)]));
  }

  /** Applies this node's own suspensions, and then the filter on status. */
  #asHere(match: Matcher, { status }: Filter, basis: Basis): Matcher {
    return (agent, peer) => {
      const said = match(agent, peer);
      const suspension = said && this.suspensions.of(said.agent_id, basis);
      const view = suspension ? suspendedView(said, suspension) : said;
      return status === undefined || view?.status === status ? view : undefined;
    };
  }

  /** A reading must not wait, so the matching is done before it. Only what has changed since is matched again. */
  async #matchAhead(org: string, answers: readonly Learned<'search'>[], filter: Filter): Promise<Matcher> {
    const match: Matcher = (agent, { accept }) => {
      const view = foreignView(agent, org, accept);
      return matches(view, filter) ? view : undefined;
    };
    const { peer: then } = this.trust.trusted(org);
    const views = new Map(
      await this.#pacer.map(
        answers.flatMap(({ facts }) => [...facts.values()]).flatMap(({ agent }) => agent ?? []),
        (agent) => [agent, match(agent, then)] as const,
      ),
    );
    return (agent, peer) =>
      peer.accept === then.accept && views.has(agent) ? views.get(agent) : match(agent, peer);
  }

  #read(
    org: string,
    { facts, body, size, lease }: Learned<'search'>,
    watch: Watch,
    match: Matcher,
    basis: Basis,
  ): Slice {
    const { peer } = this.trust.trusted(org);
    const lapsed = (): RegistryError =>
      unavailable(org, 'Its answer went out of date before the search ended. Search again.');
    // That nothing else matched is a claim too, and needs the same lease.
    if (!this.cache.current(watch, '', { agent: null, size, lease, changesAt: Number.POSITIVE_INFINITY }))
      throw lapsed();
    const agents = [...facts].flatMap(([id, answered]) => {
      const fact = this.cache.current(watch, id, answered);
      if (!fact) throw lapsed();
      if (fact.agent)
        basis.restOn(() => haveSameRights(this.cache.current(watch, id, answered)?.agent, fact.agent));
      const view = fact.agent && match(fact.agent, peer);
      return view ? withLease(view, fact.lease, 'miss', this.clock) : [];
    });
    basis.restOn(() => this.trust.stateOf(peer) === 'trusted');
    return {
      agents,
      stoppedAt: body.more ? body.agents.at(-1)?.agent_id : undefined,
    };
  }
}

/** A partner that repeats itself must not keep a caller paging for ever. */
function requireProgress(org: string, { body }: Learned<'search'>, after: string): void {
  const ids = [after, ...body.agents.map(({ agent_id }) => agent_id)];
  const ascends = ids.every((id, index) => index === 0 || id > (ids[index - 1] as string));
  if (!ascends || (body.more && body.agents.length === 0))
    throw invalidAnswer(org, 'Its page does not move forward.');
}
