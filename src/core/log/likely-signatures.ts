/** Guesses which signatures the rules will check for an entry. A wrong guess costs time and changes no verdict. */
import { readActor } from '../agent/actors.js';
import { signingInput } from '../agent/signing-input.js';
import type { SignedText } from '../crypto/ed25519.js';
import { parseUncheckedKey } from '../crypto/public-key.js';
import { isObject } from '../encoding/json.js';
import { type Identity, verifyIdentity } from '../federation/identity.js';
import type { RecordSource } from '../records.js';
import { type Entry, entrySigningInput, writesOf } from './entry.js';

export class LikelySignatures {
  /** `state` may lag behind the entries that are asked about. Without it, only the node's signatures are guessed. */
  constructor(
    private readonly state: RecordSource | undefined,
    private identity: Identity | undefined,
  ) {}

  /** Takes the entries in order. Nothing about `value` has been checked. */
  async of(value: unknown): Promise<SignedText[]> {
    const entry = value as Entry;
    const guesses: unknown[][] = [];
    try {
      for (const write of writesOf(entry, 'node')) this.identity = verifyIdentity(write.value);
      const signer = this.identity?.keys.find(({ kid }) => kid === entry.key_id);
      guesses.push([signer?.key, entrySigningInput(entry.hash), entry.signature]);
      if (this.identity && this.state)
        guesses.push(...(await proofsOf(entry, this.identity.org, this.state)));
    } catch {
      // The rules will say what is wrong with it, in its turn.
    }
    return guesses
      .filter((guess) => guess.every((part) => typeof part === 'string'))
      .map(([key, message, signature]) => ({ key, message, signature }) as SignedText);
  }
}

async function proofsOf(entry: Entry, org: string, state: RecordSource): Promise<unknown[][]> {
  const { request, agent_id: agentId } = entry;
  if (!request || agentId === null) return [];
  const { action, revision, body } = request;
  const { kind: type, id } = readActor(entry.authenticated_as);
  const agent = writesOf(entry, 'agent')[0]?.value ?? (await state.get('agent', agentId));
  const agentKey = action === 'register' ? parseUncheckedKey(body.public_key) : agent?.public_key;
  const ownerProof = body.owner_signature ?? (isObject(body.owner) ? body.owner.proof : undefined);
  const ownerId = type === 'owner' ? id : ownerProof !== undefined && agent?.owner.id;
  const ownerKey = ownerId ? (await state.get('owner', ownerId))?.public_key : undefined;
  // The record is the one after the change.
  const keyBefore = action === 'rotate' ? agent?.rotation?.old_key : agentKey;
  const proofs = [
    [type === 'owner' && ownerProof === undefined ? ownerKey : keyBefore, body.signature],
    [ownerKey, ownerProof],
    [keyBefore, body.signed_by_old_key],
    [agentKey, body.signed_by_new_key],
  ].filter(([, proof]) => proof !== undefined);
  if (proofs.length === 0) return [];
  const input = signingInput({ org, action, agentId, revision }, body);
  return proofs.map(([key, proof]) => [key, input, proof]);
}
