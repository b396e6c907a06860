/** The three files of an audit: an export, a checkpoint and evidence. */
import { decodeText } from '../../core/encoding/bytes.js';
import { isObject, parseJson } from '../../core/encoding/json.js';
import { readLines } from '../../core/encoding/lines.js';
import { messageOf } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { parseNote } from '../../core/log/checkpoint.js';
import { badInput } from '../exit.js';
import { FILE_BYTES, nameOf, readChunks, readFile, tooLarge, withFileName } from '../input.js';

export function readCheckpoint(path: string): Promise<string> {
  return readFile(path, (bytes) => {
    // The signature covers the name, the size and the hash, so tidying the space around them is safe.
    const [org, size, root, ...signatures] = unwrapped(decodeText(bytes).trim())
      .split('\n')
      .map((line) => line.trim().replace(/\s+/g, ' '))
      .filter((line) => line !== '');
    const text = [org, size, root, '', ...signatures, ''].join('\n');
    try {
      parseNote(text);
    } catch (error) {
      throw badInput(`${messageOf(error)} Save one with \`agent-registry audit checkpoint\`, as UTF-8.`);
    }
    return text;
  });
}

/** `audit checkpoint --json` wraps the note in an object. */
function unwrapped(text: string): string {
  const value = text.startsWith('{') ? parseJson(text) : undefined;
  return isObject(value) && typeof value.checkpoint === 'string' ? value.checkpoint : text;
}

/** Tells an export from evidence by its first line, so that standard input is read only once. */
export async function openAuditFile(
  path: string,
): Promise<{ lines: AsyncIterable<string> } | { evidence: unknown }> {
  const rest = readLines(readChunks(path), LIMITS.entryBytes);
  let first = await rest.next();
  while (!first.done && first.value.trim() === '') first = await rest.next();
  let text = first.value ?? '';
  if (/^\s*(\[|```|\/\/|#)|\}\r\{/.test(text)) {
    throw badInput(
      `${nameOf(path)} is not JSON Lines. An export has one entry on each line, and nothing else.`,
    );
  }
  const isEvidence = /^\s*\{\s*$|"earlier"\s*:/.test(text) && !text.includes('"previous_hash"');
  if (!isEvidence) return { lines: prepend(text, rest) };

  for await (const line of rest) {
    text += `\n${line}`;
    if (/^\s*"previous_hash"/.test(line)) {
      throw badInput(`${nameOf(path)} has an entry spread over lines. Put each on one, as \`jq -c .\` does.`);
    }
    if (text.length > FILE_BYTES) throw tooLarge(path);
  }
  return { evidence: withFileName(path, () => parseJson(text.trim())) };
}

async function* prepend(first: string, rest: AsyncIterable<string>): AsyncGenerator<string> {
  yield first;
  yield* rest;
}
