/** Reads YAML, JSON or JSON Lines into values that remember their lines. What could be read two ways is refused. */
import {
  type Document,
  isAlias,
  isMap,
  isNode,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseAllDocuments,
  type Scalar,
  visit,
} from 'yaml';
import { parseJson } from '../../core/encoding/json.js';
import { messageOf, quote, RegistryError } from '../../core/errors.js';

export interface Located {
  value: unknown;
  /** The line of the member at `path`, or of the nearest one around it. */
  lineOf(path?: readonly string[]): number;
}

type LineAt = (offset?: number) => number;

/** Enough for a default that every entry shares, and far too few to blow a small file up. */
const MOST_ALIASES = 1000;

/** A space that YAML takes for a letter, in the indentation or after a name, where it would move a field. */
const NON_ASCII_SPACE = /^ *(-|[\w-]+:)?(?! )\p{Zs}+\S/u;

export function errorAtLine(line: number, cause: string): RegistryError {
  return new RegistryError('invalid_request', `Line ${line}: ${cause.replace(/\.?$/, '.')}`, { line });
}

/** The items of a file: one, a list, a list under `agents`, or several documents of those. */
export function readItems(text: string): Located[] {
  const lines = text.split('\n').map((line) => line.trim());
  const [first = '', second = ''] = lines.filter((line) => line !== '');
  if (/^(```|\/\/)/.test(first))
    throw errorAtLine(lines.indexOf(first) + 1, 'Remove the Markdown fence or the comment');
  if (/^\{.*\}$/s.test(first) && second.startsWith('{')) {
    return lines.flatMap((line, index) => readDocuments(line, 'json', index));
  }
  // No JSON string spans lines, so the space around them can go. In YAML it has a meaning.
  if (/^\s*[[{][\s{]*"/.test(text)) return readDocuments(lines.join('\n'), 'json', 0);
  const pasted = text.split('\n').findIndex((line) => NON_ASCII_SPACE.test(line));
  if (pasted >= 0) throw errorAtLine(pasted + 1, 'Replace the no-break space with an ordinary one');
  return readDocuments(text, 'core', 0);
}

function readDocuments(text: string, schema: 'json' | 'core', linesBefore: number): Located[] {
  const lineCounter = new LineCounter();
  const lineAt: LineAt = (offset = 0) => linesBefore + Math.max(1, lineCounter.linePos(offset).line);
  const options = {
    schema,
    lineCounter,
    merge: true,
    prettyErrors: false,
    stringKeys: true,
    uniqueKeys: false,
  };
  return parseAllDocuments(text, options).flatMap((document) => {
    const [fault] = [...document.errors, ...document.warnings];
    if (fault) {
      // The rest of the message may quote the file, which could be a private key given by mistake.
      const cause = fault.message.replace(/[:"].*/s, '').trim();
      throw errorAtLine(
        lineAt(fault.pos[0]),
        `This is not valid ${schema === 'json' ? 'JSON' : 'YAML'} (${cause})`,
      );
    }
    refuseAmbiguity(document, schema, lineAt);
    return itemsOf(document).map((item) => locate(item, document, lineAt));
  });
}

function refuseAmbiguity(document: Document, schema: 'json' | 'core', lineAt: LineAt): void {
  visit(document, (_place, node) => {
    if (!isNode(node)) return;
    const line = lineAt(node.range?.[0]);
    if (node.tag && node.tag !== 'tag:yaml.org,2002:str') throw errorAtLine(line, 'Remove the YAML tag');
    if (isScalar(node) && !readsAsWritten(node, schema)) {
      const source = quote(node.source ?? '');
      throw errorAtLine(
        line,
        `${source} would be read as ${String(node.value)}. Put it in quotes to keep it as written`,
      );
    }
    if (!isMap(node)) return;
    const seen = new Set<string>();
    for (const { key } of node.items) {
      const name = String(isScalar(key) ? key.source : key).trim();
      const at = isNode(key) ? lineAt(key.range?.[0]) : line;
      // The YAML parser would take a `//` comment for part of the name that follows it.
      if (schema === 'json' && !(isScalar(key) && key.type === 'QUOTE_DOUBLE')) {
        throw errorAtLine(
          at,
          'This is not valid JSON (names go in double quotes, and there are no comments)',
        );
      }
      if (seen.has(name))
        throw errorAtLine(at, `${quote(name)} appears twice. Keep one, or start a new entry`);
      seen.add(name);
    }
  });
}

function readsAsWritten({ value, source = '' }: Scalar, schema: 'json' | 'core'): boolean {
  if (typeof value === 'string' || typeof value === 'symbol' || value === null) return true;
  if (String(value) === source.toLowerCase()) return true;
  // In JSON, 1.10 can only be a number. In YAML it is as likely to be a version.
  return schema === 'json' && /[.e]/i.test(source) && Number.isFinite(value);
}

function itemsOf({ contents }: Document): Node[] {
  const wrapped = isMap(contents) && contents.items.length === 1 ? contents.get('agents', true) : undefined;
  const list = wrapped ?? contents;
  if (isSeq(list)) return list.items.filter(isNode);
  return !isNode(list) || (isScalar(list) && list.value === null) ? [] : [list];
}

function locate(item: Node, document: Document, lineAt: LineAt): Located {
  const lineOf = (path: readonly string[] = []): number => {
    let node: unknown = item;
    let offset = item.range?.[0];
    for (const step of path) {
      const parent = isAlias(node) ? node.resolve(document) : node;
      const pair = isMap(parent) ? parent.items.find(({ key }) => String(key).trim() === step) : undefined;
      node = isSeq(parent) ? parent.items[Number(step)] : pair?.value;
      const marker = pair?.key ?? node;
      if (isNode(marker)) offset = marker.range?.[0];
    }
    return lineAt(offset);
  };
  try {
    // Through JSON, so that the value obeys every rule that the node applies to a request.
    return { value: parseJson(JSON.stringify(item.toJS(document, { maxAliasCount: MOST_ALIASES }))), lineOf };
  } catch (error) {
    throw errorAtLine(lineOf(), messageOf(error).split('\n')[0] ?? '');
  }
}
