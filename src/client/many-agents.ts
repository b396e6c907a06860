/** One change for many agents, with one confirmation and one receipt. */
import { endsSooner, type Intent, type MassAction, standsAlready } from '../core/agent/many.js';
import type { BodyInput } from '../core/api/operations.js';
import type * as replies from '../core/api/replies.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { hasCode, messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseAgentName } from '../core/names/names.js';
import { paged } from './administration.js';
import type { Confirmation, Requester } from './requester.js';

type WithoutIds<Change> = Change extends unknown ? Omit<Change, 'agent_ids'> : never;

/** The `action`, with the fields that it takes for one agent. */
export type ChangeOfMany = WithoutIds<BodyInput<'changeAgents'>>;

export interface ManyOptions extends Confirmation {
  /** Signs each change, in place of the client's token. That takes two requests for each agent. */
  ownerKey?: PrivateKey;
  newOwnerKey?: PrivateKey;
  /** Confirms, and returns one receipt for all the changes. */
  receipt?: boolean;
  /** Is told how many agents have been dealt with. */
  onCount?: (done: number, total: number) => void;
}

export interface ManyChanged extends Pick<replies.Changed, 'partners' | 'gateways' | 'receipt'> {
  outcomes: replies.AgentOutcome[];
}

const SIGNED_AT_ONCE = 16;
const LOOKUPS_AT_ONCE = 100;

function* slicesOf<Item>(items: readonly Item[], size: number): Generator<Item[]> {
  for (let from = 0; from < items.length; from += size) yield items.slice(from, from + size);
}

function failed(agent_id: string, error: unknown): replies.AgentOutcome {
  if (!(error instanceof RegistryError)) throw error;
  return { agent_id, outcome: 'failed', code: error.code, detail: error.message };
}

export class ManyAgentsApi {
  constructor(private readonly requester: Requester) {}

  /** Every agent of an owner, whatever its status. */
  ofOwner(owner: string): AsyncGenerator<replies.AgentView> {
    return paged(
      (cursor) => this.requester.call('listAgents', { query: { owner, cursor, limit: 1000 } }),
      (page) => page.agents,
    );
  }

  /** What `change` would do, going by each agent's state. It does not weigh whether the caller may. */
  async preview(agentIds: readonly string[], change: ChangeOfMany): Promise<replies.AgentOutcome[]> {
    const outcomes = new Map<string, replies.AgentOutcome>();
    const ids = await this.#distinct(agentIds);
    for (const agent_ids of slicesOf(ids, LOOKUPS_AT_ONCE)) {
      let left = agent_ids;
      // A reply that is full leaves out the rest.
      for (let asked = Number.POSITIVE_INFINITY; left.length > 0 && left.length < asked; ) {
        asked = left.length;
        const { agents, failures } = await this.requester.call('getAgents', { body: { agent_ids: left } });
        for (const agent of agents) outcomes.set(agent.agent_id, predicted(agent, change));
        for (const failure of failures) outcomes.set(failure.agent_id, predictedUnseen(failure, change));
        left = failures.filter(({ code }) => code === 'body_too_large').map(({ agent_id }) => agent_id);
      }
    }
    return ids.flatMap((id) => outcomes.get(id) ?? []);
  }

