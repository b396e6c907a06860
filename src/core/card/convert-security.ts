/** How a card from before A2A 1.0 asks for credentials, in the form of 1.0. */

import { isObject, type JsonObject } from '../encoding/json.js';
import { tried } from '../errors.js';
import { LIMITS } from '../limits.js';
import { camelCased, mapMembers } from './members.js';

export interface Security {
  securitySchemes: unknown;
  securityRequirements: unknown;
  requirementsOf(skill: JsonObject): unknown;
}

/** OpenAPI's `type`, in lower case, and the member that holds such a scheme in 1.0. */
const KINDS: ReadonlyMap<string, string> = new Map([
  ['apikey', 'apiKeySecurityScheme'],
  ['http', 'httpAuthSecurityScheme'],
  ['oauth2', 'oauth2SecurityScheme'],
  ['openidconnect', 'openIdConnectSecurityScheme'],
  ['mutualtls', 'mtlsSecurityScheme'],
]);
const MEMBERS: readonly string[] = [...KINDS.values()];

/** In the order in which the SDKs choose one. */
const FLOWS: readonly string[] = [
  'authorizationCode',
  'clientCredentials',
  'deviceCode',
  'implicit',
  'password',
];

export function convertSecurity(given: JsonObject): Security {
  // Some writers spell an empty map as a list.
  const schemes = isEmptyList(given.securitySchemes) ? undefined : given.securitySchemes;
  const hasSchemes = isObject(schemes) ? Object.keys(schemes).length > 0 : Boolean(schemes);
  const card: JsonObject = {
    ...given,
    securitySchemes: schemes,
    ...(!hasSchemes && fromAuthentication(given.authentication)),
  };
  const split = splitFlows(isObject(card.securitySchemes) ? mapMembers(card.securitySchemes, schemeOf) : {});
  const requirementsOf = ({ securityRequirements, security }: JsonObject): unknown => {
    const isListed = Array.isArray(securityRequirements) && securityRequirements.length > 0;
    const listed = isListed ? securityRequirements : (security ?? securityRequirements);
    if (!Array.isArray(listed)) return listed;
    return listed.map(requirementOf).flatMap((each) => alternativesOf(each, split.names));
  };
  return {
    securitySchemes: isObject(card.securitySchemes) ? split.schemes : card.securitySchemes,
    securityRequirements: requirementsOf(card),
    requirementsOf,
  };
}

function isEmptyList(value: unknown): boolean {
  return Array.isArray(value) && value.length === 0;
}

function schemeOf(given: unknown): unknown {
  if (!isObject(given)) return given;
  const scheme = camelCased(given);
  const named = MEMBERS.filter((member) => isObject(scheme[member]));
  if (named.length > 0)
    return Object.fromEntries(named.map((member) => [member, camelCased(scheme[member] as JsonObject)]));
  const member = typeof scheme.type === 'string' && KINDS.get(scheme.type.toLowerCase());
  return member ? { [member]: { ...scheme, location: scheme.in ?? scheme.location } } : scheme;
}

/** A scheme of 1.0 has one OAuth flow, so each further flow becomes a scheme of its own. */
function splitFlows(given: JsonObject): { schemes: JsonObject; names: Map<string, string[]> } {
  const schemes = { ...given };
  const names = new Map<string, string[]>();
  for (const [name, scheme] of Object.entries(given)) {
    const oauth = isObject(scheme) ? scheme.oauth2SecurityScheme : undefined;
    if (!isObject(scheme) || !isObject(oauth) || !isObject(oauth.flows)) continue;
    const flows = camelCased(oauth.flows);
    const parts = FLOWS.filter((kind) => isObject(flows[kind])).map((kind, at) => {
      let part = at === 0 ? name : `${name}-${kind}`;
      while (at > 0 && Object.hasOwn(schemes, part)) part += '-';
      const flow = camelCased(flows[kind] as JsonObject);
      schemes[part] = { ...scheme, oauth2SecurityScheme: { ...oauth, flows: { [kind]: flow } } };
      return part;
    });
    if (parts.length > 1) names.set(name, parts);
  }
  return { schemes, names };
}

/** `{"oauth": ["read"]}` becomes `{"schemes": {"oauth": {"list": ["read"]}}}`. */
function requirementOf(given: unknown): unknown {
  if (!isObject(given) || given.schemes === null || Object.keys(given).length === 0) return given;
  const schemes = isObject(given.schemes) ? given.schemes : given;
  return { schemes: mapMembers(schemes, (scopes) => (Array.isArray(scopes) ? { list: scopes } : scopes)) };
}

/** A requirement for each flow that would meet the original one. */
function alternativesOf(requirement: unknown, names: ReadonlyMap<string, string[]>): unknown[] {
  if (names.size === 0 || !isObject(requirement) || !isObject(requirement.schemes)) return [requirement];
  let alternatives = [requirement.schemes];
  for (const [name, scopes] of Object.entries(requirement.schemes)) {
    const parts = names.get(name) ?? [];
    if (parts.length === 0 || alternatives.length * parts.length > LIMITS.cardAlternatives) continue;
    alternatives = alternatives.flatMap(({ [name]: _replaced, ...rest }) =>
      parts.map((part) => ({ ...rest, [part]: scopes })),
    );
  }
  return alternatives.map((schemes) => ({ schemes }));
}

/** The earliest cards only name their schemes: `{"schemes": ["Bearer"], "credentials": "…"}`. */
function fromAuthentication(authentication: unknown): JsonObject {
  if (!isObject(authentication) || !Array.isArray(authentication.schemes)) return {};
  const names = authentication.schemes.filter((name) => typeof name === 'string');
  const isOpen = (name: string): boolean => /^(public|none)$/i.test(name);
  if (names.every(isOpen)) return {};
  const details = detailsOf(authentication.credentials);
  return {
    securitySchemes: Object.fromEntries(
      names.filter((name) => !isOpen(name)).map((name) => [name, namedScheme(name, details)]),
    ),
    security: names.map((name) => (isOpen(name) ? {} : { [name]: [] })),
  };
}

/** `credentials` may hold a secret, so only these members of it are ever copied. */
function namedScheme(name: string, details: JsonObject): JsonObject {
  const { tokenUrl, authorizationUrl, scopes } = details;
  if (/^api[-_]?key$/i.test(name) && details.name)
    return { type: 'apiKey', in: details.in ?? 'header', name: details.name };
  if (!/^oauth2?$/i.test(name)) return { type: 'http', scheme: name };
  if (!tokenUrl) return { type: 'http', scheme: 'Bearer' };
  const flow = { tokenUrl, authorizationUrl, scopes: isObject(scopes) ? scopes : {} };
  return { type: 'oauth2', flows: { [authorizationUrl ? 'authorizationCode' : 'clientCredentials']: flow } };
}

function detailsOf(credentials: unknown): JsonObject {
  const details: unknown =
    typeof credentials === 'string' ? tried(() => JSON.parse(credentials)) : credentials;
  return isObject(details) ? details : {};
}
