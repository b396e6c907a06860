import { capabilityTerms, type Filter, matches, SHARED_TERM, termsFor } from '../../core/agent/filter.js';
import { takePage } from '../../core/api/paging.js';
import type { AgentView } from '../../core/api/replies.js';
import { readToken } from '../../core/delegation/token.js';
import { RegistryError } from '../../core/errors.js';
import { headOf } from '../../core/federation/evidence.js';
import type { Answer, Consistency, Head, LeaseGrant, Question } from '../../core/federation/operations.js';
import { signRegistration } from '../../core/federation/revocation.js';
import { foreignView, isShared, type SharedAgent, shareOf } from '../../core/federation/shared.js';
import { LIMITS } from '../../core/limits.js';
import { writesOf } from '../../core/log/entry.js';
import { intersect } from '../../core/names/capabilities.js';
import { parseAgentName } from '../../core/names/names.js';
import type { Agent } from '../../core/records.js';
import type { Context } from '../../registry/context.js';
import type { Observer } from '../../registry/observer.js';
import { tokenStateOf } from '../../registry/token-state.js';
import type { Inquiry } from '../../search/ranking.js';
import type { Versioned } from '../../store/notes.js';
import { Pacer } from '../../store/pacer.js';
import type { TrustList } from '../trust/trust-list.js';

/** The log's size and a peer's policy, read at one moment. An answer is true of exactly this state. */
export interface Moment {
  size: number;
  share: readonly string[];
}

/** A record that a partner is shown. */
interface DisclosedAgent extends Versioned<Agent> {
  view: AgentView;
  /** A page is measured by this, so that the size of what is hidden does not decide where it ends. */
  toJSON(): AgentView;
}

function sharedTerms(share: readonly string[]): string[][] {
  return [[SHARED_TERM], ...(share.includes('*') ? [] : [[...new Set(share.flatMap(capabilityTerms))]])];
}

