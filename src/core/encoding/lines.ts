import { concatBytes } from '@noble/hashes/utils.js';
import { RegistryError } from '../errors.js';
import { encodingOf } from './bytes.js';

/** Splits a stream into lines of at most `maxLength`, whatever its line ends, in UTF-8 or UTF-16. */
export async function* readLines(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  maxLength: number,
): AsyncGenerator<string, undefined> {
  let rest = '';
  for await (const text of decodeStrictly(chunks)) {
    const lines = text.split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    for (const line of lines) yield line.endsWith('\r') ? line.slice(0, -1) : line;
    if (rest.length > maxLength)
      throw new RegistryError('body_too_large', `A line is longer than ${maxLength} characters.`);
  }
  if (rest !== '') yield rest;
}

async function* decodeStrictly(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
): AsyncGenerator<string> {
  try {
    yield* decode(chunks);
  } catch (error) {
    if ((error as { code?: string }).code !== 'ERR_ENCODING_INVALID_ENCODED_DATA') throw error;
    throw new RegistryError('invalid_request', 'The text is neither UTF-8 nor UTF-16. Save it as UTF-8.');
  }
}

async function* decode(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let start: Uint8Array = new Uint8Array();
  for await (const chunk of chunks) {
    if (decoder) {
      yield decoder.decode(chunk, { stream: true });
      continue;
    }
    // The first two bytes name the encoding.
    start = concatBytes(start, chunk);
    if (start.length < 2) continue;
    decoder = new TextDecoder(encodingOf(start), { fatal: true });
    yield decoder.decode(start, { stream: true });
  }
  yield decoder ? decoder.decode() : new TextDecoder().decode(start);
}
