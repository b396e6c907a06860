/** The steps of the code flow in her browser. Those that give a string say where it goes next. */
import type { Basis } from '../../core/access/basis.js';
import type { AuthorizationPreview, Consent, Person } from '../../core/api/replies.js';
import { sameJson } from '../../core/encoding/json.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { oauthError } from '../../core/oauth/grant.js';
import { appName } from '../../core/people/names.js';
import type { AppRecord } from '../../core/people/records.js';
import { describeRedirect } from '../../core/people/redirects.js';
import type { AuthorizationAnswer } from '../../core/people/requests.js';
import { formatTime } from '../../core/time/format.js';
import type { AppServices } from './app-client.js';
import {
  type AskedAuthorization,
  answerTo,
  authorizationIn,
  returnAddressIn,
} from './authorization-request.js';

/** Sends a sound request on to the console's page, and a faulty one back to its app. Throws if it has no way back. */
export async function startAuthorization(services: AppServices, sent: string): Promise<string> {
  const { registry, url } = services;
  const query = String(new URLSearchParams(sent));
  const address = await returnAddressIn(services, query);
  if (!(await registry.issuers.trusted()).some(({ people }) => people))
    throw oauthError(
      'access_denied',
      'Nobody can sign in here yet. An admin can give an issuer the setting "people".',
    );
  try {
    await authorizationIn(services, query, address);
    return `${url}/console/authorize?${query}`;
  } catch (error) {
    if (!hasCode(error, 'invalid_request')) throw error;
    return answerTo(address, url, error);
  }
}

export async function previewAuthorization(
  services: AppServices,
  person: string,
  query: string,
  basis: Basis,
): Promise<AuthorizationPreview> {
  const { registry, access } = services;
  const { org, clock } = registry.context;
  const address = await returnAddressIn(services, query);
  const { app, redirect } = address;
  const asked = await authorizationIn(services, query, address);
  const { service, capabilities } = asked;
  const { name, groups } = await requireRecentSignIn(services, person);
  const standing = await reusableConsent(services, person, app, asked);
  const until = standing?.until ?? formatTime(clock.now() + LIMITS.consentLifeMs);
  const { rights } = await access.callers.rights({ kind: 'app', id: app.id, org }, undefined, basis, {
    valid: true,
    person: { id: person, name: name ?? person, groups, org },
    ...{ capabilities, service_url: service.url, until },
  });
  const shown = { app: { id: app.id, client_id: app.client_id }, redirect: describeRedirect(redirect) };
  return { ...shown, service, capabilities, rights, until };
}

export async function allowAuthorization(
  services: AppServices,
  person: string,
  { query, shown }: AuthorizationAnswer,
): Promise<string> {
  const { registry, access, url } = services;
  const address = await returnAddressIn(services, query);
  const asked = await authorizationIn(services, query, address);
  const { service, capabilities, terms } = asked;
  // A guard may announce other terms while her page stands open.
  if (shown && !sameJson([shown.service, shown.capabilities.toSorted()], [service, capabilities]))
    throw new RegistryError(
      'invalid_transition',
      'The service has changed since you were asked. Reload the page.',
      { why: 'stale' },
    );
  await requireRecentSignIn(services, person);
  const wanted = { to: appName(address.app.id), at: registry.context.org, capabilities, service };
  const consent =
    (await reusableConsent(services, person, address.app, asked)) ??
    (await registry.consents.add(person, wanted));
  return answerTo(address, url, { code: await access.tokenFamilies.start(consent, terms) });
}

export async function denyAuthorization(services: AppServices, query: string): Promise<string> {
  const refusal = oauthError('access_denied', 'The person did not allow it.');
  return answerTo(await returnAddressIn(services, query), services.url, refusal);
}

/** A JWT can outlive `recheck`, and a code would then give nothing. */
async function requireRecentSignIn({ registry }: AppServices, id: string): Promise<Person> {
  const person = await registry.people.get(id);
  if (person.status === 'active') return person;
  throw new RegistryError('invalid_token', 'Your sign-in is too old to allow an app. Sign in again.');
}

/** Without this, a sign-in each day would fill her list. It must hold exactly what she is shown. */
async function reusableConsent(
  { registry }: AppServices,
  person: string,
  app: AppRecord,
  { service, capabilities }: AskedAuthorization,
): Promise<Consent | undefined> {
  const query = { person, to: appName(app.id), limit: LIMITS.consentsPerPerson };
  const { consents } = await registry.consents.list(query, (consent) => consent.person === person);
  const earliestEnd = registry.context.clock.now() + LIMITS.consentReuseMs;
  return consents.find(
    (consent) =>
      consent.status === 'active' &&
      Date.parse(consent.until) >= earliestEnd &&
      sameJson([consent.to, consent.service, consent.capabilities], [query.to, service, capabilities]),
  );
}
