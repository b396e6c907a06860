import { STATUS_CODES } from 'node:http';
import { type ErrorCode, RegistryError } from '../core/errors.js';
import { wordFor } from '../core/remedies.js';

/** The one place where an error becomes HTTP. */
const STATUS: Record<ErrorCode, number> = {
  invalid_json: 400,
  invalid_request: 400,
  invalid_key: 400,
  anchor_mismatch: 400,
  unauthorized: 401,
  invalid_token: 401,
  invalid_signature: 401,
  clock_skew: 401,
  unknown_key: 401,
  replayed: 401,
  forbidden: 403,
  agent_cannot_act: 403,
  invalid_delegation: 403,
  peer_not_trusted: 403,
  agent_not_found: 404,
  peer_not_found: 404,
  route_not_found: 404,
  not_found: 404,
  method_not_allowed: 405,
  agent_exists: 409,
  already_exists: 409,
  key_in_use: 409,
  invalid_transition: 409,
  approval_closed: 409,
  limit_reached: 409,
  peer_too_old: 409,
  calls_not_shared: 409,
  body_too_large: 413,
  rate_limited: 429,
  invalid_config: 500,
  invalid_data: 500,
  invalid_log: 500,
  internal: 500,
  peer_answer_invalid: 502,
  unreachable: 502,
  task_failed: 502,
  peer_unavailable: 503,
  issuer_unavailable: 503,
  not_confirmed: 503,
  outcome_unknown: 503,
  unavailable: 503,
  deadline_passed: 504,
};

export interface ProblemDocument extends Record<string, unknown> {
  status: number;
  code: ErrorCode;
}

/** An RFC 9457 document. An unexpected error's text is for the node's log, not for the caller. */
export function problemOf(error: unknown, mayRead: boolean): ProblemDocument {
  const { code, message, extra } = known(error);
  const status = extra.status === 403 ? 403 : STATUS[code];
  // The signing input holds the record's revision.
  const { signing_input: _withheld, ...open } = extra;
  return {
    ...(mayRead ? extra : open),
    type: 'about:blank',
    title: STATUS_CODES[status],
    status,
    code,
    detail: wordFor('http', message),
  };
}

function known(error: unknown): RegistryError {
  if (error instanceof RegistryError) return error;
  if (error instanceof URIError)
    return new RegistryError('invalid_request', 'The path has a broken percent-escape.');
  return new RegistryError('internal', 'The node failed unexpectedly. Its log has the cause.');
}
