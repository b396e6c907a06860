/** Reads a client's messages, one on each line. A bad line costs only itself. */
import { JsonSpan } from '../../core/encoding/json-span.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';

/** A line that cannot be carried has a `fault`, and an outline that still shows whom to answer, if it has one. */
export type ClientLine = { json: JsonSpan; fault?: undefined } | { json?: JsonSpan; fault: RegistryError };

const [LF, QUOTE, BACKSLASH, BRACKET, END_BRACKET, BRACE, END_BRACE] = Buffer.from('\n"\\[]{}');

export async function* readClientLines(
  input: AsyncIterable<Buffer>,
  maxBytes: number,
): AsyncGenerator<ClientLine> {
  let line = new PartialLine(maxBytes);
  for await (let chunk of input) {
    for (let end = chunk.indexOf(LF as number); end >= 0; end = chunk.indexOf(LF as number)) {
      line.add(chunk.subarray(0, end));
      const finished = line.finish();
      [line, chunk] = [new PartialLine(maxBytes), chunk.subarray(end + 1)];
      if (finished) yield finished;
    }
    line.add(chunk);
  }
  const last = line.finish();
  if (last) yield last;
}

class PartialLine {
  readonly #chunks: Buffer[] = [];
  readonly #outline = new Outline();
  #size = 0;

  constructor(private readonly maxBytes: number) {}

  add(chunk: Buffer): void {
    this.#chunks.push(chunk);
    this.#size += chunk.length;
    if (this.#size > this.maxBytes) for (const held of this.#chunks.splice(0)) this.#outline.add(held);
  }

  /** Undefined for a blank line. */
  finish(): ClientLine | undefined {
    if (this.#size > this.maxBytes) {
      const cause = `This message has ${this.#size} bytes, and connect carries at most ${this.maxBytes}.`;
      return { json: this.#outline.read(), fault: new RegistryError('body_too_large', cause) };
    }
    const bytes = Buffer.concat(this.#chunks);
    try {
      return { json: JsonSpan.parse(bytes) };
    } catch (error) {
      if (bytes.toString().trim() === '') return undefined;
      this.#outline.add(bytes);
      return { json: this.#outline.read(), fault: error as RegistryError };
    }
  }
}

/** A message, or a batch, with `params` and `result` emptied. Some clients write the ID last, after all of that. */
class Outline {
  readonly #kept: number[] = [];
  #depth = 0;
  #keptDepth = 1;
  #isInString = false;
  #isEscaped = false;

  add(bytes: Buffer): void {
    for (let at = 0; at < bytes.length; at++) {
      const byte = bytes[at] as number;
      const before = this.#depth;
      if (this.#isInString) {
        this.#isInString = this.#isEscaped || byte !== QUOTE;
        this.#isEscaped = !this.#isEscaped && byte === BACKSLASH;
      } else if (byte === QUOTE) this.#isInString = true;
      else if (byte === BRACE || byte === BRACKET) this.#depth += 1;
      else if (byte === END_BRACE || byte === END_BRACKET) this.#depth -= 1;
      if (before === 0 && byte === BRACKET) this.#keptDepth = 2;
      if (Math.min(before, this.#depth) <= this.#keptDepth && this.#kept.length < LIMITS.bodyBytes)
        this.#kept.push(byte);
    }
  }

  read(): JsonSpan | undefined {
    try {
      return JsonSpan.parse(Buffer.from(this.#kept));
    } catch {
      return undefined;
    }
  }
}
