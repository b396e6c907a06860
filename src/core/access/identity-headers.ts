/** How every gateway tells a service who is calling. */
import type { Caller } from '../api/replies.js';

/** The service believes these, so a caller's own must never reach it. */
export const IDENTITY_HEADERS = ['agent-id', 'agent-org', 'agent-delegation-id'] as const;

export type IdentityHeaders = Partial<Record<(typeof IDENTITY_HEADERS)[number], string>>;

/** IDs are plain ASCII, so they are safe in a header. */
export function identityHeaders(
  agentId: string,
  org: string,
  delegation: Pick<NonNullable<Caller['delegation']>, 'token_id'> | null,
): IdentityHeaders {
  return {
    'agent-id': agentId,
    'agent-org': org,
    ...(delegation && { 'agent-delegation-id': delegation.token_id }),
  };
}
