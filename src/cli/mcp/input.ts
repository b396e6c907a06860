/** The SDK ends the whole session at a line that is too long, and answers none that is not JSON. */
import { addAbortSignal, type Readable, type Writable } from 'node:stream';
import { LIMITS } from '../../core/limits.js';
import { readClientLines } from '../connect/client-lines.js';
import { isRequest } from '../connect/envelope.js';
import { answerFor } from '../connect/failures.js';

/** The lines that the SDK can take. The others are answered here. It ends with `input`, or when `signal` aborts. */
export async function* soundLinesOf(
  input: Readable,
  output: Writable,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  try {
    for await (const { json, fault } of readClientLines(addAbortSignal(signal, input), LIMITS.mcpLineBytes)) {
      if (!fault) yield Buffer.from(`${json.source}\n`);
      else if (!json || isRequest(json)) output.write(`${answerFor(json, fault)}\n`);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
