import canonicalize from 'canonicalize';
import { messageOf, quote, RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function withoutUndefined<T extends object>(fields: T): Partial<T> {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as Partial<T>;
}

/** A `T` that is already written as JSON. */
export class JsonText<T> {
  constructor(readonly text: string) {}

  toJSON(): T {
    return JSON.parse(this.text);
  }
}

/** RFC 8785: the one spelling of a value that gets hashed or signed. */
export function canonicalJson(value: unknown): string {
  const depth = 2 * LIMITS.jsonDepth;
  const sorted = isInOrder(value, depth) ? value : inOrder(value, depth);
  const text = sorted === IRREGULAR ? canonicalize(value) : JSON.stringify(sorted);
  if (text === undefined) throw invalid('There is no JSON value');
  return text;
}

/** Whether two values have one canonical spelling. */
export function sameJson(a: unknown, b: unknown): boolean {
  return canonicalJson(a) === canonicalJson(b);
}

/** Whether `JSON.stringify` writes the canonical spelling of the value as it stands. */
function isInOrder(value: unknown, depthLeft: number): boolean {
  if (typeof value === 'number') return Number.isFinite(value);
  if (typeof value !== 'object' || value === null) return typeof value !== 'function';
  if (depthLeft === 0 || 'toJSON' in value) return false;
  if (Array.isArray(value)) return value.every((item) => isInOrder(item, depthLeft - 1));
  let previous = '';
  for (const key in value) {
    if (key < previous || !isInOrder((value as JsonObject)[key], depthLeft - 1)) return false;
    previous = key;
  }
  return Object.getPrototypeOf(value) === Object.prototype;
}

const IRREGULAR = Symbol('irregular');

/**
 * Returns a copy with its keys sorted, which `JSON.stringify` writes two to four times as fast as the library.
 * A value that it would write differently, such as an object with numbers for keys, is left to the library.
 */
function inOrder(value: unknown, depthLeft: number): unknown {
  if (typeof value === 'number') return Number.isFinite(value) ? value : IRREGULAR;
  if (typeof value === 'function') return IRREGULAR;
  if (typeof value !== 'object' || value === null) return value;
  if (depthLeft === 0 || 'toJSON' in value) return IRREGULAR;
  if (Array.isArray(value)) {
    const items = value.map((item) => inOrder(item, depthLeft - 1));
    return items.includes(IRREGULAR) ? IRREGULAR : items;
  }
  const copy: JsonObject = {};
  for (const key of Object.keys(value).sort()) {
    const member = inOrder((value as JsonObject)[key], depthLeft - 1);
    if (member === IRREGULAR || key === '__proto__' || isDigit(key.charAt(0))) return IRREGULAR;
    copy[key] = member;
  }
  return copy;
}

/** In the units of `weightOf`: a parsed object or list takes about 48 bytes, and a slot in one up to 16. */
const CONTAINER_WEIGHT = 24;
const ITEM_WEIGHT = 8;

/**
 * What JSON costs to parse, hold and write, as the bytes of ordinary JSON that cost as much. That is its
 * length, unless it is mostly structure: `[{},{}]` takes ten times the room and the time of text.
 */
export function weightOf(json: string): number {
  const containers = countIn(json, '{') + countIn(json, '[');
  return Math.max(json.length, CONTAINER_WEIGHT * containers + ITEM_WEIGHT * countIn(json, ','));
}

function countIn(text: string, char: string): number {
  let count = 0;
  for (let at = text.indexOf(char); at >= 0; at = text.indexOf(char, at + 1)) count++;
  return count;
}

/**
 * Parses I-JSON (RFC 7493). It refuses whatever two parsers could read differently, because a
 * signature over such text would vouch for two things.
 */
export function parseJson(input: string | Uint8Array, maxDepth: number = LIMITS.jsonDepth): unknown {
  const text = typeof input === 'string' ? input : decodeUtf8(input);
  const value = parseLeniently(text);
  refuseAmbiguity(text, maxDepth);
  return value;
}

/** The same for a large text, of which each step is a turn's work. `pause` is awaited after each. */
export async function parseJsonInSteps(bytes: Uint8Array, pause: () => Promise<void>): Promise<unknown> {
  const text = decodeUtf8(bytes);
  const value = parseLeniently(text);
  await pause();
  refuseAmbiguity(text, LIMITS.jsonDepth);
  await pause();
  return value;
}

export function parseLeniently(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    // The engine's message quotes the text, which may hold a secret. Keep only the position.
    const position = /position (\d+)/.exec(messageOf(error))?.[1];
    throw invalid(`The text is not valid JSON${position ? ` (at character ${position})` : ''}`);
  }
}

