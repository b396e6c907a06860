import { createHash } from 'node:crypto';
import { SEEDED } from '../support/properties.js';

/** Each name has its own seeded sequence, so one's draws do not depend on how fast another runs. */
export function seeded(name: string) {
  let draws = 0;
  const fraction = () =>
    createHash('sha256').update(`${SEEDED.seed} ${name} ${draws++}`).digest().readUInt32BE() / 2 ** 32;
  const below = (bound: number) => Math.floor(fraction() * bound);
  return { fraction, below, pick: <T>(items: readonly T[]) => items[below(items.length)] };
}
