/** A refusal has two names: the guard's code, which gives the HTTP status, and A2A's own error, which SDKs read. */
import { type A2aErrorReason, jsonRpcError, restError } from '../../core/card/a2a-errors.js';
import { type ErrorCode, RegistryError } from '../../core/errors.js';
import { refusalFor } from '../answers.js';

const REASONS: Partial<Record<ErrorCode, A2aErrorReason>> = {
  invalid_json: 'PARSE_ERROR',
  invalid_request: 'INVALID_PARAMS',
  route_not_found: 'METHOD_NOT_FOUND',
  not_found: 'TASK_NOT_FOUND',
};

export function invalid(cause: string, a2a_error?: A2aErrorReason): RegistryError {
  return new RegistryError('invalid_request', `${cause}.`, { a2a_error });
}

export function noPushNotifications(): RegistryError {
  return new RegistryError(
    'forbidden',
    'Push notifications would outlive a revocation, so they are not allowed. Stream the task, or poll it.',
    { a2a_error: 'PUSH_NOTIFICATION_NOT_SUPPORTED' },
  );
}

/** Adds the error as the request's binding writes it. `requestId` is the JSON of a JSON-RPC `id`, and undefined for REST. */
export function inBinding(error: unknown, requestId: string | undefined): unknown {
  if (!(error instanceof RegistryError)) return error;
  const { code, message, extra } = error;
  const reason = (extra.a2a_error as A2aErrorReason | undefined) ?? REASONS[code];
  if (reason === undefined) return error;
  const in_protocol =
    requestId === undefined
      ? JSON.stringify({ error: restError(reason, message, refusalFor(error).status) })
      : `{"jsonrpc":"2.0","id":${requestId},"error":${JSON.stringify(jsonRpcError(reason, message))}}`;
  return new RegistryError(code, message, {
    ...extra,
    in_protocol,
    ...(code === 'not_found' && { why: 'no_such_task' }),
  });
}

/** A refusal of the caller's rights has no error in A2A, and one of REST keeps its status. */
export function jsonRpcAnswerTo({ extra: { in_protocol } }: RegistryError): string | undefined {
  return typeof in_protocol === 'string' && in_protocol.startsWith('{"jsonrpc"') ? in_protocol : undefined;
}
