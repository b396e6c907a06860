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
  type Scalar,
  visit,
} from 'yaml';
import { parseJson } from '../encoding/json.js';
import { messageOf, quote } from '../errors.js';
import { withPlainMargins } from './json-file.js';
import { errorAt } from './place.js';
import { looksLikeJson, parseYamlText } from './yaml-file.js';

export interface Located {
  value: unknown;
  /** The line of the member at `path`, or of the nearest one around it. */
  lineOf(path?: readonly string[]): number;
}

type LineAt = (offset?: number) => number;

/** Enough for a default that every entry shares, and far too few to blow a small file up. */
const MOST_ALIASES = 1000;

/** The items of a file: one, a list, a list under `listName`, or several documents of those. */
export function readItems(text: string, listName: string | null = 'agents'): Located[] {
  const plain = withPlainMargins(text);
  const lines = plain.split('\n');
  const [first = '', second = ''] = lines.map((line) => line.trim()).filter((line) => line !== '');
  if (/^\{.*\},?$/s.test(first) && second.startsWith('{')) {
    return lines.flatMap((line, index) => readDocuments(line, 'json', index + 1, listName));
  }
  // In YAML the space around a line has a meaning.
  return looksLikeJson(text)
    ? readDocuments(plain, 'json', 1, listName)
    : readDocuments(text, 'core', 1, listName);
}

function readDocuments(
  text: string,
  schema: 'json' | 'core',
  firstLine: number,
  listName: string | null,
): Located[] {
  const lineCounter = new LineCounter();
  const lineAt: LineAt = (offset = 0) => firstLine - 1 + Math.max(1, lineCounter.linePos(offset).line);
  const options = { schema, lineCounter, firstLine, merge: true, stringKeys: true, uniqueKeys: false };
  return parseYamlText(text, options).flatMap((document) => {
    refuseAmbiguity(document, schema, lineAt);
    return itemsOf(document, listName).map((item) => locate(item, document, lineAt));
  });
}

function refuseAmbiguity(document: Document, schema: 'json' | 'core', lineAt: LineAt): void {
  const anchors = new Set<string | undefined>();
  visit(document, (_place, node) => {
    if (!isNode(node)) return;
    const line = lineAt(node.range?.[0]);
    if (!isAlias(node)) anchors.add(node.anchor);
    else if (!anchors.has(node.source))
      throw errorAt(
        { line },
        'This alias has no anchor before it. Put a value that starts with "*" in quotes',
      );
    if (node.tag && node.tag !== 'tag:yaml.org,2002:str') throw errorAt({ line }, 'Remove the YAML tag');
    if (isScalar(node) && !readsAsWritten(node, schema)) {
      const source = quote(node.source ?? '');
      throw errorAt(
        { line },
        `${source} would be read as ${String(node.value)}. Put it in quotes to keep it as written`,
      );
    }
    if (!isMap(node)) return;
    const seen = new Set<string>();
    for (const { key } of node.items) {
      const name = String(isScalar(key) ? key.source : key).trim();
      const at = isNode(key) ? lineAt(key.range?.[0]) : line;
      if (schema === 'json' && !(isScalar(key) && key.type === 'QUOTE_DOUBLE')) {
        throw errorAt({ line: at }, 'Names go in double quotes in JSON');
      }
      if (seen.has(name))
        throw errorAt({ line: at }, `${quote(name)} appears twice. Keep one, or start a new entry`);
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

function itemsOf({ contents }: Document, listName: string | null): Node[] {
  const wrapped =
    listName !== null && isMap(contents) && contents.items.length === 1
      ? contents.get(listName, true)
      : undefined;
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
    throw errorAt({ line: lineOf() }, messageOf(error).split('\n')[0] ?? '');
  }
}
