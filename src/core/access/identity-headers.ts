/** How every gateway tells a service who is calling. */
import type { Caller } from '../api/replies.js';

/** The service believes these, so a caller's own must never reach it. */
export const IDENTITY_HEADERS = [
  'agent-id',
  'agent-org',
  'agent-delegation-id',
  'agent-person-id',
  'agent-person',
] as const;

export type IdentityHeaders = Partial<Record<(typeof IDENTITY_HEADERS)[number], string>>;

interface Identified extends Pick<Caller, 'agent_id' | 'org' | 'person'> {
  delegation: { token_id: string } | null;
}

/** IDs are plain ASCII, so they are safe in a header. `isPartners` says whether the caller is of another organisation. */
export function identityHeaders(
  { agent_id, org, delegation, person }: Identified,
  isPartners: boolean,
): IdentityHeaders {
  return {
    'agent-id': agent_id,
    'agent-org': org,
    ...(delegation && { 'agent-delegation-id': delegation.token_id }),
    ...(person && {
      'agent-person-id': person.id,
      'agent-person': isPartners ? `${org}/${escaped(person.name)}` : escaped(person.name),
    }),
  };
}

/** Also `/`, so that no name of ours reads as a partner's ORG/NAME, and `,`, which would make it a list. */
function escaped(name: string): string {
  return name.toWellFormed().replace(/[^!-~]+|[%/,]/g, encodeURIComponent);
}
