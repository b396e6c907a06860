/** Events are the log, summarised. An event's ID is its entry's `seq`, so any reader can resume. */
import type { Event } from '../core/api/replies.js';
import { LIMITS } from '../core/limits.js';
import { type Entry, writesOf } from '../core/log/entry.js';
import { withSignals } from '../core/time/clock.js';
import type { Context } from './context.js';

const ALERTS = new Set([
  'stale',
  'revoked.call',
  'approval.request',
  'recover',
  'peer.quarantine',
  'peer.unwitnessed',
  'revoke.again',
  'share.exceed',
]);

export function eventOf(entry: Entry, org: string): Event {
  const {
    seq,
    timestamp,
    registry_action,
    agent_id,
    previous_status,
    new_status,
    initiated_by,
    authenticated_as,
    reason,
  } = entry;
  const revokedByDeadline = registry_action.endsWith('.expire') && new_status === 'revoked';
  // A workload recovers its agent each time that it starts.
  const isRoutine = entry.authority?.role === 'registrar';
  return {
    seq,
    org,
    type: registry_action,
    alert: (ALERTS.has(registry_action) && !isRoutine) || revokedByDeadline,
    timestamp,
    agent_id,
    subject: entry.records[0]?.id ?? '',
    approval_id: registry_action.startsWith('approval.')
      ? (writesOf(entry, 'approval')[0]?.id ?? null)
      : null,
    previous_status,
    new_status,
    initiated_by,
    authenticated_as,
    ...(entry.authority && { authority: entry.authority }),
    reason,
  };
}

/**
 * Every event after `after`, until `signal` aborts or the node stops. It reads from the log at its
 * consumer's pace, so a slow one holds no queue. It yields undefined whenever it has caught up.
 */
export async function* followLog(
  context: Context,
  after: number,
  signal: AbortSignal,
): AsyncGenerator<Event | undefined> {
  const { log, org, clock, background } = context;
  const stopped = (): boolean => signal.aborted || background.signal.aborted;
  for (let seen = after; !stopped(); ) {
    for await (const entry of log.entries(seen)) {
      if (stopped()) return;
      seen = entry.seq;
      yield eventOf(entry, org);
    }
    yield undefined;
    if (log.size > seen + 1) continue;
    await withSignals([signal, background.signal], (either) =>
      log.onGrowth.wait(clock, LIMITS.keepAliveMs, either),
    );
  }
}
