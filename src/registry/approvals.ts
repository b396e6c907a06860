import type { Bearer } from '../core/agent/actors.js';
import type { Query, Reply } from '../core/api/operations.js';
import type { JsonObject } from '../core/encoding/json.js';
import { quote, RegistryError } from '../core/errors.js';
import { parseLocalId } from '../core/names/names.js';
import type { ApprovalRecord } from '../core/records.js';
import { REMEDIES } from '../core/remedies.js';
import type { Agents } from './agents.js';
import type { Context } from './context.js';
import type { Observer } from './observer.js';

export function approvalNotFound(id: string): RegistryError {
  return new RegistryError('not_found', `There is no approval ${quote(id)}. ${REMEDIES.listApprovals.http}.`);
}

/** Agents' requests for more than they hold. */
export class Approvals {
  constructor(
    private readonly context: Context,
    private readonly agents: Agents,
    private readonly observer: Observer,
  ) {}

  async list({
    status = 'pending',
    agent_id,
    owner,
    ...paging
  }: Query<'listApprovals'>): Promise<Reply<'listApprovals'>> {
    const terms = [
      ...(status === 'all' ? [] : [[`status=${status}`]]),
      ...(agent_id === undefined ? [] : [[`agent=${parseLocalId(agent_id, this.context.org)}`]]),
    ];
    await this.observer.catchUp();
    const { log, listings } = this.context;
    const { items, ...more } = await listings.page('approval', terms, paging, async (approval) =>
      owner === undefined || (await log.records.get('agent', approval.agent_id))?.owner.id === owner
        ? approval
        : undefined,
    );
    return { approvals: items, ...more };
  }

  async get(id: string): Promise<ApprovalRecord> {
    // A deadline that revokes an agent closes its requests.
    await this.observer.catchUp();
    const approval = await this.context.log.records.get('approval', id);
    if (approval) return approval;
    throw approvalNotFound(id);
  }

  async decide(
    verdict: 'approve' | 'deny',
    id: string,
    sent: JsonObject,
    bearer: Bearer | undefined,
  ): Promise<ApprovalRecord> {
    const signed = sent.signature !== undefined || sent.owner_signature !== undefined;
    if (sent.approval_id !== id && (signed || sent.approval_id !== undefined)) {
      throw new RegistryError(
        'invalid_request',
        'Put this approval\'s ID in "approval_id", so that the signature covers it.',
      );
    }
    const { agent_id } = await this.get(id);
    const body = { ...sent, approval_id: id };
    const { approval } = await this.agents.change({
      action: `approval.${verdict}`,
      agentId: agent_id,
      body,
      bearer,
    });
    return approval as ApprovalRecord;
  }
}
