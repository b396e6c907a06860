/** Records and gaps in words, the same in the terminal, the console and CSV. */

import { revealed } from '../text/printable.js';
import { callerTextOf } from './caller.js';
import type { CallGap, CallRecord, GapCause } from './record.js';

type TimeText = (time: string) => string;

const CAUSES: Readonly<Record<GapCause, string>> = {
  silent: 'a guard has not reported on that time',
  overflow: 'a guard had more records than it could hold',
  over_share: 'the caller had used up its share of the store',
  damaged_spool: "a guard's spool was damaged",
  skipped: "some of a guard's reports never arrived",
  earlier_pairing: 'the host shows no calls from before it last paired with this node',
  restored: 'the node was restored from a backup',
};

/** A partner on a later release may name a cause that this one does not know. */
export function gapSentence(gap: CallGap, timeText: TimeText = String): string {
  const { org, service, agent, person, since, until, why, count, may_close } = gap;
  const what = count === null ? 'Records may be' : count === 1 ? '1 record is' : `${count} records are`;
  const whose = agent === null ? '' : ` for ${callerTextOf({ agent, person })}`;
  const where = service === null ? org : `${service} at ${org}`;
  const when = until === null ? `since ${timeText(since)}` : `from ${timeText(since)} to ${timeText(until)}`;
  const cause = Object.hasOwn(CAUSES, why) ? CAUSES[why] : why;
  const hope = may_close ? ' They may still arrive.' : '';
  return revealed(`${what} missing${whose} in ${where}, ${when}: ${cause}.${hope}`);
}

/** Undefined if the guards have reported on all the time that was asked about, which ends at `until`. */
export function pendingSentence(
  completeUntil: string,
  until: number,
  timeText: TimeText = String,
): string | undefined {
  if (Date.parse(completeUntil) >= until) return undefined;
  return `Calls after ${timeText(completeUntil)} may not have been reported yet.`;
}

/** The size of a tree of calls. Its first leaf is always a record. */
export function leavesText(size: number): string {
  return size === 1 ? '1 record' : `${size} records and outcomes`;
}

/** The tool, or else the method and the path. */
export function actionOf({ method, tool, path }: CallRecord): string[] {
  return tool === null ? [method, path].filter((part) => part !== null) : [tool];
}

/** A refused call never ran, so it has no outcome to miss. */
export function outcomeText({ outcome, verdict }: CallRecord): string | undefined {
  if (!outcome) return verdict === 'allowed' ? 'open or unknown' : undefined;
  const result = [outcome.status, outcome.error].filter((part) => part !== null).join(' ');
  return revealed(`${result || 'no reply'}, ${outcome.ms} ms`);
}
