import { CallApprovals, pageOfRequest } from '../../access/call-approvals/call-approvals.js';
import type { CallRequest } from '../../access/call-approvals/requests.js';
import type { Bearer } from '../../core/agent/actors.js';
import { CALL_WAITING, type HoldState } from '../../core/call-approvals/schemas.js';
import { formatTime } from '../../core/time/format.js';
import { requireService } from '../authorise.js';
import type { Handlers, Services } from '../call.js';

export const callApprovalHandlers = ({ registry, access: { holds }, url }: Services) => {
  const approvals = new CallApprovals(registry, holds, url);

  function stateOf({ id, status, decision, usedBy }: CallRequest, hold?: string): HoldState {
    const isGranted = decision !== undefined && hold !== undefined && usedBy === hold;
    return {
      approval_id: id,
      status,
      reason: decision?.reason ?? null,
      url: pageOfRequest(url, id),
      ...(isGranted && { granted: { by: decision.by, grant_ids: decision.grantIds } }),
    };
  }

  /** A webhook often ends in a chat room, so it gets the link and never the arguments. */
  async function announce({
    id,
    service,
    agent,
    person,
    tool,
    grantIds,
    expiresAt,
  }: CallRequest): Promise<void> {
    const grants = await holds.grantsInForce(grantIds);
    const data = {
      ...{ approval_id: id, service, agent, person, tool, grant_ids: grantIds },
      approvers: [...new Set(grants.flatMap(({ approvers }) => approvers))],
      expires_at: formatTime(expiresAt),
      url: pageOfRequest(url, id),
    };
    const isPending = async (): Promise<boolean> => (await holds.requests.get(id))?.status === 'pending';
    registry.deliveries.notify({ id, type: CALL_WAITING, data }, isPending);
  }

  return {
    listCallApprovals: ({ caller, query }) => approvals.list(caller.bearer as Bearer, query),
    getCallApproval: ({ id, caller }) => approvals.get(id, caller.bearer as Bearer),
    approveCall: ({ id, caller }) => approvals.approve(id, caller.bearer as Bearer),
    denyCall: ({ id, caller, body }) => approvals.deny(id, caller.bearer as Bearer, body.reason),

    async holdCall({ body, caller }) {
      requireService(caller, body.service);
      const { request, isNew } = await holds.open(body);
      if (isNew) await announce(request);
      return stateOf(request);
    },
    async awaitCallApproval({ id, body, caller, signal }) {
      requireService(caller, (await holds.get(id)).service);
      return stateOf(await holds.wait(id, body, signal), body.hold);
    },
    async withdrawHeldCall({ id, caller }) {
      requireService(caller, (await holds.get(id)).service);
      return stateOf(await holds.withdraw(id));
    },
  } satisfies Partial<Handlers>;
};
