/** Counts from the indexes alone, so no agent is read. */
import type { Reply } from '../core/api/operations.js';
import type { OrgServices } from './registry.js';

export async function summarise({
  context: { store, index },
  observer,
  heartbeats,
}: OrgServices): Promise<Reply<'getSummary'>> {
  // The index knows of a passed deadline, or of silence, only once it is logged.
  await observer.sweep();
  await heartbeats.sweep();
  const [active = 0, rotating = 0, suspended = 0, revoked = 0, stale = 0] = await index.count([
    [['now=active']],
    [['now=rotating']],
    [['now=suspended']],
    [['now=revoked']],
    [['stale'], ['now=active', 'now=rotating', 'now=suspended']],
  ]);
  return {
    agents: { active, rotating, suspended, revoked },
    stale,
    pending_approvals: await store.count('approval', ['status=pending']),
  };
}
