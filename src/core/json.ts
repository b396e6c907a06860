import canonicalize from 'canonicalize';
import { messageOf, quote, RegistryError } from './errors.js';
import { LIMITS } from './limits.js';

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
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
  const text = canonicalize(value);
  if (text === undefined) throw invalid('There is no JSON value');
  return text;
}

/**
 * Parses I-JSON (RFC 7493). It refuses whatever two parsers could read differently, because a
 * signature over such text would vouch for two things.
 */
export function parseJson(input: string | Uint8Array, maxDepth: number = LIMITS.jsonDepth): unknown {
  const text = typeof input === 'string' ? input : decodeUtf8(input);
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    // The engine's message quotes the text, which may hold a secret. Keep only the position.
    const position = /position (\d+)/.exec(messageOf(error))?.[1];
    throw invalid(`The text is not valid JSON${position ? ` (at character ${position})` : ''}`);
  }
  refuseAmbiguity(text, maxDepth);
  return value;
}

const decoder = new TextDecoder('utf-8', { fatal: true });

function decodeUtf8(bytes: Uint8Array): string {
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
  for (let at = 0; at < text.length; at++) {
    const char = text[at] as string;
    if (char === '"') {
      const end = endOfString(text, at);
      lastString = readString(text.slice(at, end));
      at = end - 1;
    } else if (char === ':') {
      open[open.length - 1] = withKey(open[open.length - 1] ?? new Set(), lastString);
    } else if (char === '{' || char === '[') {
      if (open.push(undefined) > maxDepth) throw invalid(`The JSON nests deeper than ${maxDepth} levels`);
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
function endOfString(text: string, start: number): number {
  for (let end = text.indexOf('"', start + 1); ; end = text.indexOf('"', end + 1)) {
    let backslashes = 0;
    while (text[end - 1 - backslashes] === '\\') backslashes++;
    if (backslashes % 2 === 0) return end + 1;
  }
}

function readString(literal: string): string {
  const value: string = literal.includes('\\') ? JSON.parse(literal) : literal.slice(1, -1);
  if (!value.isWellFormed()) throw invalid('A string holds half of a surrogate pair');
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
  throw invalid(`The number ${quote(token, 30)} is too large to keep exactly; send it as a string`);
}

function withKey(keys: Set<string>, key: string): Set<string> {
  if (key === '__proto__') throw invalid('The key "__proto__" is not allowed');
  if (keys.has(key)) throw invalid(`The key ${quote(key)} appears twice in one object`);
  return keys.add(key);
}

function losesDigits(token: string): boolean {
  const value = Number(token);
  if (!Number.isFinite(value)) return true;
  return /^-?\d+$/.test(token) && !Number.isSafeInteger(value) && String(value) !== token;
}

function invalid(cause: string): RegistryError {
  return new RegistryError('invalid_json', `${cause}.`);
}
