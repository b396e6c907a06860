import { keysOfOwner, roleOf } from '../core/agent/authenticate.js';
import type { AgentRequest } from '../core/agent/decide.js';
import { oldestSignableRevision } from '../core/agent/own-changes.js';
import { signingInput } from '../core/agent/signing-input.js';
import type { PublicKey } from '../core/crypto/ed25519.js';
import { parsePublicKey } from '../core/crypto/public-key.js';
import { LIMITS } from '../core/limits.js';
import type { OwnerRecord, Role } from '../core/records.js';
import type { Context } from './context.js';

/** What is learnt of a request to suspend, revoke or recover before it waits for its commit. */
interface Screening {
  /** The revision that the owner's or the new key's proof was made at. */
  revision?: number;
  /** An admin, a responder or the owner stands behind it, so it goes ahead of the writes that an agent's key can queue. */
  urgent: boolean;
}

/** Screens the requests that take an agent away from its key. The commit checks every proof again. */
export class Interventions {
  #searches = 0;

  constructor(private readonly context: Context) {}

  async screen(request: AgentRequest): Promise<Screening> {
    const { org, log, signatures } = this.context;
    const { action, agentId, body, bearer } = request;
    const agent = await log.records.get('agent', agentId);
    const owner = agent && (await log.records.get('owner', agent.owner.id));
    const role = roleOf({ bearer, action, owner });
    const proof = proofIn(body, role, owner);
    const isUrgent = role !== undefined && role !== 'registrar';
    if (!agent || !proof) return { urgent: isUrgent };

    const isSignedAt = (revision: number): Promise<boolean> =>
      signatures.verify(proof.key, signingInput({ org, action, agentId, revision }, body), proof.signature);
    const oldest = await oldestSignableRevision(agent, log.records);
    const { revision: named = agent.revision } = request;
    let revision = (await isSignedAt(named)) ? named : undefined;
    if (request.revision === undefined) revision ??= await this.#search(oldest, agent.revision, isSignedAt);
    // The log shows used signatures to every reader, so one of those earns no place at the front.
    const isFresh = revision !== undefined && revision >= oldest;
    return { revision, urgent: isUrgent || (isFresh && role === undefined) };
  }

  /** For a caller that does not name its revision. Anyone can send a bad signature, so the work is bounded twice. */
  async #search(
    oldest: number,
    current: number,
    isSignedAt: (revision: number) => Promise<boolean>,
  ): Promise<number | undefined> {
    if (oldest === current) return undefined;
    if (await isSignedAt(oldest)) return oldest;
    if (this.#searches >= LIMITS.revisionSearches) return undefined;
    this.#searches += 1;
    try {
      const last = Math.max(oldest + 1, current - LIMITS.searchedRevisions);
      for (let revision = current - 1; revision >= last; revision--)
        if (await isSignedAt(revision)) return revision;
      return undefined;
    } finally {
      this.#searches -= 1;
    }
  }
}

/** A proof that the agent's key cannot make. */
function proofIn(
  body: AgentRequest['body'],
  role: Role | undefined,
  owner: OwnerRecord | undefined,
): { key: PublicKey; signature: string } | undefined {
  if (role && typeof body.signed_by_new_key === 'string')
    return { key: parsePublicKey(body.new_public_key), signature: body.signed_by_new_key };
  const signature = body.owner_signature ?? body.signature;
  const [key] = keysOfOwner(owner);
  return typeof signature === 'string' && key ? { key, signature } : undefined;
}
