/** Reading the files that a user names. `-` is standard input. */
import { createReadStream } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { decodeText } from '../core/encoding/bytes.js';
import { messageOf, RegistryError } from '../core/errors.js';
import { parseJsonText } from '../core/text/json-file.js';
import { namingStrays, strayIn } from '../core/text/pasted.js';
import { errorAt, placeOf } from '../core/text/place.js';
import { badInput } from './exit.js';

/** For any file that is read whole. Exports are streamed, and have no limit. */
export const FILE_BYTES = 8 * 1024 * 1024;

/** A path that looks like key material is a secret given in the wrong place, so it is not repeated. */
export function nameOf(path: string): string {
  if (path === '-') return 'standard input';
  return /PRIVATE KEY|^\s*\{|^(0x)?[0-9a-f]{64}$/i.test(path) ? 'a key given in place of a path' : path;
}

export function causeOf(error: unknown): string {
  const { errno } = error as NodeJS.ErrnoException;
  return getSystemErrorMap().get(errno ?? 0)?.[1] ?? messageOf(error);
}

export async function* readChunks(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* path === '-' ? process.stdin : createReadStream(path);
  } catch (error) {
    throw badInput(`Cannot read ${nameOf(path)}: ${causeOf(error)}.`);
  }
}

/** Reads a whole file and parses it. A refusal names the file. */
export async function readFile<T>(path: string, parse: (bytes: Buffer) => T): Promise<T> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of readChunks(path)) {
    size += chunk.length;
    if (size > FILE_BYTES) throw tooLarge(path);
    chunks.push(chunk);
  }
  return withFileName(path, () => parse(Buffer.concat(chunks)));
}

export function withFileName<T>(path: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw inFile(path, error);
  }
}

export function inFile(path: string, error: unknown): unknown {
  if (!(error instanceof RegistryError)) return error;
  return new RegistryError(error.code, `${nameOf(path)}: ${error.message}`, error.extra);
}

export function tooLarge(path: string): RegistryError {
  return new RegistryError('body_too_large', `${nameOf(path)} is larger than ${FILE_BYTES / 2 ** 20} MiB.`);
}

/** `read` checks the value, so that its refusal can name a line. */
export function readJson<T = unknown>(path: string, read?: (value: unknown) => T): Promise<T> {
  return readFile(path, (bytes) => parseJsonText(decodeText(bytes), read));
}

/** For a format that has no free text, in which anything stray is the cause of a refusal. */
export function readPlain<T>(path: string, parse: (text: string) => T): Promise<T> {
  return readFile(path, (bytes) => namingStrays(decodeText(bytes), parse));
}

export function readToken(path: string): Promise<string> {
  return readPlain(path, tokenIn);
}

export function tokenIn(text: string): string {
  if (text.trim() === '') throw badInput('There is no token in it: it is empty.');
  const stray = /(?<=\S)\s+\S|[^\s\w.=-]|\.\.\./.exec(text);
  if (!stray) return text.trim();
  const cause = 'A token is one line of letters, digits and "._-". Save only that, without quotes or breaks';
  const fault = strayIn(text) ?? { offset: stray.index, cause };
  throw errorAt(placeOf(text, fault.offset), fault.cause);
}
