/** How more than one command prints an agent, an event or a log. */

import type { AgentView, Changed, Event } from '../client/index.js';
import type { LogReport } from '../log/replay.js';
import type { Progress } from '../log/transfer.js';
import { fields } from './layout.js';
import { progress, show } from './output.js';

export function statusOf({ status, stale }: AgentView): string {
  return stale ? `${status} (stale)` : status;
}

export function statusLine({ agent_id, status, suspension }: Changed): string {
  const end = suspension?.until ? ` until ${suspension.until}, then ${suspension.on_expiry}` : '';
  return `${agent_id} is ${status}${end}.`;
}

export function eventLine(
  event: Pick<Event, 'seq' | 'timestamp' | 'type' | 'subject' | 'authenticated_as' | 'reason'>,
): string {
  const { seq, timestamp, type, subject, authenticated_as, reason } = event;
  const what = `${type.padEnd(18)} ${subject.padEnd(24)} by ${authenticated_as}`;
  return `${String(seq).padStart(6)}  ${timestamp}  ${what}${reason ? `: ${reason}` : ''}`;
}

export function stepProgress(): Progress {
  const steps = { copied: progress('Entries copied'), checked: progress('Entries checked') };
  return (step, entries) => steps[step](entries);
}

export function showReport(report: LogReport, lines: string[]): void {
  show(report, [
    ...lines,
    ...fields({ Organisation: report.org, Fingerprint: report.fingerprint, Entries: report.entries }),
  ]);
}
