/** What is kept of a right's uses. It is stored data: add to it, never reinterpret it. */
import { LIMITS } from '../limits.js';

export interface RightUse {
  /** As records name it. */
  agent: string;
  service: string;
  capability: string | null;
  at: number;
}

export interface RightUses {
  /** The last of each kind, newest first. */
  latest: readonly RightUse[];
  /** The time of the newest use that is not among them, or 0. */
  earlier: number;
}

export const NO_USES: Readonly<RightUses> = { latest: [], earlier: 0 };

export function mergeUses(a: RightUses, b: RightUses): RightUses {
  const byKind = new Map<string, RightUse>();
  for (const use of [...a.latest, ...b.latest].sort((one, other) => other.at - one.at)) {
    const kind = `${use.agent} ${use.service} ${use.capability}`;
    if (!byKind.has(kind)) byKind.set(kind, use);
  }
  const latest = [...byKind.values()];
  const [dropped] = latest.splice(LIMITS.usesPerRight);
  return { latest, earlier: Math.max(a.earlier, b.earlier, dropped?.at ?? 0) };
}

/** A use that was dropped may have been one of those wanted. It counts, so that a right in use never looks idle. */
export function lastUseOf({ latest, earlier }: RightUses, isWanted: (use: RightUse) => boolean): number {
  return Math.max(latest.find(isWanted)?.at ?? 0, earlier);
}
