import type { Calls } from '../calls/calls.js';
import type { CallGap } from '../core/calls/record.js';
import { digest } from '../core/encoding/bytes.js';
import { canonicalJson } from '../core/encoding/json.js';
import { LIMITS } from '../core/limits.js';
import { formatTime } from '../core/time/format.js';
import type { Context } from '../registry/context.js';
import type { ExportedLog, ExportSource } from './source.js';

/** `expired` is the export's own gap: the node deleted records before the collector had them. */
type ExportedGap = Omit<CallGap, 'why'> & { why: CallGap['why'] | 'expired' };

/** Gaps grow, end and go, so the cursor is those that the collector knows of, and each difference is sent. */
export function gapsOf({ clock }: Context, calls: Calls, keepMs: number): ExportSource<CallGap[]> {
  return {
    name: 'gaps',
    pollMs: LIMITS.exportGapsMs,
    async after(known = [], most) {
      const { gaps } = await calls.search({}, undefined, { limit: 1 });
      const now = clock.now();
      const [added, gone] = [without(gaps, known), without(known, gaps)];
      if (added.length + gone.length === 0) return undefined;
      // One that was only widened, or that has grown too old to keep, must not be called closed.
      const closed = gone.filter(
        (gap) =>
          gap.why === 'silent' &&
          Date.parse(gap.since) > now - keepMs &&
          !gaps.some((other) => startsWithin(gap, other)),
      );
      const adding = added.slice(0, most);
      const closing = closed.slice(0, most - adding.length);
      const logs = [
        ...adding.map((gap) => logOfGap(gap, 'gap', formatTime(now))),
        ...closing.map((gap) => logOfGap(gap, 'gap_closed', formatTime(now))),
      ];
      const more = logs.length < added.length + closed.length;
      return { logs, cursor: more ? [...without(known, closing), ...adding] : gaps, more };
    },
  };
}

export function logOfGap(gap: ExportedGap, event: 'gap' | 'gap_closed', at: string): ExportedLog {
  const { agent, person = null, service, why } = gap;
  const uid = `${digest(canonicalJson(gap))}/${event}`;
  return {
    event,
    uid,
    at,
    isWarning: event === 'gap',
    attributes: { agent, person, service, why },
    body: gap,
  };
}

function without(gaps: CallGap[], others: CallGap[]): CallGap[] {
  const texts = new Set(others.map((gap) => canonicalJson(gap)));
  return gaps.filter((gap) => !texts.has(canonicalJson(gap)));
}

function startsWithin({ why, service, since }: CallGap, other: CallGap): boolean {
  const isAlike = other.why === why && (other.service === null || other.service === service);
  return isAlike && other.since <= since && since <= (other.until ?? since);
}
