/** Takes an operation to its handler: authorise, validate, call. HTTP and the embedded registry share it. */

import { actorOf } from '../core/agent/actors.js';
import { validate } from '../core/api/fields.js';
import { OPERATIONS, type Operation, type OperationId } from '../core/api/operations.js';
import { parseIdempotencyKey } from '../core/api/repeats.js';
import { Nothing } from '../core/api/requests.js';
import type { Effect } from './answer.js';
import { authorise } from './authorise.js';
import type { Handlers, Invocation, Services } from './call.js';
import { accessHandlers } from './handlers/access.js';
import { adminHandlers } from './handlers/admin.js';
import { agentHandlers } from './handlers/agents.js';
import { auditHandlers } from './handlers/audit.js';
import { authorizationHandlers } from './handlers/authorizations.js';
import { callApprovalHandlers } from './handlers/call-approvals.js';
import { callHandlers } from './handlers/calls.js';
import { cardHandlers } from './handlers/cards.js';
import { delegationHandlers } from './handlers/delegation.js';
import { federationHandlers } from './handlers/federation.js';
import { massChangeHandlers } from './handlers/mass-change.js';
import { overviewHandlers } from './handlers/overview.js';
import { peopleHandlers } from './handlers/people.js';
import { receiptHandlers } from './handlers/receipts.js';
import { reviewHandlers } from './handlers/review.js';
import { scopedHandlers } from './handlers/scoped.js';
import { setupHandlers } from './handlers/setup.js';
import { refusalHidingPrivate } from './private-agents.js';

/** Takes `query` and `sent` unchecked. The reply may be a `JsonText`. */
export type Dispatch = (
  operation: OperationId,
  invocation: Omit<Invocation, 'sent'> & { query: unknown; sent: unknown },
) => Promise<unknown>;

export function effectOf(id: OperationId): Effect {
  const operation: Operation = OPERATIONS[id];
  return operation.access === 'signed' || operation.writes ? 'write' : 'read';
}

export function createDispatch(services: Services): Dispatch {
  const handlers: Handlers = {
    ...agentHandlers(services),
    ...massChangeHandlers(services),
    ...cardHandlers(services),
    ...adminHandlers(services),
    ...setupHandlers(services),
    ...auditHandlers(services),
    ...receiptHandlers(services),
    ...overviewHandlers(services),
    ...federationHandlers(services),
    ...delegationHandlers(services),
    ...accessHandlers(services),
    ...reviewHandlers(services),
    ...peopleHandlers(services),
    ...authorizationHandlers(services),
    ...callHandlers(services),
    ...callApprovalHandlers(services),
  };
  const scoped: Partial<Handlers> = scopedHandlers(services, handlers);
  return async (id, invocation) => {
    const operation: Operation = OPERATIONS[id];
    const { caller, sent } = invocation;
    authorise(id, caller);
    const query = queryOf(operation, invocation.query);
    const body = operation.body && validate(operation.body, sent);
    if (invocation.idempotencyKey !== undefined) parseIdempotencyKey(invocation.idempotencyKey);
    const handler = ((caller.scopedTo !== undefined && scoped[id]) || handlers[id]) as (
      call: unknown,
    ) => unknown;
    const { replica } = services.registry.context;
    if (!operation.probe && replica.leaseLeftMs <= 0) await replica.requireLease();
    const actor = caller.bearer && actorOf(caller.bearer);
    const call = { ...invocation, query, body, actor };
    if (!services.hidesPrivate || operation.access !== 'signed') return handler(call);
    try {
      return await handler(call);
    } catch (error) {
      throw await refusalHidingPrivate(services.registry.context, id, call as Invocation, error);
    }
  };
}

function queryOf({ query, publicity }: Operation, given: unknown): unknown {
  if (query) return validate(query, given ?? {});
  return given && !publicity ? validate(Nothing, given) : undefined;
}
