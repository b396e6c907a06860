import { concatBytes } from '@noble/hashes/utils.js';
import { RegistryError } from '../errors.js';
import { encodingOf, requireText, undecodable } from './bytes.js';

/** Splits a stream into lines of at most `maxLength`, whatever its line ends, in UTF-8 or UTF-16. */
export async function* readLines(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  maxLength: number,
): AsyncGenerator<string, undefined> {
  let rest = '';
  let lineNumber = 1;
  const refuse: Refuse = (lenient, encoding) => undecodable(rest + lenient, encoding, lineNumber);
  for await (const text of decode(chunks, refuse)) {
    const lines = text.split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop() ?? '';
    lineNumber += lines.length;
    for (const line of lines) yield line.endsWith('\r') ? line.slice(0, -1) : line;
    if (rest.length > maxLength)
      throw new RegistryError('body_too_large', `Line ${lineNumber} is longer than ${maxLength} characters.`);
  }
  if (rest !== '') yield rest;
}

type Refuse = (lenient: string, encoding: string) => RegistryError;

async function* decode(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  refuse: Refuse,
): AsyncGenerator<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let start: Uint8Array = new Uint8Array();
  const step = (strict: NonNullable<typeof decoder>, chunk?: Uint8Array): string => {
    try {
      return strict.decode(chunk, { stream: chunk !== undefined });
    } catch {
      // The chunk may start inside a character that is whole.
      const lenient = new TextDecoder(strict.encoding).decode(chunk).replace(/^\uFFFD{1,3}/, '');
      throw refuse(lenient, strict.encoding);
    }
  };
  for await (const chunk of chunks) {
    if (decoder) {
      yield step(decoder, chunk);
      continue;
    }
    // The first two bytes name the encoding.
    start = concatBytes(start, chunk);
    if (start.length < 2) continue;
    requireText(start);
    decoder = new TextDecoder(encodingOf(start), { fatal: true });
    yield step(decoder, start);
  }
  yield decoder ? step(decoder) : new TextDecoder().decode(start);
}
