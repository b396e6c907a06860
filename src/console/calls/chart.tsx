/** Calls over time. Each verdict has a pattern as well as a colour, and each bar says its numbers in words. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { CallChart } from '../../core/calls/queries.js';
import { CallVerdict } from '../../core/calls/record.js';
import { MINUTE } from '../../core/limits.js';
import { formatTime } from '../../core/time/format.js';
import { BOUNDS } from '../limits.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { toneOf } from '../parts/badges.js';
import { Loaded, Panel } from '../parts/frames.js';
import { duration, Exactly, exactly } from '../parts/time.js';
import { setQuery } from '../router.js';
import { callsAt, searchOf, type TypedFilters } from './search.js';

type ChartBucket = CallChart['buckets'][number];

const VERDICTS = CallVerdict.options;
const HEIGHT = 132;
/** One refusal among a million calls must still show. */
const LEAST_HEIGHT = 5;
const BAR_PIXELS = 16;

const numeral = (count: number): string => count.toLocaleString('en');
const totalOf = (bucket: ChartBucket): number => bucket.allowed + bucket.refused + bucket.cut;

/** The node divides any time evenly, so a long bar's odd seconds are left out. */
function lengthOf(ms: number): string {
  return duration(ms < 10 * MINUTE ? ms : Math.round(ms / MINUTE) * MINUTE, 2).replace(/ 0\s\w+$/, '');
}

function describe(bucket: ChartBucket, ms: number): string {
  const counts = VERDICTS.filter((one) => bucket[one] > 0).map((one) => `${numeral(bucket[one])} ${one}`);
  return `${lengthOf(ms)} from ${exactly(bucket.at)}: ${counts.join(', ')}`;
}

function Patterns(): VNode {
  const tile = { width: 6, height: 6, patternUnits: 'userSpaceOnUse' };
  return (
    <defs>
      <pattern id="fill-allowed" class="good" {...tile}>
        <rect width="6" height="6" />
      </pattern>
      <pattern id="fill-refused" class="bad" patternTransform="rotate(45)" {...tile}>
        <rect width="3.5" height="6" />
      </pattern>
      <pattern id="fill-cut" class="warn" {...tile}>
        <circle cx="3" cy="3" r="1.6" />
      </pattern>
      <pattern id="fill-unknown" class="plain" {...tile}>
        <path d="M0 0h6v.6h-6zM0 0h.6v6h-.6z" />
      </pattern>
    </defs>
  );
}

function Key({ fill, children }: { fill: string; children: string }): VNode {
  return (
    <li>
      <svg width="14" height="14" aria-hidden="true">
        <rect class={`part ${toneOf(fill)}`} width="14" height="14" fill={`url(#fill-${fill})`} />
      </svg>
      {children}
    </li>
  );
}

/** Only one bar is a stop for Tab, and the arrow keys lead to the others. */
function moveFocus(event: KeyboardEvent): void {
  const bar = event.currentTarget as SVGElement;
  const to = new Map([
    ['ArrowLeft', bar.previousElementSibling],
    ['ArrowRight', bar.nextElementSibling],
  ]).get(event.key);
  if (event.key === 'Enter' || event.key === ' ') bar.dispatchEvent(new MouseEvent('click'));
  else if (to instanceof SVGElement) to.focus();
  else return;
  event.preventDefault();
}

