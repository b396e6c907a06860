/** What a search cannot show: the gaps that concern it, and the time up to which the doors have reported. */
import type { CallGap } from '../../core/calls/record.js';
import { LIMITS, MINUTE } from '../../core/limits.js';
import { formatTime } from '../../core/time/format.js';
import { gapsNotedSince, type MissingTime, widened } from '../stored/gaps.js';
import type { CallLedger } from '../stored/ledger.js';
import { silenceOf, streamsThatAre } from '../stored/streams.js';
import type { CallSelection } from './selection.js';

export interface MissingRecords {
  gaps: CallGap[];
  complete_until: string;
}

/** With `notedSince`, it leaves out the gaps that had ended and were known before then. */
export async function findMissing(
  ledger: CallLedger,
  selection: CallSelection,
  { org, now, notedSince = 0 }: { org: string; now: number; notedSince?: number },
): Promise<MissingRecords> {
  const { tests, since, until, isScoped } = selection;
  const passes = (name: 'agent' | 'person' | 'service', value: string | null): boolean =>
    value === null || (tests.get(name)?.(value) ?? true);
  const concerns = (gap: MissingTime): boolean =>
    gap.since < until &&
    (gap.until ?? since) >= since &&
    passes('agent', gap.agent) &&
    (gap.agent === null || passes('person', gap.person ?? '')) &&
    passes('service', gap.service);

  // Streams are read first. One that ends meanwhile is then seen twice, where the other order would miss it.
  const open = (await streamsThatAre(ledger, 'open')).filter(({ service }) => passes('service', service));
  const silent = open.filter(({ heard }) => now - heard > LIMITS.reportHeartbeatMs + LIMITS.reportOverdueMs);
  const found = silent.map(silenceOf).filter(concerns);
  for await (const gap of gapsNotedSince(ledger, Math.max(since, notedSince)))
    if (gap.noted >= notedSince && concerns(gap)) found.push(gap);

  const gaps = bounded(joined(found)).map((gap) => ({
    org,
    service: gap.service,
    agent: gap.agent,
    ...(gap.person !== undefined && { person: gap.person }),
    since: formatTime(gap.since),
    until: gap.until === null ? null : formatTime(gap.until),
    why: gap.why,
    // That would count other callers' calls.
    count: isScoped && gap.agent === null ? null : gap.count,
    may_close: gap.may_close ?? false,
  }));
  const reporting = open.filter((stream) => !silent.includes(stream));
  return {
    gaps,
    complete_until: formatTime(Math.min(now, ...reporting.map((stream) => stream.complete_until))),
  };
}

/** Makes one of the gaps of one kind that follow on from each other. Newest first. */
function joined(gaps: MissingTime[]): MissingTime[] {
  const byKind = new Map<string, MissingTime[]>();
  for (const gap of gaps.sort((a, b) => a.since - b.since)) {
    const kind = JSON.stringify([
      gap.service,
      gap.agent,
      gap.person,
      gap.why,
      gap.until === null,
      gap.may_close ?? false,
    ]);
    const runs = byKind.get(kind) ?? [];
    const last = runs.at(-1);
    const follows = last && gap.since <= (last.until ?? gap.since) + MINUTE;
    runs.push(widened(gap, follows ? runs.pop() : undefined));
    byKind.set(kind, runs);
  }
  return [...byKind.values()].flat().sort((a, b) => b.since - a.since);
}

/** The oldest of too many become one for each cause. */
function bounded(gaps: MissingTime[]): MissingTime[] {
  const rest = new Map<string, MissingTime>();
  for (const gap of gaps.slice(LIMITS.gapsPerReply)) rest.set(gap.why, widened(gap, rest.get(gap.why)));
  return [...gaps.slice(0, LIMITS.gapsPerReply), ...rest.values()];
}
