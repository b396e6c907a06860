import type { Basis } from '../core/access/basis.js';
import { type AgentRequest, decideRequest, likelyReads } from '../core/agent/decide.js';
import { type Filter, matches, termsFor } from '../core/agent/filter.js';
import { canAct, settle } from '../core/agent/lifecycle.js';
import { agentNotFound } from '../core/agent/not-found.js';
import { isIntervention } from '../core/agent/own-changes.js';
import { signingInput } from '../core/agent/signing-input.js';
import { viewOf } from '../core/agent/view.js';
import { takePage } from '../core/api/paging.js';
import { requireRevision } from '../core/api/repeats.js';
import type { AgentView } from '../core/api/replies.js';
import { type SignedText, verifySignatureText } from '../core/crypto/ed25519.js';
import { parseUncheckedKey } from '../core/crypto/public-key.js';
import { sameJson } from '../core/encoding/json.js';
import { hasCode } from '../core/errors.js';
import { type Entry, writesOf } from '../core/log/entry.js';
import type { Agent, ApprovalRecord, RecordSource } from '../core/records.js';
import type { Inquiry } from '../search/ranking.js';
import { Pacer } from '../store/pacer.js';
import type { Context } from './context.js';
import type { Heartbeats } from './heartbeats.js';
import { Interventions } from './interventions.js';
import { logDeadlines, type Observer } from './observer.js';
import type { Outsider } from './outsiders.js';

export interface ChangeOutcome {
  agent: Agent;
  /** The approval that the request opened or closed. */
  approval: ApprovalRecord | undefined;
  /** The log has this many entries once it holds the change. */
  size: number;
  /** Unless the change stood already. */
  entry?: Entry;
}

/** One organisation's part of a page. */
export interface Slice {
  agents: AgentView[];
  /** The last ID that was looked at, if more remain after it. */
  stoppedAt: string | undefined;
}

interface ChangeTerms {
  ifRevision?: number;
  /** The caller may have sent it before, so a registration that stands just as it asks is no clash. */
  isRepeatable?: boolean;
}

/** Whether `request` is a registration that would make `agent` as it is now. Its proofs are checked as ever. */
async function registered(
  request: AgentRequest,
  agent: Agent,
  setting: Parameters<typeof decideRequest>[1],
  source: RecordSource,
): Promise<boolean> {
  if (request.action !== 'register') return false;
  const withoutIt: RecordSource = {
    get: async (kind, id) => (kind === 'agent' || kind === 'key' ? undefined : source.get(kind, id)),
  };
  const change = await decideRequest(
    request,
    { ...setting, now: Date.parse(agent.registered_at) },
    withoutIt,
  );
  const asked = writesOf(change, 'agent')[0]?.value;
  return sameJson({ ...asked, reported_stale: agent.reported_stale }, agent);
}

/** This organisation's agents. */
export class Agents {
  readonly #interventions: Interventions;

  constructor(
    private readonly context: Context,
    private readonly observer: Observer,
    private readonly heartbeats: Heartbeats,
    private readonly rotationWindowMs: number,
  ) {
    this.#interventions = new Interventions(context);
  }

  /** Authenticates, decides and commits. */
  async change(request: AgentRequest, terms: ChangeTerms = {}): Promise<ChangeOutcome> {
    try {
      return await this.#commit(request, terms);
    } catch (error) {
      if (hasCode(error, 'invalid_transition', 'forbidden', 'key_in_use')) await this.#noteRefused(request);
      throw error;
    }
  }

  /** The same, except that a revocation or an open-ended suspension which stands already is no conflict. */
  async ensure(request: AgentRequest): Promise<ChangeOutcome> {
    const { action, agentId, body } = request;
    try {
      return await this.change(request);
    } catch (error) {
      if (!hasCode(error, 'invalid_transition')) throw error;
      const agent = await this.observer.current(agentId);
      const isSuspended =
        action === 'suspend' && body.until === undefined && agent?.suspension?.until === null;
      const isRevoked = action === 'revoke' && agent?.status === 'revoked';
      if (agent && (isSuspended || isRevoked))
        return { agent, approval: undefined, size: this.context.log.size };
      throw error;
    }
  }

