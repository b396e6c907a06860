import type { Calls } from '../calls/calls.js';
import type { CallNames } from '../calls/names/names.js';
import { recordOf, type SealedCall } from '../core/calls/leaf.js';
import { formatTime } from '../core/time/format.js';
import type { Context } from '../registry/context.js';
import { logOfGap } from './gaps.js';
import type { ExportedLog, ExportSource } from './source.js';

interface CallsCursor {
  /** The tree that was growing when it was saved. */
  tree: string;
  position: number;
  /** When it was last at the end. Nothing that is still to send was taken in before this. */
  since: string;
}

export function callsOf({ org, clock }: Context, calls: Calls, names: CallNames): ExportSource<CallsCursor> {
  return {
    name: 'calls',
    async after(saved, most) {
      const now = formatTime(clock.now());
      const { id: tree, size, end } = await calls.tree();
      // A restore may have lost the saved position, which the new tree then uses again.
      const from = Math.min(saved?.position ?? 0, saved?.tree === tree ? end : end - size);
      const { sealed, next, more, floor } = await calls.after(from, most);
      if (saved?.tree === tree && next === saved.position) return undefined;
      const named = (await names.of(sealed.map(recordOf))) ?? {};
      const logs = sealed.map((each) => logOfCall(each, named));
      if (saved && from < floor) {
        const gap = { org, service: null, agent: null, since: saved.since, until: now, count: null };
        logs.unshift(logOfGap({ ...gap, why: 'expired', may_close: false }, 'gap', now));
      }
      const since = more ? (saved?.since ?? formatTime(0)) : now;
      return { logs, cursor: { tree, position: next, since }, more };
    },
  };
}

function logOfCall(sealed: SealedCall, names: Record<string, string>): ExportedLog {
  const record = recordOf(sealed);
  const { id, at, trace_id, agent, person, service, tool, capability, verdict } = record;
  const person_name = (person && names[person]) ?? null;
  return {
    event: sealed.late ? 'outcome' : 'call',
    uid: sealed.late ? `${id}/outcome` : id,
    at,
    isWarning: verdict !== 'allowed',
    traceId: trace_id,
    attributes: { call_id: id, agent, person, person_name, service, tool, capability, verdict },
    body: record,
  };
}
