import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { PeerRecord } from '../../core/records.js';
import type { Context } from '../../registry/context.js';
import { Pacer } from '../../store/pacer.js';
import type { RevocationAsker, RevocationPage } from './ask.js';
import { hasAnswered, type RecoveryOutcome, type RecoveryProgress, waiting } from './progress.js';
import { type Grounds, revokeAgain } from './revoke-again.js';

interface RevocationFetchServices {
  context: Context;
  asker: RevocationAsker;
  progress: RecoveryProgress;
}

/** Reads every page of one partner's proofs, and repeats the revocations. `lost` is a loss that it has newly shown. */
export async function fetchRevocations(
  { context, asker, progress }: RevocationFetchServices,
  peer: PeerRecord,
  grounds: Grounds,
  lost: string | undefined,
): Promise<void> {
  const { restore } = grounds;
  const heard = await progress.get(peer.org);
  if (!lost && hasAnswered(heard, restore)) return;
  const [pacer, outcome] = [new Pacer(), waiting()];
  const relied = new Set(heard?.relied);
  let after: string | null = null;
  for (let pages = 0; pages <= LIMITS.revocationProofsPerPeer / LIMITS.revocationsPerPage; pages++) {
    const page: RevocationPage = await asker.ask(peer, { after, limit: LIMITS.revocationsPerPage });
    if (!page.revocations) {
      throw new RegistryError(
        'invalid_key',
        "This node's signing key was marked as compromised after the backup. Put the current root key at keys/root.pem until the partner has answered.",
      );
    }
    const revoked: string[] = [];
    const decisions: Promise<void>[] = [];
    for (const revocation of page.revocations) {
      await pacer.pace();
      const decision = revokeAgain(context, peer.org, revocation, grounds, relied).then((verdict) => {
        if (verdict === 'revoked') revoked.push(revocation.agent_id);
        else if (verdict) outcome[verdict] = add(outcome[verdict], [revocation.agent_id]);
      });
      // They share commits. A failure is thrown below.
      decision.catch(() => {});
      decisions.push(decision);
    }
    await Promise.allSettled(decisions);
    // A later attempt finds these revoked already, so they are counted now.
    if (revoked.length > 0)
      await progress.record(peer.org, restore, ({ outcome: kept }) => ({
        relied: [...relied],
        outcome: { ...kept, revoked: add(kept.revoked, revoked) },
      }));
    await Promise.all(decisions);
    if (!page.more) {
      return progress.record(peer.org, restore, (kept) => ({
        lost: lost ?? kept.lost,
        outcome: { ...outcome, state: 'answered', revoked: kept.outcome.revoked },
      }));
    }
    after = page.revocations.at(-1)?.agent_id ?? null;
  }
  throw new RegistryError('limit_reached', 'It gives back more revocations than a partner may keep.');
}

function add({ count, agents }: RecoveryOutcome['revoked'], ids: string[]): RecoveryOutcome['revoked'] {
  return { count: count + ids.length, agents: [...agents, ...ids].sort().slice(0, LIMITS.restoreListed) };
}
