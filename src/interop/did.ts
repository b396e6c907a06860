/** An agent as a did:web subject. */
import type { AgentView } from '../core/api/replies.js';
import { publicJwk } from '../core/crypto/ed25519.js';
import { keyIdOf } from '../core/crypto/public-key.js';
import type { JsonObject } from '../core/encoding/json.js';
import { didOf } from '../core/names/did.js';

export function didDocumentOf({ agent_id, keys }: AgentView, url: string): JsonObject {
  const did = didOf(url, agent_id);
  // Named by thumbprint, so that a key keeps its ID through a rotation and no other key inherits it.
  const methods = keys.map(({ public_key }) => ({
    id: `${did}#${keyIdOf(public_key)}`,
    type: 'JsonWebKey2020',
    controller: did,
    publicKeyJwk: publicJwk(public_key),
  }));
  const ids = methods.map(({ id }) => id);
  return {
    '@context': ['https://www.w3.org/ns/did/v1', 'https://w3id.org/security/suites/jws-2020/v1'],
    id: did,
    ...(ids.length > 0 && { verificationMethod: methods, authentication: ids, assertionMethod: ids }),
  };
}
