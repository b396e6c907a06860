/** Which operations each role may call. An operation that no list names is closed to the roles that have a list. */
import type { CallerRole } from '../issuers/rules.js';
import { OPERATIONS, type OperationId } from './operations.js';

/** These roles read nothing else. */
const READS: Partial<Record<CallerRole, OperationId[]>> = {
  guard: ['getCallerFacts', 'followAsGateway', 'reportActivity', 'getAgent'],
  registrar: ['getAgent'],
};

/** A lease makes confirmations wait, and a report is believed. */
const GATEWAY_WORK: OperationId[] = ['followAsGateway', 'reportActivity'];

const STOPPING: OperationId[] = ['suspend', 'revoke', 'revokeDelegation'];
const OWNING: OperationId[] = [
  ...STOPPING,
  ...(['register', 'update', 'setCapabilities', 'transfer', 'recover', 'unsuspend'] as const),
  ...(['approve', 'deny'] as const),
];

/** What each role changes with no signature of an owner's. */
const CHANGES: Record<CallerRole, OperationId[]> = {
  admin: OWNING,
  owner: OWNING,
  responder: [...STOPPING, 'removeGrant'],
  registrar: ['register', 'recover'],
  reader: [],
  guard: [],
};

export function readsEverything(role: CallerRole): boolean {
  return READS[role] === undefined;
}

/** Whether the role can ever succeed. An owner and a registrar do so only with their own agents. */
export function mayCall(role: CallerRole | null | undefined, id: OperationId): boolean {
  const { access } = OPERATIONS[id];
  if (access === 'anyone' || access === 'agent' || access === 'public') return true;
  if (!role) return false;
  if (access === 'reader')
    return READS[role]?.includes(id) ?? !(role === 'owner' && GATEWAY_WORK.includes(id));
  return CHANGES[role].includes(id) || (access === 'admin' && role === 'admin');
}
