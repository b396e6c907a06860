/** The files of an audit: an export, a checkpoint and evidence. */
import { statSync } from 'node:fs';
import { isObject } from '../../core/encoding/json.js';
import { readLines } from '../../core/encoding/lines.js';
import { hasCode, messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { parseNote } from '../../core/log/checkpoint.js';
import { type SliceStart, sliceStartOf } from '../../core/log/slice.js';
import { parseJsonText, withPlainMargins } from '../../core/text/json-file.js';
import { jsonFaultIn } from '../../core/text/json-syntax.js';
import { errorAt, placeOf } from '../../core/text/place.js';
import { parseLine } from '../../log/look-ahead.js';
import { badInput } from '../exit.js';
import { FILE_BYTES, inFile, nameOf, readChunks, readPlain, tooLarge, withFileName } from '../input.js';
import { refuseOtherKinds } from './kinds.js';

const CR_ALONE = 'The lines end with CR alone. Save the file with LF or CRLF';

export function readCheckpoint(path: string): Promise<string> {
  return readPlain(path, (given) => {
    // The signature covers the name, the size and the hash, so tidying the space around them is safe.
    const [org, size, root, ...signatures] = unwrapped(given)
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
  const value = text.trimStart().startsWith('{') ? parseJsonText(text) : undefined;
  return isObject(value) && typeof value.checkpoint === 'string' ? value.checkpoint : text;
}

export interface Export {
  lines: AsyncIterable<string>;
  /** Set if it does not start at entry 0. */
  slice: SliceStart | undefined;
  /** Adds the line to the refusal of an entry. */
  locate(error: unknown, line: { text: string; index: number }): unknown;
  /** From 0 to 1, unless it is a pipe. */
  shareRead(): number | undefined;
}

/** Tells an export from evidence by its first line, so that standard input is read only once. */
export async function openAuditFile(path: string): Promise<Export | { evidence: unknown }> {
  const last = { text: '', line: 0 };
  const read = { bytes: 0 };
  const rest = linesOf(path, last, read);
  let first = await rest.next();
  while (!first.done && first.value.trim() === '') first = await rest.next();
  const { text: start, line } = last;
  if (start.includes('}\r{')) throw inFile(path, errorAt({ line }, CR_ALONE));
  if (/^\s*\[/.test(start)) {
    const cause = 'This is not JSON Lines. An export has one entry on each line, and nothing else';
    throw inFile(path, errorAt({ line }, cause));
  }
  if (/^\s*(```|\/\/|#)/.test(start)) throw inFile(path, syntaxError(last, 'invalid_request'));
  const requireKind = (json: string): void =>
    withFileName(path, () => refuseOtherKinds(parseLine(json, 0).value, 'export', 'evidence'));
  requireKind(start);
  const isEvidence = /^\s*\{\s*$|"earlier"\s*:/.test(start) && !start.includes('"previous_hash"');
  if (!isEvidence) {
    const locate = (error: unknown, { text, index }: { text: string; index: number }): unknown => {
      if (!hasCode(error, 'invalid_log') || error.extra.seq === undefined) return error;
      const syntax = syntaxError({ text, line: line + index }, error.code);
      const detail = syntax ? `Entry ${error.extra.seq} is bad. ${syntax.message}` : error.message;
      return new RegistryError(error.code, detail, { ...error.extra, line: line + index, ...syntax?.extra });
    };
    const size = path === '-' ? 0 : statSync(path).size;
    return {
      lines: prepend(start, rest),
      slice: sliceStartOf(parseLine(start, 0).value),
      locate,
      shareRead: () => (size > 0 ? read.bytes / size : undefined),
    };
  }

  let text = '\n'.repeat(line - 1) + start;
  let hasEntry = false;
  for await (const next of rest) {
    text += `\n${next}`;
    hasEntry ||= /^\s*"previous_hash"/.test(next);
    if (text.length > FILE_BYTES) break;
  }
  // A receipt holds an entry too.
  requireKind(text);
  if (hasEntry)
    throw inFile(
      path,
      errorAt({ line }, 'This entry is spread over lines. Put each on one, as `jq -c .` does'),
    );
  if (text.length > FILE_BYTES) throw tooLarge(path);
  return { evidence: withFileName(path, () => parseJsonText(text)) };
}

/** The value on each line that is not blank. */
export async function* jsonLinesOf(path: string): AsyncGenerator<{ value: unknown; line: number }> {
  const last = { text: '', line: 0 };
  for await (const text of linesOf(path, last, { bytes: 0 })) {
    if (text.trim() === '') continue;
    const { value, fault } = parseLine(text, 0);
    if (fault !== undefined || Array.isArray(value)) throw inFile(path, whyNotOneValue(last, fault));
    yield { value, line: last.line };
  }
}

function whyNotOneValue({ text, line }: NumberedLine, fault: string | undefined): RegistryError {
  if (text.includes('}\r{')) return errorAt({ line }, CR_ALONE);
  if (/^\s*(\[|\{\s*$)/.test(text))
    return errorAt(
      { line },
      'This is not JSON Lines. Put each object on a line of its own, as `jq -c .` does',
    );
  return syntaxError({ text, line }, 'invalid_log') ?? errorAt({ line }, fault ?? '', 'invalid_log');
}

interface NumberedLine {
  text: string;
  line: number;
}

function syntaxError({ text, line }: NumberedLine, code: RegistryError['code']): RegistryError | undefined {
  const fault = jsonFaultIn(withPlainMargins(text));
  return fault && errorAt(placeOf(text, fault.offset, line), fault.cause, code);
}

/** Records each line that it yields in `last`, and empties `last.text` at the end of the file. */
async function* linesOf(path: string, last: NumberedLine, read: { bytes: number }): AsyncGenerator<string> {
  async function* chunks(): AsyncGenerator<Uint8Array> {
    for await (const chunk of readChunks(path)) {
      read.bytes += chunk.length;
      yield chunk;
    }
  }
  try {
    for await (const text of readLines(chunks(), LIMITS.entryBytes)) {
      Object.assign(last, { text, line: last.line + 1 });
      yield text;
    }
    last.text = '';
  } catch (error) {
    throw messageOf(error).includes(`${nameOf(path)}: `) ? error : inFile(path, error);
  }
}

async function* prepend(first: string, rest: AsyncIterable<string>): AsyncGenerator<string> {
  yield first;
  yield* rest;
}