  /**
   * Gives an outcome for each agent, so check for those that `failed`. One agent's failure stops no other, and a
   * second run finishes the job. If only the confirmation fails, the error's `extra.outcomes` has what was done.
   */
  async change(
    agentIds: readonly string[],
    change: ChangeOfMany,
    options: ManyOptions = {},
  ): Promise<ManyChanged> {
    const ids = await this.#distinct(agentIds);
    if (options.receipt && ids.length > LIMITS.receiptChanges)
      throw new RegistryError(
        'invalid_request',
        `One receipt covers at most ${LIMITS.receiptChanges} agents, and these are ${ids.length}. Nothing was changed. Confirm without a receipt, or name fewer.`,
      );
    const outcomes: replies.AgentOutcome[] = [];
    let isBatched = !options.ownerKey;
    while (outcomes.length < ids.length) {
      const slice = ids.slice(
        outcomes.length,
        outcomes.length + (isBatched ? LIMITS.changedAtOnce : SIGNED_AT_ONCE),
      );
      try {
        outcomes.push(
          ...(await (isBatched ? this.#batch(slice, change) : this.#each(slice, change, options))),
        );
      } catch (error) {
        // A node of an earlier release takes one agent at a time.
        if (isBatched && hasCode(error, 'route_not_found')) isBatched = false;
        else if (outcomes.length === 0) throw error;
        else outcomes.push(...ids.slice(outcomes.length).map((id) => failed(id, error)));
      }
      options.onCount?.(outcomes.length, ids.length);
    }
    try {
      return { outcomes, ...(await this.#confirm(outcomes, change.action, options)) };
    } catch (error) {
      const changed = outcomes.filter(({ outcome }) => outcome === 'changed').length;
      const detail = `${changed} of ${ids.length} agents were changed, but that is not confirmed. ${messageOf(error)}`;
      throw new RegistryError('not_confirmed', detail, { outcomes });
    }
  }

  /** As the node writes them, each once. It throws for a malformed one, before anything has changed. */
  async #distinct(agentIds: readonly string[]): Promise<string[]> {
    const home = await this.requester.organisation();
    const names = agentIds.map((text) => parseAgentName(text, home));
    return [...new Set(names.map(({ id, org }) => (org === home ? id : `${id}@${org}`)))];
  }

  async #batch(agent_ids: string[], change: ChangeOfMany): Promise<replies.AgentOutcome[]> {
    const { outcomes } = await this.requester.call('changeAgents', { body: { ...change, agent_ids } });
    if (outcomes.length === agent_ids.length) return outcomes;
    throw new RegistryError('outcome_unknown', 'The node did not answer for each agent.');
  }

  #each(
    ids: string[],
    change: ChangeOfMany,
    { ownerKey, newOwnerKey }: ManyOptions,
  ): Promise<replies.AgentOutcome[]> {
    const { action, ...body } = change;
    const proofs = { new_owner_signature: newOwnerKey };
    const changeOne = async (agent_id: string): Promise<replies.AgentOutcome> => {
      try {
        await this.requester.change(action, { action, agentId: agent_id, body, ownerKey, proofs });
        return { agent_id, outcome: 'changed' };
      } catch (error) {
        const agent =
          hasCode(error, 'invalid_transition') &&
          (await this.requester
            .call('getAgent', { id: agent_id }, ownerKey && { ownerKey })
            .catch(() => undefined));
        return agent && standsAlready(change, agent)
          ? { agent_id, outcome: 'unchanged' }
          : failed(agent_id, error);
      }
    };
    return Promise.all(ids.map(changeOne));
  }

  async #confirm(
    outcomes: replies.AgentOutcome[],
    action: MassAction,
    { confirm, receipt: wantsReceipt, ownerKey, onProgress }: ManyOptions,
  ): Promise<Omit<ManyChanged, 'outcomes'>> {
    const done = outcomes.filter(({ outcome }) => outcome !== 'failed');
    if (done.length === 0 || !(confirm || wantsReceipt)) return {};
    const reader = ownerKey && { ownerKey };
    // An agent that was never suspended, or has always had this owner, has no entry to show.
    const isStop = action === 'suspend' || action === 'revoke';
    const agent_ids = done
      .filter(({ outcome }) => isStop || outcome === 'changed')
      .map(({ agent_id }) => agent_id);
    if (!wantsReceipt || agent_ids.length === 0) {
      const { partners, gateways } = await this.requester.call('confirm', { onProgress }, reader);
      return { partners, gateways };
    }
    const receipt = await this.requester.call(
      'getJointReceipt',
      { body: { action, agent_ids }, onProgress },
      reader,
    );
    const partners = receipt.partners.map(({ org, state }) => ({ org, state }));
    return { partners, gateways: receipt.gateways ?? undefined, receipt };
  }
}

function isForHomeOnly({ action }: Intent): boolean {
  return action === 'revoke' || action === 'transfer';
}

function predicted(agent: replies.AgentView, change: Intent): replies.AgentOutcome {
  const { agent_id, status, org, suspended_here } = agent;
  const isForeign = agent_id.includes('@');
  if (isForeign && isForHomeOnly(change))
    return failed(agent_id, new RegistryError('forbidden', `Only ${org} can ${change.action} ${agent_id}.`));
  const here = isForeign && !suspended_here ? ({ owner: '', status: 'active' } as const) : agent;
  const suspension = change.action === 'suspend' && !isForeign ? agent.suspension : undefined;
  // An agent could lift its own suspension, so that one is taken over.
  if (suspension?.by === 'agent') return { agent_id, outcome: 'changed' };
  if (standsAlready(change, here)) return { agent_id, outcome: 'unchanged' };
  if (suspension?.by === 'admin' && suspension.until)
    return failed(agent_id, endsSooner(agent_id, suspension.until));
  if (status === 'revoked' && !isForeign)
    return failed(agent_id, new RegistryError('invalid_transition', `${agent_id} is revoked.`));
  return { agent_id, outcome: 'changed' };
}

/** A partner's agent can be suspended here while that partner is down. */
function predictedUnseen(
  failure: replies.Lookups['failures'][number],
  { action }: Intent,
): replies.AgentOutcome {
  const { agent_id, code } = failure;
  const isSuspendable = action === 'suspend' && code === 'peer_unavailable';
  return isSuspendable ? { agent_id, outcome: 'changed' } : { ...failure, outcome: 'failed' };
}
