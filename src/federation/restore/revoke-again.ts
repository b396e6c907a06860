import { hasCode } from '../../core/errors.js';
import { countedKeys, type Identity, type NodeKey } from '../../core/federation/identity.js';
import {
  decideRevokeAgain,
  hasHeldKey,
  type Revocation,
  signerOf,
} from '../../core/federation/revocation.js';
import type { Context } from '../../registry/context.js';
import { logDeadlines } from '../../registry/observer.js';
import type { Restore } from './state.js';

/** `reused`: the ID now names an agent that was registered after the restore. `refused`: the proof does not count. */
export type RevokeAgainResult = 'revoked' | 'reused' | 'refused';

export interface Grounds {
  restore: Restore;
  /** This node's identity, as each partner has it. */
  identities: Identity[];
}

/** The keys whose checkpoints can prove a lost revocation. */
export function provingKeys(own: Identity, identities: Identity[], retired: string[]): NodeKey[] {
  return countedKeys(own, identities).filter(({ kid }) => !retired.includes(kid));
}

/** Undefined if the agent is revoked already. */
export async function revokeAgain(
  { log, store }: Context,
  partner: string,
  revocation: Revocation,
  { restore, identities }: Grounds,
  /** Gains the ID of the key that a revocation rests on. */
  relied: Set<string>,
): Promise<RevokeAgainResult | undefined> {
  const { agent_id, checkpoint } = revocation;
  if ((await log.records.get('agent', agent_id))?.status === 'revoked') return undefined;
  try {
    const signer = signerOf(checkpoint, provingKeys(log.identity, identities, restore.retired));
    if (!signer) return 'refused';
    const certifies = (others: Identity[]): boolean =>
      countedKeys(log.identity, others).some(({ kid }) => kid === signer.kid);
    const identity = certifies([]) ? undefined : identities.find((other) => certifies([other]))?.signed;
    return await log.commit(async (transaction) => {
      const agent = await logDeadlines(transaction, agent_id);
      if (agent?.status === 'revoked') return undefined;
      if (agent && !(await hasHeldKey(revocation, transaction))) {
        // A clock that went back with the data can repeat a time of registration, so the agent must be an old one too.
        const [first] = await store.entries({ after: -1, limit: 1, agentId: agent_id });
        if (!first || first.seq >= restore.entries) return 'reused';
      }
      const given = { partner, revocation, ...(identity && { identity }) };
      await transaction.append(await decideRevokeAgain(given, transaction.now, transaction));
      relied.add(signer.kid);
      return 'revoked';
    });
  } catch (error) {
    if (hasCode(error, 'invalid_transition')) return 'reused';
    if (hasCode(error, 'invalid_signature')) return 'refused';
    throw error;
  }
}
