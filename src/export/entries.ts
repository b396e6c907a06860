import { LIMITS } from '../core/limits.js';
import type { Entry } from '../core/log/entry.js';
import type { Context } from '../registry/context.js';
import { eventOf } from '../registry/events.js';
import type { ExportedLog, ExportSource } from './source.js';

/** The cursor is the `seq` of the last entry that was sent. */
export function entriesOf({ log, org }: Context): ExportSource<number> {
  return {
    name: 'entries',
    async after(seq = -1, most) {
      const logs: ExportedLog[] = [];
      let length = 0;
      for await (const entry of log.entries(seq, undefined, Math.min(log.size, seq + 1 + most))) {
        logs.push(logOfEntry(entry, org));
        length += JSON.stringify(entry).length;
        if (length >= LIMITS.exportBatchBytes) break;
      }
      const cursor = seq + logs.length;
      return logs.length > 0 ? { logs, cursor, more: cursor + 1 < log.size } : undefined;
    },
  };
}

function logOfEntry(entry: Entry, org: string): ExportedLog {
  const { seq, type, agent_id, authenticated_as, alert } = eventOf(entry, org);
  return {
    event: 'entry',
    // Not the seq, which a restore can give to another entry.
    uid: entry.hash,
    at: entry.timestamp,
    isWarning: alert,
    attributes: { seq, action: type, agent: agent_id && `${agent_id}@${org}`, authenticated_as },
    body: entry,
  };
}
