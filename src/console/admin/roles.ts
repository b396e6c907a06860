import { capitalised } from '../parts/names.js';

/** What each role may do, for whoever is about to give it. The least powerful come first. */
export const ROLES = {
  guard: 'Asks only what a guard in front of a service asks.',
  reader: 'Reads agents, delegations and the audit log, and changes nothing.',
  auditor: 'Reads all that and the record of calls, and changes nothing.',
  responder: 'Reads, suspends, revokes and removes grants, but widens nothing.',
  registrar: "Registers one owner's agents, within its ceiling, and recovers those that it registered.",
  owner: 'Acts as one owner: manages its agents and approves within its ceiling.',
  admin: 'Does everything, including making other admins.',
};
export type GivenRole = keyof typeof ROLES;

export function roleOptions<R extends GivenRole>(...roles: R[]): Record<R, string> {
  return Object.fromEntries(roles.map((role) => [role, capitalised(role)])) as Record<R, string>;
}
