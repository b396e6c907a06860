/** What an agent or an app may do here, by itself or for a person. */
import { refusedConsent } from '../../core/access/consents.js';
import { callerIdOf, type Principal, parsePrincipal } from '../../core/access/principal.js';
import type { ConsentVerdict, LimitUse, Rights, ValidConsent } from '../../core/api/replies.js';
import { mayCall } from '../../core/api/roles.js';
import { quote, RegistryError } from '../../core/errors.js';
import { orgOfPerson } from '../../core/people/names.js';
import { foldPersonName } from '../../core/people/profile.js';
import { formatTime } from '../../core/time/format.js';
import type { ApiCaller } from '../authorise.js';
import type { OperationCall, Services } from '../call.js';

export async function rightsOf(services: Services, call: OperationCall<'getRights'>): Promise<Rights> {
  const { registry, access } = services;
  const { id, query, basis, caller } = call;
  const { org, clock } = registry.context;
  const principal = parsePrincipal(id, org);
  if (principal.kind === 'app') await registry.apps.get(principal.id);
  if (query.person === undefined) {
    if (principal.kind === 'agent')
      return withUse(services, await access.callers.rights(principal, query.capability, basis), principal);
    throw new RegistryError('invalid_request', 'An app acts only for people. Name a person.', {
      field: 'person',
    });
  }

  const isOurs = principal.org === org;
  requireMayKnow(caller, isOurs ? await registry.people.idOf(query.person) : undefined);
  const person = isOurs
    ? await registry.people.get(query.person, basis)
    : partnersPerson(query.person, principal);
  const { name, groups, status } = { ...person, name: person.name ?? person.id };
  const supposed =
    status === 'active' || !isOurs
      ? consentToAll({ id: person.id, name, groups, org: principal.org }, clock.now())
      : refusedConsent(`person_${status}`, `${quote(name)} is ${status}, so nothing acts for her.`);
  const rights = await access.callers.rights(principal, query.capability, basis, supposed);
  if (!isOurs && rights.verdict?.answer === 'no')
    rights.verdict.reasons.push(
      `Only ${principal.org} knows her groups, so no grant to a group was counted.`,
    );
  const forHer = isOurs ? { ...principal, person: person.id } : undefined;
  return { ...(await withUse(services, rights, forHer)), person: { name, status } };
}

/** Adds how much of each limit is used. With no `caller`, a count for each is not known. */
async function withUse({ registry, access }: Services, shown: Rights, caller?: Principal): Promise<Rights> {
  const uses = new Map<string | undefined, LimitUse | undefined>();
  for (const { grant_id, limit } of shown.rights) {
    if (!limit || !grant_id || uses.has(grant_id) || (limit.each && !caller)) continue;
    const grant = await registry.context.log.records.get('grant', grant_id);
    uses.set(grant_id, grant && (await access.limits.useOf(grant, caller && callerIdOf(caller))));
  }
  const rights = shown.rights.map((right) =>
    right.limit ? { ...right, limit_use: uses.get(right.grant_id) } : right,
  );
  return { ...shown, rights };
}

/** The answer tells of her groups, so it is as private as they are. A name that nobody has is refused alike. */
function requireMayKnow({ bearer }: ApiCaller, personId: string | undefined): void {
  if (mayCall(bearer?.role, 'listPeople') || (personId !== undefined && bearer?.person === personId)) return;
  throw new RegistryError(
    bearer ? 'forbidden' : 'unauthorized',
    "A person's rights are shown only to an admin, a responder or an auditor, and to herself.",
  );
}

/** This node hears of her only under a consent, so it goes by her name alone. */
function partnersPerson(
  name: string,
  { org }: Principal,
): { id: string; name: string; groups: string[]; status: string } {
  if (orgOfPerson(name) === undefined)
    return { id: '', name: foldPersonName(name.trim()), groups: [], status: 'unknown' };
  throw new RegistryError('invalid_request', `For an agent of ${org}, give the name of a person there.`, {
    field: 'person',
  });
}

function consentToAll(person: ValidConsent['person'], now: number): ConsentVerdict {
  return { valid: true, person, capabilities: ['*'], service_url: null, until: formatTime(now) };
}
