/** The times in which records are known to be missing. Where there are too many, they are widened and never dropped. */
import type { GapCause } from '../../core/calls/record.js';
import { sha256Hex } from '../../core/crypto/native.js';
import { DAY, LIMITS, MINUTE } from '../../core/limits.js';
import { rowsIn } from '../../store/calls.js';
import type { CallsDraft } from './draft.js';
import { jsonIn, KEYS, keysUnder, startOf } from './layout.js';
import type { CallLedger } from './ledger.js';

export interface MissingTime {
  service: string | null;
  agent: string | null;
  /** Only with `agent`. Without it, that agent's calls for people are not concerned. */
  person?: string;
  since: number;
  until: number | null;
  why: GapCause;
  count: number | null;
  may_close?: boolean;
}

/** `noted` is when the node last added to it. */
type StoredGap = MissingTime & { until: number; noted: number };

/** Gaps of one kind that are noted within this time share a row. */
const MERGED_MS = 10 * MINUTE;

export function widened<Gap extends MissingTime>(gap: Gap, other: MissingTime | undefined): Gap {
  if (!other) return gap;
  const isOneCaller = gap.agent === other.agent && gap.person === other.person;
  return {
    ...gap,
    service: gap.service === other.service ? gap.service : null,
    agent: isOneCaller ? gap.agent : null,
    person: isOneCaller ? gap.person : undefined,
    since: Math.min(gap.since, other.since),
    until: gap.until === null || other.until === null ? null : Math.max(gap.until, other.until),
    count:
      gap.count === null || other.count === null
        ? null
        : Math.min(gap.count + other.count, Number.MAX_SAFE_INTEGER),
    may_close: gap.may_close || other.may_close,
  };
}

/** A gap with a `name` gets a row of its own while there is room, and then its key is returned for `removeGap`. */
export async function noteGap(
  draft: CallsDraft,
  gap: MissingTime & { until: number },
  name?: string,
): Promise<string | undefined> {
  const { state, now } = draft;
  const hasRoom = state.gaps < LIMITS.storedGaps;
  const kind = name ?? sha256Hex(JSON.stringify([gap.service, gap.agent, gap.why, gap.person])).slice(0, 16);
  const key = hasRoom ? KEYS.gap(startOf(now, MERGED_MS), kind) : KEYS.gap(startOf(now, DAY), gap.why);
  const stored = await draft.read<StoredGap>(key);
  if (!stored) state.gaps += 1;
  draft.put(key, { ...widened(gap, stored), noted: now });
  return hasRoom && name !== undefined ? key : undefined;
}

export async function removeGap(draft: CallsDraft, key: string): Promise<void> {
  if (!(await draft.read(key))) return;
  draft.put(key, undefined);
  draft.state.gaps -= 1;
}

/** Every gap that was noted at `since` or later, which includes every one that ends then or later. */
export async function* gapsNotedSince(ledger: CallLedger, since: number): AsyncGenerator<StoredGap> {
  const earliest = Math.max(0, since - LIMITS.clockSkewMs);
  const range = { ...keysUnder('gap'), after: KEYS.gap(startOf(earliest, DAY), '') };
  for await (const { value } of ledger.pacer.each(rowsIn(ledger.store, range))) {
    const gap = jsonIn<StoredGap>(value);
    if (gap.noted >= earliest) yield gap;
  }
}

/** Resolves to whether there may be more. */
export async function expireGaps(draft: CallsDraft, cutoff: number): Promise<boolean> {
  const range = { ...keysUnder('gap'), before: KEYS.gap(Math.max(0, cutoff - DAY), '') };
  const rows = await draft.ledger.store.list(range, LIMITS.writesPerCommit);
  for (const { key } of rows) draft.put(key, undefined);
  draft.state.gaps -= rows.length;
  return rows.length === LIMITS.writesPerCommit;
}
