/** A2A's own errors, by the `reason` that both of its bindings carry. The last four are those of JSON-RPC itself. */
import { isObject, type JsonObject } from '../encoding/json.js';
import { objectsIn } from './members.js';

/** The code of JSON-RPC, and the status name of `google.rpc`, which REST uses. */
const ERRORS = {
  TASK_NOT_FOUND: [-32001, 'NOT_FOUND'],
  TASK_NOT_CANCELABLE: [-32002, 'FAILED_PRECONDITION'],
  PUSH_NOTIFICATION_NOT_SUPPORTED: [-32003, 'FAILED_PRECONDITION'],
  UNSUPPORTED_OPERATION: [-32004, 'FAILED_PRECONDITION'],
  CONTENT_TYPE_NOT_SUPPORTED: [-32005, 'INVALID_ARGUMENT'],
  INVALID_AGENT_RESPONSE: [-32006, 'INTERNAL'],
  EXTENDED_AGENT_CARD_NOT_CONFIGURED: [-32007, 'FAILED_PRECONDITION'],
  EXTENSION_SUPPORT_REQUIRED: [-32008, 'FAILED_PRECONDITION'],
  VERSION_NOT_SUPPORTED: [-32009, 'FAILED_PRECONDITION'],
  INVALID_PARAMS: [-32602, 'INVALID_ARGUMENT'],
  METHOD_NOT_FOUND: [-32601, 'NOT_FOUND'],
  INVALID_REQUEST: [-32600, 'INVALID_ARGUMENT'],
  PARSE_ERROR: [-32700, 'INVALID_ARGUMENT'],
} as const;
export type A2aErrorReason = keyof typeof ERRORS;

const REASONS = Object.keys(ERRORS) as readonly A2aErrorReason[];

/** From the specification's name for it, such as `TaskNotFoundError`. */
export function a2aErrorNamed(name: string): A2aErrorReason | undefined {
  return REASONS.find((reason) => `${reason.replaceAll('_', '')}ERROR` === name.toUpperCase());
}

/** The error in a reply of either binding. */
export function a2aErrorIn(reply: unknown): A2aErrorReason | undefined {
  const { code, details } = isObject(reply) && isObject(reply.error) ? reply.error : {};
  const named = objectsIn(details).map(({ reason }) => reason);
  return REASONS.find((reason) => ERRORS[reason][0] === code || named.includes(reason));
}

export function jsonRpcError(reason: A2aErrorReason, message: string): JsonObject {
  return { code: ERRORS[reason][0], message, data: detailsOf(reason) };
}

export function restError(reason: A2aErrorReason, message: string, httpStatus: number): JsonObject {
  return { code: httpStatus, status: ERRORS[reason][1], message, details: detailsOf(reason) };
}

function detailsOf(reason: A2aErrorReason): JsonObject[] {
  return [{ '@type': 'type.googleapis.com/google.rpc.ErrorInfo', reason, domain: 'a2a-protocol.org' }];
}
