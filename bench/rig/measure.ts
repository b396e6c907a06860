/** Alternating rounds, and what is made of them. */
import { setTimeout as sleep } from 'node:timers/promises';

export interface Figure {
  work: string;
  value: number;
  unit: '/s' | 'ms' | 'MB' | 'kB' | 'B' | 'nDCG@5';
  baseline?: { name: string; value: number };
  /** Of each round's work to the same round's baseline. */
  ratio?: { median: number; least: number; most: number };
  target?: { atLeast: number } | { atMost: number };
}

export function check(holds: boolean, fault: string): void {
  if (!holds) throw new Error(fault);
}

export async function until(
  what: string,
  holds: () => Promise<boolean>,
  pauseMs = 20,
  mostMs = 60_000,
): Promise<void> {
  const deadline = performance.now() + mostMs;
  while (!(await holds())) {
    check(performance.now() < deadline, `Gave up waiting for ${what}.`);
    if (pauseMs > 0) await sleep(pauseMs);
  }
}

export function quantile(samples: readonly number[], share: number): number {
  return samples.toSorted((a, b) => a - b)[Math.ceil(share * samples.length) - 1] as number;
}

export const median = (samples: readonly number[]): number => quantile(samples, 0.5);

/** Runs each side in turn, for a round that warms up and then `rounds` that count. */
export async function alternate<Side extends string, Sample = number>(
  rounds: number,
  sides: Record<Side, (round: number) => Promise<Sample> | Sample>,
): Promise<Record<Side, Sample[]>> {
  const names = Object.keys(sides) as Side[];
  const samples = Object.fromEntries(names.map((name) => [name, [] as Sample[]])) as Record<Side, Sample[]>;
  for (let round = 0; round <= rounds; round++) {
    for (const name of names) {
      const sample = await sides[name](round);
      if (round > 0) samples[name].push(sample);
    }
  }
  return samples;
}

export type Side = [name: string, samples: number[]];

export function compare(
  [work, samples]: Side,
  [name, baseline]: Side,
  target?: Figure['target'],
  unit: Figure['unit'] = '/s',
): Figure {
  const ratios = samples.map((sample, round) => sample / (baseline[round] as number));
  return {
    work,
    value: median(samples),
    unit,
    baseline: { name, value: median(baseline) },
    ratio: { median: median(ratios), least: Math.min(...ratios), most: Math.max(...ratios) },
    target,
  };
}

export function isMissed({ value, ratio, target }: Figure): boolean {
  const measured = ratio?.median ?? value;
  if (!target) return false;
  return 'atLeast' in target ? measured < target.atLeast : measured > target.atMost;
}