function Bars({ since, until, bucket_ms, buckets, complete_since, gaps }: CallChart): VNode {
  const [pointed, setPointed] = useState(-1);
  const [start, end] = [Date.parse(since), Date.parse(until)];
  const share = (time: number): number =>
    (100 * (Math.min(Math.max(time, start), end) - start)) / (end - start);
  const across = (from: number, to: number): { x: string; width: string } => ({
    x: `${Math.min(share(from), 99.6)}%`,
    width: `${Math.max(share(to) - share(from), 0.4)}%`,
  });

  const filled = buckets.filter((bucket) => totalOf(bucket) > 0);
  const most = Math.max(0, ...filled.map(totalOf));
  const current = filled.find((bucket) => bucket === buckets[pointed]);
  const isPartial = Date.parse(complete_since) > start;
  const unknown = isPartial ? [...gaps, { since, until: complete_since }] : gaps;

  const bar = (bucket: ChartBucket): VNode => {
    const from = Date.parse(bucket.at);
    const to = Math.min(from + bucket_ms, end);
    const narrow = (): void =>
      setQuery({
        since: bucket.at,
        until: formatTime(to),
        cursor: undefined,
      });
    // With a time such as 12h, each reading moves every bar a little. Its place keeps the focus on it.
    const place = buckets.indexOf(bucket);
    const margin = 0.14 * (to - from);
    let y = HEIGHT;
    return (
      // biome-ignore lint/a11y/useSemanticElements: SVG has no button.
      <g
        key={place}
        role="button"
        tabindex={bucket === (current ?? filled.at(-1)) ? 0 : -1}
        aria-label={describe(bucket, bucket_ms)}
        onClick={narrow}
        onKeyDown={moveFocus}
        onFocus={() => setPointed(place)}
        onPointerEnter={() => setPointed(place)}
      >
        <rect class="target" height={HEIGHT} {...across(from, to)} />
        {VERDICTS.filter((verdict) => bucket[verdict] > 0).map((verdict) => {
          const height = Math.max(LEAST_HEIGHT, ((HEIGHT - 3 * LEAST_HEIGHT) * bucket[verdict]) / most);
          y -= height;
          return (
            <rect
              key={verdict}
              class={`part ${toneOf(verdict)}`}
              fill={`url(#fill-${verdict})`}
              y={y}
              height={height}
              {...across(from + margin, to - margin)}
            />
          );
        })}
      </g>
    );
  };

  return (
    <div class="over-time">
      <ul class="keys">
        {VERDICTS.map((verdict) => (
          <Key key={verdict} fill={verdict}>
            {`${numeral(buckets.reduce((sum, bucket) => sum + bucket[verdict], 0))} ${verdict}`}
          </Key>
        ))}
        {unknown.length > 0 && (
          <Key fill="unknown">{gaps.length > 0 ? 'a gap in the record' : 'not counted'}</Key>
        )}
      </ul>
      {/* biome-ignore lint/a11y/useSemanticElements: A fieldset cannot be drawn in. */}
      <svg class="plot" width="100%" height={HEIGHT} role="group" aria-label="Calls over time, by verdict">
        <Patterns />
        {unknown.map((span, at) => (
          <rect
            key={at}
            height={HEIGHT}
            fill="url(#fill-unknown)"
            {...across(Date.parse(span.since), span.until ? Date.parse(span.until) : end)}
          />
        ))}
        <g>{filled.map(bar)}</g>
      </svg>
      <small class="axis">
        <Exactly at={since} />
        <Exactly at={until} />
      </small>
      <small>
        {current
          ? describe(current, bucket_ms)
          : most > 0
            ? `Each bar is ${lengthOf(bucket_ms)}, and the tallest counts ${numeral(most)}. Choose one to narrow the time.`
            : 'No call is recorded in this time.'}
      </small>
      {isPartial && (
        <p class="notice warn">
          There are too many to count those before <Exactly at={complete_since} />. Narrow the search.
        </p>
      )}
    </div>
  );
}

export function ChartPanel({ filters: { org, ...filters } }: { filters: TypedFilters }): VNode {
  const { now } = useOperator();
  const buckets = Math.min(48, Math.floor(innerWidth / BAR_PIXELS));
  const live = useLive(
    async (api, signal) => callsAt(api, signal).chart({ ...searchOf(filters, now()), buckets }),
    [filters],
    undefined,
    BOUNDS.costlySlowdown,
  );
  return (
    <Panel
      title={filters.since ? 'Over time' : filters.until ? 'The day before that time' : 'The last day'}
      note={org && 'Only the calls here are counted, not those at partners.'}
    >
      <Loaded live={live}>{(chart) => <Bars {...chart} />}</Loaded>
    </Panel>
  );
}
