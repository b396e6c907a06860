/** Reads a log a little ahead of its check, so that other cores verify the signatures meanwhile. */
import { type SignedText, verifyOnPool } from '../core/crypto/ed25519.js';
import { parseJson } from '../core/encoding/json.js';
import { messageOf } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { badEntry } from '../core/log/chain.js';
import type { LikelySignatures } from '../core/log/likely-signatures.js';

export type LogLines = AsyncIterable<string> | Iterable<string>;

export interface Line {
  text: string;
  /** From 0. Blank lines count. */
  index: number;
  value?: unknown;
  /** Why it is not JSON. */
  fault?: string;
  /** The signatures in it that have been verified already. */
  verified?: SignedText[];
}

export function parseLine(text: string, index: number): Line {
  try {
    // An entry wraps a request, which may itself nest to the limit.
    return { text, index, value: parseJson(text.trim(), LIMITS.jsonDepth + 4) };
  } catch (error) {
    return { text, index, fault: messageOf(error) };
  }
}

export function valueOn({ value, fault }: Line, seq: number): unknown {
  if (fault !== undefined) throw badEntry(seq, fault);
  return value;
}

/** A guess may name a key that is no key. The rules will say so in its turn. */
async function withVerified(line: Line, guesses: SignedText[]): Promise<Line> {
  const verdicts = await Promise.all(
    guesses.map(({ key, message, signature }) => verifyOnPool(key, message, signature).catch(() => false)),
  );
  return { ...line, verified: guesses.filter((_, at) => verdicts[at]) };
}

/** Yields each line that is not blank, once its likely signatures are checked. */
export async function* lookAhead(lines: LogLines, likely: LikelySignatures): AsyncGenerator<Line> {
  const queue: Promise<Line>[] = [];
  let characters = 0;
  let index = -1;
  let failure: { error: unknown } | undefined;
  // A failure to read comes after the lines before it, one of which may be the first bad entry.
  async function* untilFailure(): AsyncGenerator<string> {
    try {
      yield* lines;
    } catch (error) {
      failure = { error };
    }
  }
  const source = untilFailure();
  try {
    for (let isRead = false; !isRead || queue.length > 0; ) {
      while (!isRead && queue.length < LIMITS.entriesAhead && characters < LIMITS.bytesAhead) {
        const { done, value: text } = await source.next();
        isRead = done === true;
        index += 1;
        if (done || text.trim() === '') continue;
        const line = parseLine(text, index);
        queue.push(withVerified(line, await likely.of(line.value)));
        characters += text.length;
      }
      // Half at a time, so that the pool is woken once for many checks and has the other half to go on with.
      for (let left = Math.ceil(queue.length / 2); left > 0; left--) {
        const line = await (queue.shift() as Promise<Line>);
        yield line;
        characters -= line.text.length;
      }
    }
    if (failure) throw failure.error;
  } finally {
    await source.return(undefined);
  }
}
