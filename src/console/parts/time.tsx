import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { DAY, HOUR, MINUTE, SECOND } from '../../core/limits.js';
import { useOperator } from '../node/operator.js';

const UNITS = [
  [DAY, 'd'],
  [HOUR, 'h'],
  [MINUTE, 'min'],
  [SECOND, 's'],
] as const;

/** Such as `23 h 59 min`, in at most `parts` units. */
export function duration(ms: number, parts = 1): string {
  const first = UNITS.findIndex(([size]) => ms >= size);
  if (first < 0) return '0 s';
  return UNITS.map(
    ([size, name], at) => `${Math.floor((ms % (UNITS[at - 1]?.[0] ?? Infinity)) / size)}\u00a0${name}`,
  )
    .slice(first, first + parts)
    .join(' ');
}

/** How long ago, or how long to go. The exact time is in its tooltip. */
export function When({ at, parts }: { at: string; parts?: number }): VNode {
  const { now } = useOperator();
  const [, setTicks] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setTicks((ticks) => ticks + 1), SECOND);
    return () => clearInterval(timer);
  }, []);
  const ahead = Date.parse(at) - now();
  const span = duration(Math.abs(ahead), parts);
  return (
    <time dateTime={at} title={at}>
      {Math.abs(ahead) < SECOND ? 'just now' : ahead > 0 ? `in ${span}` : `${span} ago`}
    </time>
  );
}

/** It does not say "never", since there may have been uses that the record of calls does not hold. */
export function LastUsed({ at }: { at: string | null | undefined }): VNode {
  return at ? <When at={at} /> : <span class="badge warn">No recorded use</span>;
}

export function exactly(at: string): string {
  return at.replace('T', ' ').replace(/(\.\d+)?Z$/, ' UTC');
}

export function Exactly({ at }: { at: string }): VNode {
  return <time dateTime={at}>{exactly(at)}</time>;
}
