/** Takes an operation to its handler: authorise, validate, call. HTTP and the embedded registry share it. */

import type { Basis } from '../core/access/basis.js';
import { validate } from '../core/api/fields.js';
import {
  type Body,
  OPERATIONS,
  type Operation,
  type OperationId,
  type Query,
  type Reply,
} from '../core/api/operations.js';
import type { Progress } from '../core/api/replies.js';
import { Nothing } from '../core/api/requests.js';
import type { JsonObject, JsonText } from '../core/encoding/json.js';
import type { DelegationServices } from '../delegation/services.js';
import type { Federation } from '../federation/federation.js';
import type { Registry } from '../registry/registry.js';
import type { Effect } from './answer.js';
import { authorise, type Caller } from './authorise.js';
import { adminHandlers } from './handlers/admin.js';
import { agentHandlers } from './handlers/agents.js';
import { auditHandlers } from './handlers/audit.js';
import { delegationHandlers } from './handlers/delegation.js';
import { federationHandlers } from './handlers/federation.js';
import { overviewHandlers } from './handlers/overview.js';

export interface Services {
  registry: Registry;
  federation: Federation;
  delegation: DelegationServices;
  /** The address that others use. */
  url: string;
  /** Whether the process is about to stop. */
  isDraining?: () => boolean;
}

interface Invocation {
  caller: Caller;
  /** What the reply rests on. */
  basis: Basis;
  /** The route's `{id}`. */
  id: string;
  /** The body as it was sent, which is what signatures cover. */
  sent: JsonObject;
  /** For a gateway's check: the headers of the call that it asks about. */
  headers?: { authorization?: string; delegation?: string };
  /** With nothing, it says only that the change is made. */
  onProgress(progress?: Progress): void;
  /** Aborts when the caller goes away. */
  signal: AbortSignal;
}

export interface Call<Id extends OperationId> extends Invocation {
  query: Query<Id>;
  body: Body<Id>;
  /** The caller, as the log names an admin. */
  actor: string;
}

export type Handlers = { [Id in OperationId]: (call: Call<Id>) => Promise<Reply<Id>> | JsonText<Reply<Id>> };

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
    ...adminHandlers(services),
    ...auditHandlers(services),
    ...overviewHandlers(services),
    ...federationHandlers(services),
    ...delegationHandlers(services),
  };
  return async (id, invocation) => {
    const operation: Operation = OPERATIONS[id];
    const { caller, basis, sent, headers, onProgress, signal } = invocation;
    authorise(operation, caller);
    const query =
      (operation.query ?? invocation.query) && validate(operation.query ?? Nothing, invocation.query ?? {});
    const body = operation.body && validate(operation.body, sent);
    const handler = handlers[id] as (call: unknown) => unknown;
    const { replica } = services.registry.context;
    if (id !== 'health' && replica.leaseLeftMs <= 0) await replica.requireLease();
    const actor = `admin:${caller.bearer?.name}`;
    return handler({
      caller,
      basis,
      id: invocation.id,
      sent,
      headers,
      onProgress,
      signal,
      query,
      body,
      actor,
    });
  };
}
