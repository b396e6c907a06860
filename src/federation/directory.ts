import type { Basis } from '../core/access/basis.js';
import { keysOf } from '../core/agent/lifecycle.js';
import { type AgentKeys, checkMessage, type MessageCheck, signerOf } from '../core/agent/message.js';
import { entryOf } from '../core/agent/view.js';
import type { Body, Query } from '../core/api/operations.js';
import { cursorAt, positionOf } from '../core/api/paging.js';
import type {
  AgentEntry,
  AgentPage,
  AgentView,
  SearchFailure,
  SearchResult,
  Verdict,
} from '../core/api/replies.js';
import type { JsonText } from '../core/encoding/json.js';
import { hasCode, inconclusive, LOOKUP_FAILURES, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { type AgentName, parseAgentName } from '../core/names/names.js';
import type { Agent, Status } from '../core/records.js';
import type { Slice } from '../registry/agents.js';
import type { Outsider } from '../registry/outsiders.js';
import type { OrgServices } from '../registry/registry.js';
import { pageOfReplies } from '../registry/reply-pages.js';
import { FEWEST_CANDIDATES } from '../search/ranking.js';
import { Pacer } from '../store/pacer.js';
import type { Resolver } from './resolve/resolver.js';
import type { PartnerSearch, PartnerSlice } from './resolve/search.js';
import { failureOf } from './trust/introductions.js';
import type { TrustList } from './trust/trust-list.js';

/** Answers about any agent, ours or a partner's, in one shape. */
export class Directory {
  readonly #home: string;

  constructor(
    private readonly registry: OrgServices,
    private readonly trust: TrustList,
    private readonly resolver: Resolver,
    private readonly partners: PartnerSearch,
  ) {
    this.#home = registry.context.org;
  }

  async get(text: string, basis: Basis): Promise<AgentView> {
    const name = parseAgentName(text, this.#home);
    if (name.org !== this.#home) return this.resolver.resolve(name, basis);
    return this.registry.agents.view(await this.registry.agents.get(name.id, basis));
  }

  /** The same as JSON, if that takes no wait. It must be sent before the next one. */
  peek(text: string): JsonText<AgentView> | undefined {
    const name = parseAgentName(text, this.#home);
    return name.org === this.#home ? this.registry.replies.get(name.id) : this.resolver.peek(name);
  }

  async entry(text: string, basis: Basis): Promise<AgentEntry> {
    const name = parseAgentName(text, this.#home);
    if (name.org !== this.#home) return entryOf(await this.resolver.resolve(name, basis));
    const agent = await this.registry.agents.get(name.id, basis);
    return entryOf(await this.registry.agents.view(agent), agent);
  }

  /** Whatever stops the node from knowing makes the message invalid, each cause under its own code. */
  async verify(signed: Body<'verifyMessage'>, basis: Basis): Promise<Verdict> {
    const name = parseAgentName(signed.agent_id, this.#home);
    const agent_id = name.org === this.#home ? name.id : `${name.id}@${name.org}`;
    try {
      const { status, fault } = await this.#check(name, signed, basis);
      return { valid: fault === null, agent_id, status, reason: null, ...fault };
    } catch (error) {
      if (!hasCode(error, ...LOOKUP_FAILURES)) throw error;
      return { valid: false, agent_id, status: null, reason: error.code, detail: error.message };
    }
  }

  async #check(
    name: AgentName,
    signed: Body<'verifyMessage'>,
    basis: Basis,
  ): Promise<MessageCheck & { status: Status }> {
    const { observer, context } = this.registry;
    const { status, keys, agent } = await this.#keysOf(name, basis);
    const pacer = new Pacer();
    const signedBy = await signerOf(signed, keys, async (key, text, signature) => {
      await pacer.pace();
      return context.signatures.verify(key, text, signature);
    });
    const check = checkMessage(
      signed,
      signedBy,
      { id: name.id, org: name.org, status, keys },
      context.clock.now(),
    );
    if (agent && check.signer) await observer.sawSignature(agent, check.signer, check.signedAt);
    return { status, fault: check.fault };
  }

  /** With `agent`, if it is this organisation's. */
  async #keysOf(name: AgentName, basis: Basis): Promise<AgentKeys & { agent?: Agent }> {
    if (name.org === this.#home) {
      const agent = await this.registry.agents.get(name.id, basis);
      return { status: agent.status, keys: keysOf(agent), agent };
    }
    const { status, keys } = await this.resolver.resolve(name, basis);
    return { status, keys: keys.map((key) => key.public_key) };
  }

  /** Pages run through this organisation and then each partner by name, each in order of ID. */
  list(
    { org = this.#home, limit = LIMITS.pageDefault, cursor, ...filter }: Query<'listAgents'>,
    basis: Basis,
    signal: AbortSignal,
    outsider?: Outsider,
  ): Promise<AgentPage> {
    const starts = this.#starts(org, cursor);
    const partners = new Map([...starts].filter(([name]) => name !== this.#home));
    const compose = async (readings: ReadonlyMap<string, PartnerSlice>): Promise<AgentPage> => {
      const after = starts.get(this.#home);
      const local =
        after === undefined
          ? []
          : [
              [
                this.#home,
                await this.registry.agents.page({ filter, after, limit }, basis, outsider),
              ] as const,
            ];
      const { slices, failures } = readAll(readings, org);
      const page = join([...local, ...slices], limit);
      if (failures.length > 0 && page.agents.length === 0 && !page.next_cursor) throw inconclusive(failures);
      return org === '*' ? { ...page, failures } : page;
    };
    return org === this.#home
      ? compose(new Map())
      : this.partners.pages(partners, filter, limit, basis, signal).then(compose);
  }

  /** The same page from replies that are written already, or undefined if it takes `list`. */
  async listAsJson(
    { org = this.#home, limit = LIMITS.pageDefault, cursor, ...filter }: Query<'listAgents'>,
    basis: Basis,
  ): Promise<JsonText<AgentPage> | undefined> {
    if (org !== this.#home) return undefined;
    const after = this.#starts(org, cursor).get(org) as string;
    return pageOfReplies(this.registry, { filter, after, limit }, basis);
  }

  /** Each node puts forward its best, and this one ranks them together by their text. */
  async search(
    { q: text, org: given, limit = LIMITS.searchDefault, ...filter }: Query<'searchAgents'>,
    basis: Basis,
    signal: AbortSignal,
    outsider?: Outsider,
  ): Promise<SearchResult> {
    const { agents, context } = this.registry;
    // Partners do not share what these filters ask about.
    const org = given ?? (filter.tool || filter.model || filter.stale !== undefined ? this.#home : '*');
    const orgs = [...this.#starts(org, undefined).keys()];
    const partners = orgs.filter((name) => name !== this.#home);
    const best = { text, limit: Math.max(limit, FEWEST_CANDIDATES) };
    const [inquiry, readings] = await Promise.all([
      context.ranking.begin(text, signal),
      org === this.#home ? new Map() : this.partners.best(partners, filter, best, basis, signal),
    ]);
    const own = orgs.includes(this.#home)
      ? await agents.candidates(inquiry, { filter, limit }, basis, outsider)
      : { agents: [] };
    const { slices, failures } = readAll(readings, org);
    const foreign = {
      agents: slices.flatMap(([, slice]) => slice.agents).filter(({ can_act }) => can_act || filter.status),
      stoppedAt: slices.find(([, { stoppedAt }]) => stoppedAt)?.[1].stoppedAt,
    };
    const result = await inquiry.result(own, foreign, limit);
    if (failures.length > 0 && result.agents.length === 0) throw inconclusive(failures);
    const notes = [...(result.notes ?? []), ...slices.flatMap(([, { note }]) => note ?? [])];
    return { ...result, failures, ...(notes.length > 0 && { notes }) };
  }

  /** The organisations that are left to ask, in order, each with the ID to start after. */
  #starts(scope: string, cursor: string | undefined): Map<string, string> {
    // With no ID, the cursor is at the start of that organisation.
    const [id = '', at = this.#home] = positionOf(cursor, /^([a-z0-9][\w.-]{0,127})?@[a-z0-9.-]+$/).split(
      '@',
    );
    if (scope !== '*') {
      if (cursor && at !== scope)
        throw new RegistryError('invalid_request', '"cursor" belongs to a list of another "org".');
      if (scope !== this.#home) this.trust.trusted(scope);
      return new Map([[scope, id]]);
    }
    // A quarantined partner is asked too, so that it shows as a failure and not as having no agents.
    const partners = this.trust.inState('trusted', 'quarantined').map(({ org }) => org);
    const left = at === this.#home ? [at, ...partners] : partners.filter((org) => org >= at);
    return new Map(left.map((org) => [org, org === at ? id : '']));
  }
}

/** Where the scope is one partner, its failure is the request's. */
function readAll(
  readings: ReadonlyMap<string, PartnerSlice>,
  scope: string,
): { slices: (readonly [org: string, slice: ReturnType<PartnerSlice>])[]; failures: SearchFailure[] } {
  const failures: SearchFailure[] = [];
  const slices = [...readings].flatMap(([org, read]) => {
    try {
      return [[org, read()] as const];
    } catch (error) {
      if (scope !== '*') throw error;
      failures.push(failureOf(org, error));
      return [];
    }
  });
  return { slices, failures };
}

function join(slices: readonly (readonly [org: string, slice: Slice])[], limit: number): AgentPage {
  const agents: AgentView[] = [];
  const endAt = (id: string, org: string): AgentPage => ({
    agents,
    next_cursor: cursorAt(`${id.split('@')[0]}@${org}`),
  });
  // One slice is within the bound already, and to measure it is to write it out again.
  const isMeasured = slices.filter(([, slice]) => slice.agents.length > 0).length > 1;
  let bytes = 0;
  for (const [org, slice] of slices) {
    for (const agent of slice.agents) {
      const last = agents.at(-1);
      if (isMeasured) bytes += JSON.stringify(agent).length;
      if (last && (agents.length === limit || bytes > LIMITS.pageBytes))
        return endAt(last.agent_id, last.org);
      agents.push(agent);
    }
    if (slice.stoppedAt !== undefined) return endAt(slice.stoppedAt, org);
  }
  return { agents };
}
