/** The card that a node serves: complete as A2A 1.0 requires, with what the registry knows, and signed. */
import type { AgentView, SignedCard } from '../api/replies.js';
import type { PrivateKey } from '../crypto/ed25519.js';
import { base64url } from '../crypto/native.js';
import { keyIdOf } from '../crypto/public-key.js';
import { utf8 } from '../encoding/bytes.js';
import { canonicalJson, isObject, type JsonObject } from '../encoding/json.js';
import { didOf } from '../names/did.js';
import { formatTime } from '../time/format.js';
import { mapMembers } from './members.js';
import { type AgentCard, isForeignExtension, OUR_EXTENSIONS } from './schema.js';

export const REGISTRY_EXTENSION = `${OUR_EXTENSIONS}a2a:identity:1`;

export interface CardIssuer {
  /** Empty for an embedded registry, which has no address. */
  url: string;
  /** The address of the agent's own node. */
  homeUrl: string;
  key: PrivateKey;
  now: number;
}

/** `card` must be the one that `servedCard` gives. */
export function issueCard(card: AgentCard, agent: AgentView, issuer: CardIssuer): SignedCard {
  const theirs = (card.capabilities?.extensions ?? []).filter(isForeignExtension);
  const extensions = [extensionOf(card, agent, issuer), ...theirs];
  const body = withoutBlanks({ ...completed(card), capabilities: { ...card.capabilities, extensions } });
  return { ...(body as JsonObject), signatures: [signatureOver(body, issuer)] } as SignedCard;
}

/** Fills in what A2A requires and the card left out. The SDKs count an empty list as left out. */
function completed(card: AgentCard): JsonObject {
  const or = (given: string[] | null | undefined, item: string): string[] => (given?.length ? given : [item]);
  return {
    ...card,
    defaultInputModes: or(card.defaultInputModes, 'text/plain'),
    defaultOutputModes: or(card.defaultOutputModes, 'text/plain'),
    securitySchemes: card.securitySchemes && mapMembers(card.securitySchemes, withScopes),
    skills: card.skills.map((skill) => ({
      ...skill,
      description: skill.description || skill.name,
      tags: or(skill.tags, skill.id),
    })),
  };
}

function withScopes(scheme: unknown): unknown {
  const oauth = isObject(scheme) && scheme.oauth2SecurityScheme;
  if (!isObject(oauth) || !isObject(oauth.flows)) return scheme;
  const flows = mapMembers(oauth.flows, (flow) => isObject(flow) && { ...flow, scopes: flow.scopes ?? {} });
  return { oauth2SecurityScheme: { ...oauth, flows } };
}

function extensionOf(card: AgentCard, agent: AgentView, { url, homeUrl, now }: CardIssuer): JsonObject {
  const [id = ''] = agent.agent_id.split('@');
  return {
    uri: REGISTRY_EXTENSION,
    description: 'What the registry knew of this agent when it signed the card.',
    params: withoutEmpty({
      agent_id: agent.agent_id,
      org: agent.org,
      did: homeUrl && didOf(homeUrl, id),
      registry: url,
      status: agent.status,
      keys: agent.keys,
      capabilities: agent.capabilities,
      issued_at: formatTime(now),
      // No signature covers a requirement that names no scope, so this is where it can be checked.
      required_schemes: card.securityRequirements?.map(({ schemes }) => Object.keys(schemes ?? {})),
    }),
  };
}

/** A JWS with a detached payload. No other JWS of a node has this `typ`, so it passes for nothing else. */
function signatureOver(body: unknown, { url, key }: CardIssuer): { protected: string; signature: string } {
  const encode = (value: unknown): string => base64url.encode(utf8(canonicalJson(value)));
  const jku = url ? { jku: `${url}/.well-known/jwks.json` } : {};
  const header = encode({ alg: 'EdDSA', ...jku, kid: keyIdOf(key.publicKey), typ: 'JOSE' });
  const signature = key.sign(`${header}.${encode(withoutEmpty(body))}`);
  return { protected: header, signature: base64url.encode(signature) };
}

/** An empty list or object stays: `{"bearer": {}}` asks for a token. An extension's `params` are its own. */
function withoutBlanks(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutBlanks);
  if (!isObject(value)) return value;
  const members = Object.entries(value).filter(([, member]) => (member ?? '') !== '');
  return Object.fromEntries(
    members.map(([name, member]) => [name, name === 'params' && value.uri ? member : withoutBlanks(member)]),
  );
}

/** What is signed. Both SDKs drop every empty value before they verify. */
function withoutEmpty(value: unknown): unknown {
  if (Array.isArray(value)) {
    const items = value.map(withoutEmpty).filter((item) => item !== undefined);
    return items.length > 0 ? items : undefined;
  }
  if (!isObject(value)) return value === '' || value === null ? undefined : value;
  const members = Object.entries(value)
    .map(([name, member]) => [name, withoutEmpty(member)])
    .filter(([, member]) => member !== undefined);
  return members.length > 0 ? Object.fromEntries(members) : undefined;
}