  async #commit(sent: AgentRequest, { ifRevision, isRepeatable }: ChangeTerms): Promise<ChangeOutcome> {
    const { org, log } = this.context;
    // An admin's other changes can come in bulk, so they are not urgent.
    const { urgent, revision } = isIntervention(sent.action)
      ? await this.#interventions.screen(sent)
      : { urgent: false, revision: undefined };
    const request = { ...sent, revision };
    const verified = sent.action === 'register' ? await this.#verifyAhead(sent) : [];
    return log.commit(
      async (transaction) => {
        const before = await logDeadlines(transaction, request.agentId);
        const setting = { org, now: transaction.now, rotationWindowMs: this.rotationWindowMs, verified };
        if (isRepeatable && before && (await registered(request, before, setting, transaction)))
          return { agent: before, approval: undefined, size: transaction.tip.size };
        const change = await decideRequest(request, setting, transaction);
        // This comes after the decision, so that only a caller who may make the change learns of a conflict.
        if (before) requireRevision(`the agent ${before.agent_id}`, ifRevision, before.revision);
        const [agent] = writesOf(change, 'agent');
        const [approval] = change.registry_action.startsWith('approval.') ? writesOf(change, 'approval') : [];
        const isRepeat =
          approval?.value.status === 'pending' && before?.pending_approvals.includes(approval.id);
        const entry = isRepeat ? undefined : await transaction.append(change);
        return { agent: agent?.value as Agent, approval: approval?.value, size: transaction.tip.size, entry };
      },
      { urgent, reads: () => likelyReads(request) },
    );
  }

  /** Verifies a registration's signature on another core. When the pool is full the commit does, so a shed request costs none. */
  async #verifyAhead({ action, agentId, body }: AgentRequest): Promise<SignedText[]> {
    const { org, signatures } = this.context;
    const { signature } = body;
    if (signatures.isFull || typeof signature !== 'string') return [];
    const key = parseUncheckedKey(body.public_key);
    const message = signingInput({ org, action, agentId, revision: 0 }, body);
    const isValid = await signatures.verify(key, message, signature).catch(() => false);
    return isValid ? [{ key, message, signature }] : [];
  }

  /** A refused request still shows that the key is in use. */
  async #noteRefused({ action, agentId, body }: AgentRequest): Promise<void> {
    const { org, clock, background } = this.context;
    const agent = await this.observer.current(agentId);
    const proof = body.signed_by_old_key ?? body.signature;
    if (!agent || typeof proof !== 'string') return;
    if (
      !verifySignatureText(
        agent.public_key,
        signingInput({ org, action, agentId, revision: agent.revision }, body),
        proof,
      )
    )
      return;
    await background.attempt('observe', () =>
      this.observer.sawSignature(agent, agent.public_key, clock.now()),
    );
  }

  async get(agentId: string, basis: Basis): Promise<Agent> {
    const agent = await this.observer.read(agentId, basis);
    if (!agent) throw agentNotFound(agentId);
    return agent;
  }

  async view(agent: Agent): Promise<AgentView> {
    return viewOf(agent, this.context.org, await this.heartbeats.liveness(agent));
  }

  /** A page of the agents whose views match, in order of ID. */
  async page(
    { filter, after, limit }: { filter: Filter; after: string; limit: number },
    basis: Basis,
    outsider?: Outsider,
  ): Promise<Slice> {
    await this.logTime(filter);
    const records = this.context.index.scan([...(outsider?.terms ?? []), ...termsFor(filter)], after);
    return this.#matching(records, filter, limit, basis, outsider?.viewOf ?? ((agent) => this.view(agent)));
  }

  /** The agents that are worth ranking, for the best `limit`. Unless the filter names a status, they can act. */
  async candidates(
    inquiry: Inquiry,
    { filter, limit }: { filter: Filter; limit: number },
    basis: Basis,
    outsider?: Outsider,
  ): Promise<Slice> {
    await this.logTime(filter);
    const { ids, wanted } = await inquiry.candidates(filter, outsider ?? { terms: [] }, limit);
    const viewOf = outsider?.viewOf ?? ((agent) => this.view(agent));
    return this.#matching(this.context.log.records.each('agent', ids), filter, wanted, basis, (agent) =>
      filter.status || canAct(agent.status) ? viewOf(agent) : undefined,
    );
  }

  /** The index knows of a passed deadline, or that an agent is stale, only once that is logged. */
  async logTime({ stale }: Filter): Promise<void> {
    await this.observer.catchUp();
    if (stale) await this.heartbeats.sweep();
  }

  /** `records` must not have begun to read. An agent that `viewOf` gives nothing for is left out. */
  async #matching(
    records: AsyncIterable<{ value: Agent }>,
    filter: Filter,
    limit: number,
    basis: Basis,
    viewOf: (agent: Agent) => Promise<AgentView> | AgentView | undefined,
  ): Promise<Slice> {
    const { log, clock } = this.context;
    const { size } = log;
    const sources = new Map<string, Agent>();
    const pacer = new Pacer();
    async function* matching(
      agents: AsyncIterable<{ value: Agent }> | { value: Agent }[],
    ): AsyncGenerator<AgentView> {
      for await (const { value } of agents) {
        if (filter.q) await pacer.pace();
        const agent = settle(value, clock.now());
        const view = await viewOf(agent);
        if (!view || !matches(view, filter)) continue;
        // Only its rights are checked again. The rest may be far larger than the view, which alone fills the page.
        sources.set(agent.agent_id, { ...agent, metadata: {}, tags: [], tools: [], models: [] });
        yield view;
      }
    }
    const { items, more } = await takePage(matching(records), limit);

    const scanned = items.map(({ agent_id }) => sources.get(agent_id) as Agent);
    const agents: AgentView[] = [];
    for (const [at, value] of (await this.observer.refresh(scanned, size, basis)).entries()) {
      if (value === scanned[at]) agents.push(items[at] as AgentView);
      else for await (const view of matching([{ value }])) agents.push(view);
    }
    return { agents, stoppedAt: more ? items.at(-1)?.agent_id : undefined };
  }

  async requireKnown(agentId: string): Promise<void> {
    if (!(await this.observer.current(agentId))) throw agentNotFound(agentId);
  }
}