/** What this node tells a partner about its agents, with the proofs. */
export class Disclosure {
  /** Shared, so that searches which arrive together are not all matched, proved or signed in one turn. */
  readonly #pacer = new Pacer();

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly observer: Observer,
  ) {}

  moment(org: string): Moment {
    return { size: this.context.log.size, share: this.trust.trusted(org).peer.share };
  }

  async resolve(
    org: string,
    { agent_id, also, known }: Question<'resolve'>,
  ): Promise<Omit<Answer<'resolve'>, 'lease_ms'>> {
    const { moment, found } = await this.#consistently(org, async ({ share }) => {
      const stored = await this.observer.logged(agent_id);
      return {
        records: stored ? [stored] : [],
        visible: stored && isShared(stored.value, share) ? stored : undefined,
      };
    });
    const agent = found.visible ? await this.prove(found.visible, moment) : null;
    const others =
      also && (await takePage(this.#each(also, moment), also.length, LIMITS.peerPayloadBytes / 2));
    return { agent_id, agent, also: others?.items, ...(await this.checkpointFor(known, moment)) };
  }

  /**
   * One that has changed since `moment` is left out, so that an agent which keeps changing holds up no other.
   * A hidden one never is: the gap would show that it exists.
   */
  async *#each(
    ids: string[],
    moment: Moment,
  ): AsyncGenerator<NonNullable<Answer<'resolve'>['also']>[number]> {
    for (const agent_id of ids) {
      const stored = await this.observer.logged(agent_id);
      const isShown = stored !== undefined && isShared(stored.value, moment.share);
      if (isShown && stored.version >= moment.size) continue;
      if (isShown) await this.#pacer.pace();
      yield { agent_id, agent: isShown ? await this.prove(stored, moment) : null };
    }
  }

  async search(
    org: string,
    question: Question<'search'>,
    signal: AbortSignal,
  ): Promise<Omit<Answer<'search'>, 'lease_ms'>> {
    await this.observer.sweep();
    const { best } = question;
    const inquiry = best && (await this.context.ranking.begin(best.text, signal));
    const { moment, found } = await this.#consistently(org, async ({ share }) => {
      // The index would match `q` against hidden words too.
      if (inquiry) return this.#best(inquiry, { ...question.filter, q: undefined }, best.limit, share);
      const page = await takePage(
        this.#matching(question, share),
        question.limit,
        LIMITS.peerPayloadBytes / 2,
      );
      return { records: page.items, more: page.more };
    });
    const proved = await this.#pacer.map(found.records, (record) => this.prove(record, moment));
    const paced = this.#pacer.each(proved);
    const { items, more } = await takePage(paced, proved.length, LIMITS.peerPayloadBytes);
    // The answer is written and signed in one piece, which takes a while if it is long.
    await this.#pacer.pace();
    return {
      agents: items,
      more: more || found.more,
      ...(inquiry && { ranked: inquiry.isDegraded ? 'degraded' : 'fully' }),
      ...(await this.checkpointFor(question.known, moment)),
    };
  }

  async #best(
    inquiry: Inquiry,
    filter: Filter,
    limit: number,
    share: readonly string[],
  ): Promise<{ records: DisclosedAgent[]; more: boolean }> {
    const { log } = this.context;
    const { ids, wanted } = await inquiry.candidates(filter, { terms: sharedTerms(share), share }, limit);
    const page = await takePage(this.#shown(log.records.each('agent', ids), filter, share), wanted);
    const records = new Map(page.items.map((record) => [record.value.agent_id, record]));
    const views = page.items.map(({ view, value }) => ({ ...view, agent_id: value.agent_id }));
    const ranked = await inquiry.order(views.filter(({ can_act }) => can_act || filter.status));
    const best = ranked.map(({ agent_id }) => records.get(agent_id) as DisclosedAgent);
    const { items, more } = await takePage(best, limit, LIMITS.peerPayloadBytes / 2);
    return { records: items, more: more || page.more };
  }

  /** To know a token's ID is not enough: the partner must also be able to see our agents in it. */
  async delegation(
    org: string,
    { token_id, known }: Question<'delegation'>,
  ): Promise<Omit<Answer<'delegation'>, 'lease_ms'>> {
    const { org: home, log } = this.context;
    const { moment, found } = await this.#consistently(org, async (moment) => {
      const { share } = moment;
      const { tokenState, records } = await tokenStateOf(token_id, home, log.records);
      const token = (await log.records.get('delegation', token_id))?.token;
      if (!tokenState || !token || !(await this.showsToken(token, moment)))
        return { records, tokenState: null };
      const owner = tokenState.owner && {
        ...tokenState.owner,
        capabilities: intersect(tokenState.owner.capabilities, share),
      };
      return { records, tokenState: { ...tokenState, owner } };
    });
    return { token_id, standing: found.tokenState, ...(await this.checkpointFor(known, moment)) };
  }

  /** Whether the partner could see each of our agents in a token, at that moment. */
  async showsToken(token: string, { size, share }: Moment): Promise<boolean> {
    const { org, log } = this.context;
    const { claims } = readToken(token);
    const parties = [claims.sub, ...(claims.issuer_type === 'agent' ? [claims.issuer] : [])];
    for (const name of parties.map((party) => parseAgentName(party, org))) {
      if (name.org !== org) continue;
      const stored = await log.records.read('agent', name.id);
      let agent = stored?.value;
      // A later change is not in this answer, so it must not decide what the answer leaves out.
      for (let seq = stored?.version ?? null; seq !== null && seq >= size; ) {
        seq = writesOf(await log.entry(seq), 'agent')[0]?.replaces ?? null;
        agent = seq === null ? undefined : writesOf(await log.entry(seq), 'agent')[0]?.value;
      }
      if (!agent || !isShared(agent, share)) return false;
    }
    return true;
  }

  /** The agents after the ID `after`, as a partner under `share` would see them. */
  async *preview(share: readonly string[], after: string): AsyncGenerator<AgentView> {
    await this.observer.sweep();
    for await (const { view } of this.#matching({ filter: {}, after }, share)) yield view;
  }

  #matching(
    { filter, after }: Pick<Question<'search'>, 'filter' | 'after'>,
    share: readonly string[],
  ): AsyncGenerator<DisclosedAgent> {
    const records = this.context.index.scan([...termsFor(filter), ...sharedTerms(share)], after ?? '');
    return this.#shown(records, filter, share);
  }

  /** Matches on what the partner would see, so that a filter cannot probe what it would not. */
  async *#shown(
    records: AsyncIterable<Versioned<Agent>>,
    filter: Filter,
    share: readonly string[],
  ): AsyncGenerator<DisclosedAgent> {
    const { org, clock } = this.context;
    for await (const record of this.#pacer.each(records)) {
      if (!isShared(record.value, share)) continue;
      const view = foreignView(shareOf(record.value, share, clock.now()), org, ['*']);
      if (!matches(view, filter)) continue;
      // What stays home may be far larger than the view, which alone fills the page.
      const value = { ...record.value, metadata: view.metadata, tools: [], models: [] };
      yield { value, version: record.version, view, toJSON: () => view };
    }
  }

  /** Reads until it has a moment at which the records stood as they were read, under the policy that was applied. */
  async #consistently<T extends { records: { version: number }[] }>(
    org: string,
    read: (moment: Moment) => Promise<T>,
  ): Promise<{ moment: Moment; found: T }> {
    for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
      const moment = this.moment(org);
      const found = await read(moment);
      if (found.records.every(({ version }) => version < moment.size)) return { moment, found };
      await this.context.log.sync();
    }
    throw new RegistryError(
      'unavailable',
      'The agents are changing faster than they can be read. Try again.',
    );
  }

  async prove({ value, version }: Versioned<Agent>, { size, share }: Moment): Promise<SharedAgent> {
    const { log, tree, clock } = this.context;
    const hash = await log.hashOf(version);
    const entry = { seq: version, hash, proof: await tree.proveInclusion(version, size) };
    return {
      ...shareOf(value, share, clock.now()),
      entry:
        value.status === 'revoked'
          ? { ...entry, registration: signRegistration(hash, value.registered_at, log.signer) }
          : entry,
    };
  }

  async checkpointFor(known: Head | null, { size }: Moment): Promise<Omit<LeaseGrant, 'lease_ms'>> {
    const { tree } = this.context;
    return {
      checkpoint: await tree.checkpoint(size),
      consistency: await this.consistency(known, headOf(await tree.head(size))),
    };
  }

  /** Where there is no proof to give, the claim goes out empty: a node restored from a backup does not hide it. */
  async consistency(from: Head | null, to: Head): Promise<Consistency> {
    const provable = from && from.size <= to.size && to.size <= this.context.log.size;
    return { from, to, proof: provable ? await this.context.tree.proveConsistency(from.size, to.size) : [] };
  }
}
