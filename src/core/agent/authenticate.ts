/** Works out who stands behind a request. Every proof that is present must hold. */
import { type PublicKey, verifySignatureText } from '../crypto/ed25519.js';
import { fingerprintOf } from '../crypto/public-key.js';
import { isObject, type JsonObject } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import type { Owner, Role } from '../records.js';
import { REMEDIES } from '../remedies.js';

/** Who a bearer token says is calling. */
export type Bearer =
  | { kind: 'token'; role: 'admin' | 'reader'; name: string }
  | { kind: 'owner'; role: 'reader'; name: string }
  | { kind: 'agent'; role: 'reader'; name: string; agentId: string; canAct: boolean };

export interface Requester {
  /** The highest rank proved. */
  role: Role;
  /** As the log names it, such as `owner:platform`. */
  name: string;
  agentSigned: boolean;
}

export const RANK: Record<Role, number> = { agent: 0, owner: 1, admin: 2 };

export interface Parties {
  bearer: Bearer | undefined;
  agent: { id: string; key: PublicKey };
  /** The members in which the agent signs this action. */
  agentProofs: readonly string[];
  /** Whether the action needs the agent's own signature. If not, `signature` may be the owner's. */
  agentMustSign: boolean;
  owner: Owner | undefined;
}

export function authenticate(body: JsonObject, input: string, parties: Parties): Requester {
  const { bearer, agent, owner } = parties;
  const ownerKeys = owner && !owner.disabled ? [owner.public_key] : [];
  const signers = new Set<PublicKey>();

  for (const field of parties.agentProofs) {
    const keys = field === 'signature' && !parties.agentMustSign ? [agent.key, ...ownerKeys] : [agent.key];
    if (body[field] !== undefined) signers.add(signerOf(field, body[field], keys, input));
  }
  const ownerProofs = {
    owner_signature: body.owner_signature,
    'owner.proof': isObject(body.owner) ? body.owner.proof : undefined,
  };
  for (const [field, proof] of Object.entries(ownerProofs)) {
    if (proof !== undefined) signers.add(signerOf(field, proof, ownerKeys, input));
  }

  const agentSigned = signers.has(agent.key);
  if (parties.agentMustSign && !agentSigned)
    throw missingProof(`the agent's signature in "${parties.agentProofs[0]}"`);
  if (bearer?.role === 'admin') return { role: 'admin', name: `admin:${bearer.name}`, agentSigned };
  if (owner && ownerKeys.some((key) => signers.has(key)))
    return { role: 'owner', name: `owner:${owner.id}`, agentSigned };
  if (agentSigned) return { role: 'agent', name: `agent:${agent.id}`, agentSigned };
  if (bearer)
    throw new RegistryError(
      'forbidden',
      'This credential can only read. Use an admin token, or sign the request.',
    );
  throw missingProof("an admin token, or the agent's or its owner's signature");
}

/** Returns the one of `keys` that made `proof`. */
export function signerOf(
  field: string,
  proof: unknown,
  keys: readonly PublicKey[],
  input: string,
): PublicKey {
  if (typeof proof !== 'string') throw missingProof(`a signature in "${field}"`);
  const signer = keys.find((key) => verifySignatureText(key, input, proof));
  if (signer) return signer;
  const remedy =
    keys.length === 0
      ? `The owner is unknown to this node, or disabled; an admin ${REMEDIES.manageOwners.http}`
      : REMEDIES.signAgain.http;
  throw new RegistryError('invalid_signature', `"${field}" does not verify. ${remedy}.`, {
    fingerprints_tried: keys.map(fingerprintOf),
    signing_input: input,
  });
}

export function missingProof(what: string): RegistryError {
  return new RegistryError('unauthorized', `This request needs ${what}. ${REMEDIES.sign.http}.`);
}

export function requireRank(requester: Requester, least: 'owner', verb: string): void {
  if (RANK[requester.role] < RANK[least]) {
    throw new RegistryError('forbidden', `Only the agent's owner or an admin may ${verb}.`);
  }
}
