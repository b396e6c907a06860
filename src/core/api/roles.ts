import type { CallerRole } from '../issuers/rules.js';
import { READERS, RECORD_READERS } from './operations/operation.js';
import { OPERATIONS, type Operation, type OperationId } from './operations.js';

/** The roles of an operation that names none. Any other `access` asks for no role. */
const USUAL_ROLES: Readonly<Partial<Record<Operation['access'], readonly CallerRole[]>>> = {
  reader: READERS,
  signed: [],
  person: [],
  records: [...RECORD_READERS, 'owner'],
  admin: ['admin'],
};

export function readsEverything(role: CallerRole | null): boolean {
  return role !== null && READERS.includes(role);
}

/** Whether the role can ever succeed. An owner and a registrar do so only with their own agents. */
export function mayCall(role: CallerRole | null | undefined, id: OperationId): boolean {
  const { access, roles = USUAL_ROLES[access] }: Operation = OPERATIONS[id];
  return roles === undefined || roles.some((each) => each === role);
}
