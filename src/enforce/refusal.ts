import { hasCode, type RegistryError } from '../core/errors.js';

export interface DoorRefusal {
  status: 401 | 403 | 429 | 503;
  /** An RFC 9457 problem. */
  body: object;
  /** For `WWW-Authenticate`: RFC 6750, section 3.1, and RFC 9449, section 7.1. */
  oauth: 'invalid_token' | 'invalid_dpop_proof' | 'insufficient_scope' | undefined;
}

/** A door's refusal, as HTTP. */
export function refusalOf(error: RegistryError): DoorRefusal {
  const status = statusOf(error);
  const { reason, why, missing, all_missing, approval_url } = error.extra;
  const body = {
    type: 'about:blank',
    status,
    code: error.code,
    detail: error.message,
    reason,
    why,
    missing,
    all_missing,
    approval_url,
  };
  if (status === 401)
    return {
      status,
      body,
      oauth: error.extra.error === 'invalid_dpop_proof' ? 'invalid_dpop_proof' : 'invalid_token',
    };
  return {
    status,
    body,
    oauth: why === 'no_right' || reason === 'action_not_allowed' ? 'insufficient_scope' : undefined,
  };
}

/** In seconds. Any other wait that an error names is the node's business, and not the caller's. */
export function retryAfterOf({ extra }: RegistryError): string {
  return extra.why === 'over_limit' ? String(extra.retry_after) : '1';
}

function statusOf(error: RegistryError): DoorRefusal['status'] {
  if (hasCode(error, 'unavailable', 'peer_unavailable')) return 503;
  if (error.extra.why === 'over_share' || error.extra.why === 'over_limit') return 429;
  return hasCode(error, 'invalid_token', 'clock_skew', 'replayed') ? 401 : 403;
}
