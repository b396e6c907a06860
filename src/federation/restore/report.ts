import type { RestoreReport } from '../../core/api/replies.js';
import { activeKeys, countedKeys, type Identity } from '../../core/federation/identity.js';
import { RestoreFacts, verifyRestore } from '../../core/federation/restore-statement.js';
import type { PeerRecord } from '../../core/records.js';
import { type Heard, type RecoveryProgress, waiting } from './progress.js';
import type { Restore } from './state.js';

/** What `node restored` shows, but for the wait. `own` is this node's identity. */
export async function reportOn(
  restore: Restore,
  own: Identity,
  partners: PeerRecord[],
  progress: RecoveryProgress,
): Promise<Omit<RestoreReport, 'confirms_in_ms'>> {
  const heardFrom = new Map<string, Heard | undefined>(partners.map(({ org }) => [org, undefined]));
  for await (const [org, heard] of progress.all())
    if (heard.restore === restore.number) heardFrom.set(org, heard);
  const identities = await progress.identities();
  const counted = new Set(countedKeys(own, identities).map(({ kid }) => kid));
  const hasLostKey = (theirs: Identity): boolean =>
    theirs.roots.length >= own.roots.length &&
    activeKeys(theirs).some(({ kid }) => !own.keys.some((key) => key.kid === kid));
  return {
    ...RestoreFacts.parse(restore),
    noticed_by: restore.noticed_by,
    signed: restore.statement !== null && verifyRestore(restore.statement, own) !== undefined,
    lost_keys: identities.some(hasLostKey),
    partners: [...heardFrom].map(([org, heard]) => ({
      org,
      ...(heard?.outcome ?? waiting()),
      doubted: heard?.relied?.some((kid) => !counted.has(kid)) ?? false,
    })),
  };
}
