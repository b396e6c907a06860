/** Reads an agent's card, of A2A 1.0 or 0.3, and writes the one that the guard serves in its place. */
import { interfacesOf } from '../../core/card/convert.js';
import { objectsIn } from '../../core/card/members.js';
import { capabilityOfSkill, GUARD_SCHEME as SCHEME } from '../../core/card/skills.js';
import { isObject, type JsonObject } from '../../core/encoding/json.js';

export const CARD_PATH = '/.well-known/agent-card.json';
/** The second is from before 0.3. */
export const CARD_PATHS = [CARD_PATH, '/.well-known/agent.json'];

/** A place at which the upstream speaks A2A in a way that the guard can read. */
export interface Endpoint {
  binding: 'JSONRPC' | 'HTTP+JSON';
  version: string;
  /** As the card spells it. */
  path: string;
  /** Without the `?`. It may hold a key, so the guard sends it and its card does not show it. */
  query: string;
  /** Empty if it has none. */
  tenant: string;
}

export interface Guarded {
  /** The address at which callers reach one of the upstream's paths. */
  addressOf(path: string): string;
  issuer: string;
  /** What a token must be for. */
  resource: string;
  scopes: string[];
}

/** Only members that are known to stay true are copied, so an address under a new name cannot slip through. */
const KEPT = ['name', 'description', 'version', 'defaultInputModes', 'defaultOutputModes'];
const KEPT_OF_SKILL = ['id', 'name', 'description', 'tags', 'examples', 'inputModes', 'outputModes'];

export function isLegacy(version: string): boolean {
  return version === '' || version.startsWith('0.');
}

export function endpointsOf(card: JsonObject): Endpoint[] {
  return objectsIn(interfacesOf(card)).flatMap(({ url, protocolBinding, protocolVersion, tenant }) => {
    const binding = String(protocolBinding).toUpperCase();
    const address = urlIn(url);
    if (!address?.protocol.startsWith('http') || (binding !== 'JSONRPC' && binding !== 'HTTP+JSON'))
      return [];
    return {
      binding,
      version: typeof protocolVersion === 'string' ? protocolVersion : '1.0',
      path: address.pathname,
      query: address.search.slice(1),
      tenant: typeof tenant === 'string' ? tenant : '',
    };
  });
}

/** As capabilities. Empty if any skill has no ID, since a right to the rest would reach that one too. */
export function skillsOf(card: unknown): string[] {
  const skills = isObject(card) && Array.isArray(card.skills) ? card.skills : [];
  const ids = skills.map((skill) => (isObject(skill) ? skill.id : undefined));
  return ids.every((id): id is string => typeof id === 'string' && id !== '')
    ? [...new Set(ids.map(capabilityOfSkill))]
    : [];
}

/** `version` is the caller's. One that may be of 0.3 also gets that version's members. */
export function guardedCard(card: JsonObject, guarded: Guarded, version: string): JsonObject {
  const { addressOf, issuer, resource, scopes } = guarded;
  const endpoints = endpointsOf(card);
  const capabilities = isObject(card.capabilities) ? card.capabilities : {};
  const hasExtendedCard = (capabilities.extendedAgentCard ?? card.supportsAuthenticatedExtendedCard) === true;
  const oauth = {
    // A2A has no members for these, and a client that assumes a secret and no resource gets no token.
    description:
      `Send the token request with resource=${resource} (RFC 8707), and authenticate with private_key_jwt (RFC 7523): ` +
      `a client_assertion that is signed with the agent's registered key, whose iss and sub are its full ID and whose aud is ${issuer}. ` +
      'There is no client secret.',
    flows: {
      clientCredentials: {
        tokenUrl: `${issuer}/oauth/token`,
        scopes: Object.fromEntries(scopes.map((scope) => [scope, `The right to ${scope}`])),
      },
    },
    oauth2MetadataUrl: `${issuer}/.well-known/oauth-authorization-server`,
  };
  const served = {
    ...pick(card, KEPT),
    ...linksOf(card),
    supportedInterfaces: endpoints.map(({ binding, version, path, tenant }) => ({
      url: addressOf(path),
      protocolBinding: binding,
      protocolVersion: version,
      ...(tenant && { tenant }),
    })),
    capabilities: {
      ...pick(capabilities, ['streaming', 'extensions']),
      pushNotifications: false,
      extendedAgentCard: hasExtendedCard,
    },
    skills: objectsIn(card.skills).map((skill) => pick(skill, KEPT_OF_SKILL)),
    securitySchemes: { [SCHEME]: { oauth2SecurityScheme: oauth } },
    // Python's client sends no credential without a requirement.
    securityRequirements: [{ schemes: { [SCHEME]: { list: scopes } } }],
  };
  const [first, ...others] = endpoints.filter((endpoint) => isLegacy(endpoint.version));
  if (!first || !isLegacy(version)) return served;
  return {
    ...served,
    url: addressOf(first.path),
    preferredTransport: first.binding,
    protocolVersion: first.version,
    additionalInterfaces: others.map(({ path, binding }) => ({ url: addressOf(path), transport: binding })),
    supportsAuthenticatedExtendedCard: hasExtendedCard,
    securitySchemes: { [SCHEME]: { oauth2SecurityScheme: oauth, type: 'oauth2', ...oauth } },
    security: [{ [SCHEME]: scopes }],
  };
}

/** The card's links, except those to the upstream's own host. */
function linksOf(card: JsonObject): JsonObject {
  const own = new Set(objectsIn(interfacesOf(card)).map(({ url }) => urlIn(url)?.hostname));
  const isElsewhere = (link: unknown): boolean => {
    const host = urlIn(link)?.hostname;
    return host !== undefined && !own.has(host);
  };
  const { provider, documentationUrl, iconUrl } = card;
  return {
    ...(isObject(provider) &&
      isElsewhere(provider.url) && { provider: pick(provider, ['organization', 'url']) }),
    ...(isElsewhere(documentationUrl) && { documentationUrl }),
    ...(isElsewhere(iconUrl) && { iconUrl }),
  };
}

function urlIn(value: unknown): URL | undefined {
  return typeof value === 'string' && URL.canParse(value) ? new URL(value) : undefined;
}

function pick(from: JsonObject, names: string[]): JsonObject {
  return Object.fromEntries(names.filter((name) => name in from).map((name) => [name, from[name]]));
}
