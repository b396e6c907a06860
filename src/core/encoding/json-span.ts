/**
 * Someone else's JSON, as it was written. A proxy reads and edits a few members, and must pass the rest on byte
 * for byte: to parse it and write it again would round large numbers and drop repeated keys.
 */
import { messageOf, quote } from '../errors.js';
import { decodeUtf8, endOfString, isObject, parseJson, parseLeniently } from './json.js';

/** A member or an item, from just after the comma or bracket before it up to the one after it. */
interface SpanPart {
  from: number;
  to: number;
  key?: string;
  valueFrom: number;
}

export class JsonSpan {
  #parts: SpanPart[] | undefined;

  /** `value` is `source` as `JSON.parse` reads it, which takes the last of two keys and rounds numbers. */
  private constructor(
    readonly source: string,
    readonly value: unknown,
  ) {}

  /** Throws `invalid_json` unless it is JSON, in UTF-8. */
  static parse(input: string | Uint8Array): JsonSpan {
    const text = typeof input === 'string' ? input : decodeUtf8(input);
    return new JsonSpan(text.trim(), parseLeniently(text));
  }

  /** An object's keys in their order, with any repeats. */
  get keys(): string[] {
    return isObject(this.value) ? this.#split().map(({ key }) => key as string) : [];
  }

  /** An object's members. Of two with one key, it has the last. */
  get entries(): [string, JsonSpan][] {
    const { value } = this;
    if (!isObject(value)) return [];
    const parts = new Map(this.#split().map((part) => [part.key as string, part]));
    return [...parts].map(([key, part]) => [key, this.#child(part, value[key])]);
  }

  get items(): JsonSpan[] {
    const { value } = this;
    return Array.isArray(value) ? this.#split().map((part, at) => this.#child(part, value[at])) : [];
  }

  get(key: string): JsonSpan | undefined {
    const { value } = this;
    if (!isObject(value) || !Object.hasOwn(value, key)) return undefined;
    return this.#child(this.#split().findLast((part) => part.key === key) as SpanPart, value[key]);
  }

  /** An object's text with each of these members set to that JSON, or left out for undefined. It adds none. */
  with(changes: Readonly<Record<string, string | undefined>>): string {
    return this.#rewrite(({ key }, own) =>
      key !== undefined && Object.hasOwn(changes, key) ? changes[key] : own,
    );
  }

  /** A list's text with each item replaced by the JSON at its index, or left out for undefined. */
  withItems(items: readonly (string | undefined)[]): string {
    return this.#rewrite((_part, _own, at) => items[at]);
  }

  /** Why two parsers could read it differently, if they could. */
  whyAmbiguous(): string | undefined {
    try {
      return keysAlikeIn(parseJson(this.source));
    } catch (error) {
      return messageOf(error).replace(/\.$/, '');
    }
  }

  #child({ valueFrom, to }: SpanPart, value: unknown): JsonSpan {
    return new JsonSpan(this.source.slice(valueFrom, to).trim(), value);
  }

  #rewrite(replace: (part: SpanPart, own: string, at: number) => string | undefined): string {
    const { source } = this;
    const parts = this.#split();
    if (parts.length === 0) return source;
    const kept = parts.flatMap((part, at) => {
      const padded = source.slice(part.valueFrom, part.to);
      const own = padded.trim();
      const given = replace(part, own, at);
      if (given === undefined) return [];
      const start = part.valueFrom + padded.length - padded.trimStart().length;
      return source.slice(part.from, start) + given + source.slice(start + own.length, part.to);
    });
    return `${source[0]}${kept.join(',')}${source.at(-1)}`;
  }

  /** Finds the commas of this level alone. The text is already known to be JSON. */
  #split(): SpanPart[] {
    if (this.#parts) return this.#parts;
    const { source, value } = this;
    const parts: SpanPart[] = [];
    this.#parts = parts;
    if (typeof value !== 'object' || value === null || /^.\s*.$/.test(source)) return parts;
    let part: SpanPart = { from: 1, to: 0, key: undefined, valueFrom: 1 };
    for (let at = 1, depth = 0; at < source.length; at++) {
      const char = source[at];
      if (char === '"') at = endOfString(source, at) - 1;
      else if (char === '{' || char === '[') depth += 1;
      else if (depth > 0) depth -= char === '}' || char === ']' ? 1 : 0;
      else if (char === ':') {
        const literal = source.slice(part.from, at).trim();
        part.key = literal.includes('\\') ? JSON.parse(literal) : literal.slice(1, -1);
        part.valueFrom = at + 1;
      } else if (char === ',' || at === source.length - 1) {
        part.to = at;
        parts.push(part);
        part = { from: at + 1, to: 0, key: undefined, valueFrom: at + 1 };
      }
    }
    return parts;
  }
}

/** Go's decoder, for one, takes `path` and `Path` for one field. By way of upper case, so that `ſ` meets `s` as it does there. */
export function foldCase(text: string): string {
  return text.toUpperCase().toLowerCase();
}

/** The same for keys that some server takes for one another, such as `taskId`, `TaskID` and `task_id`. */
export function looseSpellingOf(key: string): string {
  return foldCase(key).replace(/[_-]/g, '');
}

function keysAlikeIn(value: unknown): string | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const folded = new Set<string>();
  for (const key of isObject(value) ? Object.keys(value) : []) {
    if (folded.has(foldCase(key))) return `The key ${quote(key)} differs from another only by case`;
    folded.add(foldCase(key));
  }
  for (const member of Object.values(value)) {
    const cause = keysAlikeIn(member);
    if (cause) return cause;
  }
  return undefined;
}
