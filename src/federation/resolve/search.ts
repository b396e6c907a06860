import type { Basis } from '../../core/access/basis.js';
import { suspendedView } from '../../core/access/local-suspension.js';
import { type Filter, matches } from '../../core/agent/filter.js';
import { haveSameRights } from '../../core/agent/lifecycle.js';
import type { AgentView } from '../../core/api/replies.js';
import { RegistryError } from '../../core/errors.js';
import { foreignView, type Shared } from '../../core/federation/shared.js';
import { LIMITS } from '../../core/limits.js';
import type { Peer } from '../../core/records.js';
import { type Clock, withDeadline } from '../../core/time/clock.js';
import type { Slice } from '../../registry/agents.js';
import { Pacer } from '../../store/pacer.js';
import { costOf } from '../../store/pages.js';
import { invalidAnswer, unavailable } from '../trust/peer-http.js';
import type { TrustList } from '../trust/trust-list.js';
import { AnswerBudget } from './answer-budget.js';
import type { Cache, Watch } from './cache.js';
import type { LocalSuspensions } from './local-suspensions.js';
import type { Learned, Source } from './source.js';
import { withLease } from './views.js';

/** Reads a partner's slice as it stands at the moment of the call, or throws why it cannot. */
export type PartnerSlice = () => Slice;

/** An agent as `peer`'s policy shows it, if it then matches the filter. */
type Matcher = (agent: Shared, peer: Peer) => AgentView | undefined;

/** Searches partners in parallel. */
export class Search {
  readonly #pacer = new Pacer();

  constructor(
    private readonly clock: Clock,
    private readonly trust: TrustList,
    private readonly source: Source,
    private readonly cache: Cache,
    private readonly suspensions: LocalSuspensions,
  ) {}

  /**
   * Asks each partner for its agents after the ID that `starts` gives for it. The feeds are watched until
   * the reply is sent: an agent that is revoked while a slow partner is awaited shows as revoked.
   * A partner whose answer there was no room for has a slice that stops where it began.
   */
  async across(
    starts: ReadonlyMap<string, string>,
    filter: Filter,
    limit: number,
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
    const answers = new AnswerBudget<PartnerSlice>([...starts.keys()], LIMITS.searchRepliesBytes);
    const ask = ([org, after]: [string, string]): Promise<void> =>
      answers.fetch(org, stop, async (wanted, onBytes) => {
        const watch = this.cache.watch(org);
        basis.onEnd(() => this.cache.unwatch(watch));
        // The partner does not know which of its agents are suspended here.
        const status =
          filter.status === 'suspended' && this.suspensions.hasAnyAt(org) ? undefined : filter.status;
        const question = { filter: { ...shared, status }, after: after || null, limit };
        const learned = await withDeadline(this.clock, LIMITS.peerSearchMs, wanted, (signal) =>
          this.source.ask(org, 'search', () => question, signal, onBytes),
        );
        requireProgress(org, learned, after);
        const match = this.#asHere(
          await this.#matchAhead(org, learned, { ...filter, status: undefined }),
          filter,
          basis,
        );
        return () => this.#read(org, learned, watch, match, basis);
      });
    await Promise.all([...starts].map(ask));
    return new Map(
      [...starts].map(([org, after]) => [
        org,
        () => answers.get(org)?.() ?? { agents: [], stoppedAt: after },
      ]),
    );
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
  async #matchAhead(org: string, { facts }: Learned<'search'>, filter: Filter): Promise<Matcher> {
    const match: Matcher = (agent, { accept }) => {
      const view = foreignView(agent, org, accept);
      return matches(view, filter) ? view : undefined;
    };
    const { peer: then } = this.trust.trusted(org);
    const views = new Map(
      await this.#pacer.map(
        [...facts.values()].flatMap(({ agent }) => agent ?? []),
        (agent) => costOf({ json: JSON.stringify(agent) }),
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
