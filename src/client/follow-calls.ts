/** Turns a node's tail of the record into batches with no hole and no repeat. */
import type { CallPage, CallTail } from '../core/calls/queries.js';
import type { CallGap, CallRecord } from '../core/calls/record.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { backoff, sleep } from '../core/time/clock.js';
import { systemClock } from './system-clock.js';

export interface CallBatch {
  /** Oldest first. */
  calls: CallRecord[];
  /** Calls that were given while they were open, now with their outcomes. */
  ended: CallRecord[];
  /** Those that are new, or have changed. */
  gaps: CallGap[];
  /** The names of the people in these records, by ID, where they are known. */
  names?: Record<string, string>;
  /** Where to go on from. */
  after: string;
}

export interface FollowOptions {
  /** The `after` of an earlier batch. */
  after?: string;
  signal?: AbortSignal;
  /** How often it asks while there is nothing new. Default 1 s. */
  everyMs?: number;
  /** Is told of each failure to reach the node. Unless this throws, it tries again. */
  onError?: (error: RegistryError) => void;
}

const LONGEST_PAUSE_MS = 5 * SECOND;

/** Yields a batch for each answer of the node, even an empty one, so that quiet can be told from an outage. */
export async function* followCalls(
  tail: (after?: string) => Promise<CallTail>,
  past: ((limit: number) => Promise<CallPage>) | undefined,
  { after, signal = new AbortController().signal, everyMs = SECOND, onError }: FollowOptions,
): AsyncGenerator<CallBatch> {
  const given = new GivenCalls();
  let failures = 0;
  while (!signal.aborted) {
    let next: CallTail;
    try {
      next = await (after === undefined ? start(tail, past) : tail(after));
    } catch (error) {
      if (signal.aborted) return;
      // Until the node has given a place to start from, waiting for it would leave a hole.
      if (after === undefined || !hasCode(error, 'unreachable', 'unavailable', 'rate_limited')) throw error;
      onError?.(error);
      await sleep(systemClock, backoff(failures++, everyMs, LONGEST_PAUSE_MS, Math.random), signal);
      continue;
    }
    failures = 0;
    after = next.after;
    yield given.newIn(next);
    if (!next.more) await sleep(systemClock, everyMs, signal);
  }
}

/** The place is taken before the search, so a record that arrives between the two is in both, and never in neither. */
async function start(
  tail: () => Promise<CallTail>,
  past: ((limit: number) => Promise<CallPage>) | undefined,
): Promise<CallTail> {
  const now = await tail();
  if (!past) return now;
  const { calls, gaps, names, next_cursor } = await past(LIMITS.followedCalls);
  if (next_cursor)
    throw new RegistryError(
      'limit_reached',
      `Over ${LIMITS.followedCalls} calls match since that time. Follow from a later one, and search for the rest.`,
    );
  return { ...now, calls: calls.reverse(), gaps, names };
}

class GivenCalls {
  /** By ID, oldest first: whether the call had its outcome. */
  readonly #hadEnded = new Map<string, boolean>();
  readonly #gaps = new Set<string>();

  newIn({ calls, gaps, names, after }: CallTail): CallBatch {
    const batch: CallBatch = { calls: [], ended: [], gaps: [], ...(names && { names }), after };
    for (const call of calls) {
      const hadEnded = this.#hadEnded.get(call.id);
      if (hadEnded === undefined) batch.calls.push(call);
      else if (call.outcome && !hadEnded) batch.ended.push(call);
      this.#hadEnded.set(call.id, hadEnded || call.outcome !== null);
    }
    for (const gap of gaps) {
      const key = JSON.stringify(gap);
      if (!this.#gaps.has(key)) batch.gaps.push(gap);
      this.#gaps.add(key);
    }
    forgetOldest(this.#hadEnded);
    forgetOldest(this.#gaps);
    return batch;
  }
}

function forgetOldest(known: Map<string, unknown> | Set<string>): void {
  for (const key of known.keys()) {
    if (known.size <= LIMITS.followedCalls) return;
    known.delete(key);
  }
}
