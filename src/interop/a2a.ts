import { FlattenedSign } from 'jose';
import type { AgentView } from '../core/api/replies.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { keyIdOf } from '../core/crypto/public-key.js';
import { utf8 } from '../core/encoding/bytes.js';
import { canonicalJson, isObject, type JsonObject } from '../core/encoding/json.js';
import { formatTime } from '../core/time/format.js';
import type { AgentCard } from './a2a-card.js';
import { didOf } from './did.js';

const OUR_EXTENSIONS = 'urn:agent-registry:';
export const REGISTRY_EXTENSION = `${OUR_EXTENSIONS}a2a:identity:1`;

export interface Issuer {
  url: string;
  key: PrivateKey;
  now: number;
}

/** `card` must be the one that `servedCard` gives. */
export async function issueCard(card: AgentCard, agent: AgentView, issuer: Issuer): Promise<JsonObject> {
  const theirs = (card.capabilities?.extensions ?? []).filter(
    ({ uri }) => !uri.toLowerCase().includes(OUR_EXTENSIONS),
  );
  const extensions = [extensionOf(card, agent, issuer), ...theirs];
  const body = withoutEmpty({ ...card, capabilities: { ...card.capabilities, extensions } });
  return { ...(body as JsonObject), signatures: [await signatureOver(body, issuer)] };
}

function extensionOf(card: AgentCard, agent: AgentView, { url, now }: Issuer): JsonObject {
  return {
    uri: REGISTRY_EXTENSION,
    description: 'What the registry knew of this agent when it signed the card.',
    params: {
      agent_id: agent.agent_id,
      org: agent.org,
      did: didOf(url, agent.agent_id),
      registry: url,
      status: agent.status,
      keys: agent.keys,
      capabilities: agent.capabilities,
      issued_at: formatTime(now),
      // A requirement that names no scope is an empty value, so this is where it survives.
      required_schemes: card.securityRequirements?.map(({ schemes }) => Object.keys(schemes ?? {})),
    },
  };
}

/** A JWS with a detached payload. No other JWS of a node has this `typ`, so it passes for nothing else. */
async function signatureOver(body: unknown, { url, key }: Issuer): Promise<object> {
  const jws = await new FlattenedSign(utf8(canonicalJson(body)))
    .setProtectedHeader({
      alg: 'EdDSA',
      jku: `${url}/.well-known/jwks.json`,
      kid: keyIdOf(key.publicKey),
      typ: 'JOSE',
    })
    .sign(key.toKeyObject());
  return { protected: jws.protected, signature: jws.signature };
}

/** The A2A SDK drops empty values before it verifies. With none, every verifier sees the same bytes. */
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
