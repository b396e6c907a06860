import { concatBytes } from '@noble/hashes/utils.js';
import { RegistryError } from '../errors.js';
import { decoderFor, undecodable } from './bytes.js';

/** Splits a stream into lines of at most `maxLength`, whatever its line ends, in UTF-8 or UTF-16. */
export async function* readLines(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  maxLength: number,
): AsyncGenerator<string, undefined> {
  let decoder: ReturnType<typeof decoderFor> | undefined;
  let held: Uint8Array = new Uint8Array();
  let rest = '';
  let lineNumber = 1;
  const decode = (bytes: Uint8Array, stream: boolean): string => {
    decoder ??= decoderFor(bytes);
    held = new Uint8Array();
    try {
      return decoder.decode(bytes, { stream });
    } catch {
      throw undecodable(decoder.encoding, bytes, rest, lineNumber);
    }
  };
  for await (const chunk of chunks) {
    // The first two bytes name the encoding.
    if (!decoder) held = concatBytes(held, chunk);
    if (!decoder && held.length < 2) continue;
    const lines = decode(decoder ? chunk : held, true).split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    lineNumber += lines.length;
    for (const line of lines) yield line.endsWith('\r') ? line.slice(0, -1) : line;
    if (rest.length > maxLength)
      throw new RegistryError('body_too_large', `Line ${lineNumber} is longer than ${maxLength} characters.`);
  }
  rest += decode(held, false);
  if (rest !== '') yield rest;
}
