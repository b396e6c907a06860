/** Works out who stands behind a request. Every proof that is present must hold. */
import { type PublicKey, type SignedText, verifySignatureText } from '../crypto/ed25519.js';
import { fingerprintOf } from '../crypto/public-key.js';
import { isObject, type JsonObject } from '../encoding/json.js';
import { quote, RegistryError } from '../errors.js';
import type { OwnerRecord, Role } from '../records.js';
import { REMEDIES } from '../remedies.js';
import { type Authority, actorOf, authorityOf, type Bearer, mayTake, nameOf } from './actors.js';

export interface ChangeAuthor {
  /** The highest rank proved. */
  role: Role;
  /** As the log names it, such as `owner:platform`. */
  name: string;
  agentSigned: boolean;
  authority?: Authority;
}

export const RANK: Readonly<Record<Role, number>> = {
  agent: 0,
  registrar: 1,
  owner: 2,
  responder: 3,
  admin: 4,
};

export interface Parties {
  action: string;
  bearer: Bearer | undefined;
  agent: { id: string; key: PublicKey };
  /** The members in which the agent signs this action. */
  agentProofs: readonly string[];
  /** Whether the action needs the agent's own signature. If not, `signature` may be the owner's. */
  agentMustSign: boolean;
  owner: OwnerRecord | undefined;
}

export function authenticate(
  body: JsonObject,
  input: string,
  parties: Parties,
  verified?: readonly SignedText[],
): ChangeAuthor {
  const { bearer, agent, owner } = parties;
  const ownerKeys = keysOfOwner(owner);
  const signers = new Set<PublicKey>();

  for (const field of parties.agentProofs) {
    const keys = field === 'signature' && !parties.agentMustSign ? [agent.key, ...ownerKeys] : [agent.key];
    if (body[field] !== undefined) signers.add(signerOf(field, body[field], keys, input, verified));
  }
  const ownerProofs = {
    owner_signature: body.owner_signature,
    'owner.proof': isObject(body.owner) ? body.owner.proof : undefined,
  };
  for (const [field, proof] of Object.entries(ownerProofs)) {
    if (proof !== undefined) signers.add(signerOf(field, proof, ownerKeys, input, verified));
  }

  const agentSigned = signers.has(agent.key);
  if (parties.agentMustSign && !agentSigned)
    throw missingProof(`the agent's signature in "${parties.agentProofs[0]}"`);
  const role = roleOf(parties);
  const ownerSigned = owner && ownerKeys.some((key) => signers.has(key));
  if (bearer && role && !(role === 'registrar' && ownerSigned))
    return { role, name: nameOf(actorOf(bearer)), agentSigned, authority: authorityOf(bearer) };
  if (ownerSigned) return { role: 'owner', name: `owner:${owner.id}`, agentSigned };
  if (agentSigned) return { role: 'agent', name: `agent:${agent.id}`, agentSigned };
  if (bearer) throw beyondRole(bearer, parties.action, 'sign the request');
  throw missingProof("an admin token, or the agent's or its owner's signature");
}

export function keysOfOwner(owner: OwnerRecord | undefined): PublicKey[] {
  return owner?.public_key && !owner.disabled ? [owner.public_key] : [];
}

/** What the bearer counts as, for this action on this owner's agent. */
export function roleOf({
  bearer,
  action,
  owner,
}: Pick<Parties, 'bearer' | 'action' | 'owner'>): Role | undefined {
  const role = bearer?.role;
  if (!mayTake(role, action)) return undefined;
  if (role === 'admin' || role === 'responder') return role;
  return owner && !owner.disabled && owner.id === authorityOf(bearer)?.owner ? (role as Role) : undefined;
}

export function beyondRole(bearer: Bearer, action: string, otherwise: string): RegistryError {
  const { role } = bearer;
  const cause = mayTake(role, action)
    ? `This credential acts only for the owner ${quote(authorityOf(bearer)?.owner ?? '')}`
    : role === 'reader'
      ? 'This credential can only read'
      : `The role ${role} does not allow ${quote(action)}`;
  return new RegistryError('forbidden', `${cause}. Use an admin token, or ${otherwise}.`);
}

/** Returns the one of `keys` that made `proof`. */
export function signerOf(
  field: string,
  proof: unknown,
  keys: readonly PublicKey[],
  input: string,
  verified?: readonly SignedText[],
): PublicKey {
  if (typeof proof !== 'string') throw missingProof(`a signature in "${field}"`);
  const signer = keys.find((key) => verifySignatureText(key, input, proof, verified));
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

export function requireRank(requester: ChangeAuthor, least: 'owner', verb: string): void {
  if (RANK[requester.role] < RANK[least]) {
    throw new RegistryError('forbidden', `Only the agent's owner or an admin may ${verb}.`);
  }
}
