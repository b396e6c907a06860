/** Finds where a log goes on from a state that was verified earlier, and that it is the same history. */
import { isObject } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';
import type { ChainEnd } from '../core/log/chain.js';
import { type Entry, hashOfEntry } from '../core/log/entry.js';
import { type LogLines, parseLine } from './look-ahead.js';

/**
 * Blanks the lines that `end` covers, so that the others keep their numbers. Unless the lines `mayBeTail`,
 * they must hold the last entry that it covers.
 */
export async function* linesAfter(
  end: ChainEnd,
  lines: LogLines,
  { mayBeTail }: { mayBeTail: boolean },
): AsyncGenerator<string> {
  let seq: number | undefined;
  for await (const text of lines) {
    if (text.trim() === '') {
      yield text;
      continue;
    }
    seq ??= mayBeTail ? startOf(text, end) : end.size - 1;
    if (seq === end.size - 1) {
      const entry = entryOn(text);
      if (entry?.hash !== end.hash || hashOfEntry(entry) !== end.hash) throw otherHistory(end);
    }
    yield seq < end.size ? '' : text;
    seq += 1;
  }
  const size = seq ?? (mayBeTail ? end.size : 0);
  if (size >= end.size) return;
  throw new RegistryError(
    'invalid_log',
    `This log ends before entry ${end.size - 1}, which the state has verified. It is an older copy, its tail was cut, or it is not the log of ${nodeOf(end)}. The state is unchanged.`,
  );
}

/** What is not an entry is left for the replay to refuse. */
function startOf(text: string, end: ChainEnd): number {
  const entry = entryOn(text);
  if (!entry || !Number.isSafeInteger(entry.seq) || entry.seq < 0) return end.size;
  if (entry.seq > end.size) {
    throw new RegistryError(
      'invalid_log',
      `This export starts at entry ${entry.seq}, and the state ends at entry ${end.size - 1}. Export the entries after ${end.size - 1}.`,
    );
  }
  if (entry.seq === end.size && entry.previous_hash !== end.hash) throw otherHistory(end);
  return entry.seq;
}

function entryOn(text: string): Entry | undefined {
  const { value } = parseLine(text, 0);
  return isObject(value) ? (value as Entry) : undefined;
}

const nodeOf = ({ identity }: ChainEnd): string => `${identity.org} (${identity.fingerprint})`;

function otherHistory(end: ChainEnd): RegistryError {
  return new RegistryError(
    'invalid_log',
    `This log does not continue the ${end.size} entries of ${nodeOf(end)} that the state has verified. It is another node's, or its history was changed. The state is unchanged: keep it, and verify the whole log without --state.`,
  );
}
