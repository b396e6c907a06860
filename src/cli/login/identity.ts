import type { Reply } from '../../core/api/operations.js';
import { fields } from '../layout.js';

export function identityLines({ org, name, display_name, role, owner, agents }: Reply<'whoami'>): string[] {
  return fields({
    Node: org,
    Name: display_name ?? undefined,
    Identity: name ?? 'none',
    Role: role ?? 'none',
    Owner: owner ?? undefined,
    Agents: agents?.join(', '),
  });
}
