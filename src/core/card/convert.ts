/**
 * Rewrites a card of A2A 0.2 or 0.3 in the form of 1.0. Real cards mix the versions, so each member is
 * converted by its own shape. Nothing is checked here: what is not understood is left for the schema.
 */
import { isObject, type JsonObject } from '../encoding/json.js';
import { convertSecurity } from './convert-security.js';
import { camelCased, eachObject, objectsIn } from './members.js';

export function convertCard(given: JsonObject): JsonObject {
  const card = camelCased(given);
  const { securitySchemes, securityRequirements, requirementsOf } = convertSecurity(card);
  return {
    ...card,
    description: card.description || card.name,
    version: typeof card.version === 'number' ? String(card.version) : card.version || '0.0.0',
    supportedInterfaces: interfacesOf(card),
    provider: typeof card.provider === 'string' ? { organization: card.provider } : card.provider,
    capabilities: capabilitiesOf(card),
    securitySchemes,
    securityRequirements,
    skills: eachObject(card.skills ?? undefined, (skill) => ({
      ...skill,
      name: skill.name || skill.id,
      securityRequirements: requirementsOf(skill),
    })),
  };
}

/** The card's addresses in the form of 1.0, the preferred one first. */
export function interfacesOf(card: JsonObject): unknown {
  const listed = Array.isArray(card.supportedInterfaces) && card.supportedInterfaces.length > 0;
  if (listed || !card.url)
    return eachObject(card.supportedInterfaces, (each) => interfaceOf(each, card, '1.0'));
  const main = { url: card.url, transport: card.preferredTransport };
  // 0.3 advises listing the main address again.
  const others = objectsIn(card.additionalInterfaces).filter(
    ({ url, transport }) => url !== main.url || bindingOf(transport) !== bindingOf(main.transport),
  );
  return [main, ...others].map((each) => interfaceOf(each, card, '0.3'));
}

function interfaceOf(given: JsonObject, card: JsonObject, assumed: string): JsonObject {
  const version = given.protocolVersion || card.protocolVersion || assumed;
  return {
    url: given.url,
    protocolBinding: given.protocolBinding ?? bindingOf(given.transport),
    // The calls of 0.2 are those of 0.3, and both SDKs would speak 1.0 to a version that they do not know.
    protocolVersion: /^0\.2(\.|$)/.test(typeof version === 'string' ? version : '') ? '0.3' : version,
    tenant: given.tenant,
  };
}

const BINDINGS: ReadonlyMap<string, string> = new Map([
  ['jsonrpc', 'JSONRPC'],
  ['json-rpc', 'JSONRPC'],
  ['grpc', 'GRPC'],
  ['http+json', 'HTTP+JSON'],
  ['rest', 'HTTP+JSON'],
]);

function bindingOf(transport: unknown): unknown {
  if (!transport) return 'JSONRPC';
  return (typeof transport === 'string' && BINDINGS.get(transport.toLowerCase())) || transport;
}

function capabilitiesOf({ capabilities, supportsAuthenticatedExtendedCard }: JsonObject): unknown {
  // Some cards list the names of what they can do.
  const isNames = Array.isArray(capabilities) && capabilities.every((name) => typeof name === 'string');
  const flags = isNames ? Object.fromEntries(capabilities.map((name) => [name, true])) : capabilities;
  const extended = supportsAuthenticatedExtendedCard === true && { extendedAgentCard: true };
  if (!isObject(flags)) return flags ?? (extended || flags);
  const given = camelCased(flags);
  return extended ? { ...given, extendedAgentCard: given.extendedAgentCard ?? true } : given;
}
