/** What guards say that an agent did. The numbers are text, and the bars only repeat them. */
import type { VNode } from 'preact';
import type { Activity } from '../../core/api/replies.js';
import { BOUNDS } from '../limits.js';
import { useLive } from '../node/live.js';
import { Loaded, Panel } from '../parts/frames.js';
import { When } from '../parts/time.js';

type ActivityRows = Activity['activity'];

const VERDICTS = [
  { verdict: 'allowed', text: 'allowed', tone: 'good' },
  { verdict: 'refused', text: 'refused', tone: 'bad' },
  { verdict: 'cut', text: 'cut off', tone: 'warn' },
] as const;

function countOf(rows: ActivityRows, wanted?: string): number {
  return rows.reduce((sum, { verdict, count }) => (!wanted || verdict === wanted ? sum + count : sum), 0);
}

/** Allowed calls come first, so that an agent cannot hide them behind many refused ones. */
function byCapability(activity: ActivityRows): [capability: string, rows: ActivityRows][] {
  const groups = new Map<string, ActivityRows>();
  for (const row of activity) groups.set(row.capability, [...(groups.get(row.capability) ?? []), row]);
  return [...groups].sort(
    ([, a], [, b]) => countOf(b, 'allowed') - countOf(a, 'allowed') || countOf(b) - countOf(a),
  );
}

function Bar({ label, rows, most }: { label: VNode; rows: ActivityRows; most: number }): VNode {
  const parts = VERDICTS.map((kind) => ({ ...kind, count: countOf(rows, kind.verdict) })).filter(
    ({ count }) => count > 0,
  );
  const last =
    rows
      .map(({ last_at }) => last_at)
      .sort()
      .at(-1) ?? '';
  return (
    <li>
      <div class="heading">
        {label}
        <small>
          <When at={last} />
        </small>
      </div>
      <div class="bar" aria-hidden="true">
        {parts.map(({ verdict, tone, count }) => (
          <span key={verdict} class={tone} style={{ width: `${(100 * count) / most}%` }} />
        ))}
      </div>
      <small class="counts">
        {parts.map(({ verdict, tone, text, count }) => (
          <span key={verdict} class={tone}>
            {count.toLocaleString('en')} {text}
          </span>
        ))}
      </small>
    </li>
  );
}

function Chart({ activity }: { activity: ActivityRows }): VNode {
  const groups = byCapability(activity);
  const shown = groups.slice(0, BOUNDS.panelRows);
  const rest = groups.slice(BOUNDS.panelRows).flatMap(([, rows]) => rows);
  const most = Math.max(countOf(rest), ...shown.map(([, rows]) => countOf(rows)));
  return (
    <ul class="chart" aria-label="Calls by capability">
      {shown.map(([capability, rows]) => (
        <Bar
          key={capability}
          label={capability ? <code>{capability}</code> : <span class="note">No capability named</span>}
          rows={rows}
          most={most}
        />
      ))}
      {rest.length > 0 && (
        <Bar label={<span class="note">{groups.length - shown.length} more</span>} rows={rest} most={most} />
      )}
    </ul>
  );
}

export function ActivityPanel({ id, actions }: { id: string; actions: VNode }): VNode {
  const live = useLive((api, signal) => api('getActivity', { id, signal }), [id]);
  return (
    <Panel title="Activity" note="Its calls here, as your guards count them." actions={actions}>
      <Loaded live={live}>
        {({ activity }) =>
          activity.length > 0 ? (
            <Chart activity={activity} />
          ) : (
            <p class="note">No guard has reported a call.</p>
          )
        }
      </Loaded>
    </Panel>
  );
}
