/** Reading the files that a user names. `-` is standard input. */
import { createReadStream } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { decodeText } from '../core/encoding/bytes.js';
import { parseJson } from '../core/encoding/json.js';
import { messageOf, RegistryError } from '../core/errors.js';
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
    if (!(error instanceof RegistryError)) throw error;
    throw new RegistryError(error.code, `${nameOf(path)}: ${error.message}`, error.extra);
  }
}

export function tooLarge(path: string): RegistryError {
  return new RegistryError('body_too_large', `${nameOf(path)} is larger than ${FILE_BYTES / 2 ** 20} MiB.`);
}

export function readJson(path: string): Promise<unknown> {
  return readFile(path, (bytes) => parseJson(decodeText(bytes).trim()));
}

export function readCertificates(path: string): Promise<string> {
  return readFile(path, (bytes) => {
    const text = decodeText(bytes);
    if (text.includes('-----BEGIN CERTIFICATE-----')) return text;
    throw badInput('There is no PEM certificate in it.');
  });
}

export async function readTls(
  cert: string | undefined,
  key: string | undefined,
): Promise<{ cert: string; key: string } | undefined> {
  if (cert === undefined && key === undefined) return undefined;
  if (cert === undefined || key === undefined) throw badInput('Give --tls-cert and --tls-key together.');
  return { cert: await readCertificates(cert), key: await readFile(key, decodeText) };
}