const decoder = new TextDecoder('utf-8', { fatal: true });

export function decodeUtf8(bytes: Uint8Array): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw invalid('The text is not UTF-8');
  }
}

/** Whole numbers of up to 15 digits are exact, and a number needs an exponent or 309 digits to overflow. */
const SAFE_DIGITS = 15;

/** Walks text that is already known to be JSON. By hand, since a regex allocates a match for each token. */
function refuseAmbiguity(text: string, maxDepth: number): void {
  // The keys of each open object. Most containers have none, so a set is made at the first.
  const open: (Set<string> | undefined)[] = [];
  let lastString = '';
  let lastStringAt = 0;
  for (let at = 0; at < text.length; at++) {
    const char = text[at] as string;
    if (char === '"') {
      const end = endOfString(text, at);
      lastString = readString(text.slice(at, end), at);
      lastStringAt = at;
      at = end - 1;
    } else if (char === ':') {
      open[open.length - 1] = withKey(open[open.length - 1] ?? new Set(), lastString, lastStringAt);
    } else if (char === '{' || char === '[') {
      if (open.push(undefined) > maxDepth) throw invalid(`The JSON nests deeper than ${maxDepth} levels`, at);
    } else if (char === '}' || char === ']') {
      open.pop();
    } else if (char === '-' || isDigit(char)) {
      at = skipNumber(text, at) - 1;
    }
  }
}

function isDigit(char: string): boolean {
  return char >= '0' && char <= '9';
}

/** The position after the first quote that follows an even number of backslashes. */
export function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); ; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return end + 1;
  }
}

function readString(literal: string, offset: number): string {
  const value: string = literal.includes('\\') ? JSON.parse(literal) : literal.slice(1, -1);
  if (!value.isWellFormed()) throw invalid('A string holds half of a surrogate pair', offset);
  return value;
}

/** Returns the position after the number, if it can be kept exactly. */
function skipNumber(text: string, start: number): number {
  let end = start + 1;
  let hasExponent = false;
  for (; end < text.length; end++) {
    const char = text[end] as string;
    if (char === 'e' || char === 'E') hasExponent = true;
    else if (!isDigit(char) && char !== '.' && char !== '+' && char !== '-') break;
  }
  if (!hasExponent && end - start <= SAFE_DIGITS) return end;
  const token = text.slice(start, end);
  if (!losesDigits(token)) return end;
  throw invalid(`The number ${quote(token, 30)} is too large to keep exactly; send it as a string`, start);
}

function withKey(keys: Set<string>, key: string, offset: number): Set<string> {
  if (key === '__proto__') throw invalid('The key "__proto__" is not allowed', offset);
  if (keys.has(key)) throw invalid(`The key ${quote(key)} appears twice in one object`, offset);
  return keys.add(key);
}

function losesDigits(token: string): boolean {
  const value = Number(token);
  if (!Number.isFinite(value)) return true;
  return /^-?\d+$/.test(token) && !Number.isSafeInteger(value) && String(value) !== token;
}

function invalid(cause: string, offset?: number): RegistryError {
  return new RegistryError('invalid_json', `${cause}.`, offset === undefined ? {} : { offset });
}
