import type { Reply } from '../../core/api/operations.js';
import { fields } from '../layout.js';

export function identityLines({
  org,
  name,
  display_name,
  role,
  owner,
  agents,
  person,
  why_no_person,
}: Reply<'whoami'>): string[] {
  return fields({
    Node: org,
    Name: person?.name ?? display_name ?? undefined,
    Identity: name ?? 'none',
    Role: role ?? 'none',
    Owner: owner ?? undefined,
    Agents: agents?.join(', '),
    Person: person?.id === name ? undefined : person?.id,
    'No person': why_no_person,
    Groups: person?.groups,
    'Sign in again by': person?.until,
  });
}
