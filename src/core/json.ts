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

const TOKEN = /("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}[\]]|-?\d[\d.eE+-]*/g;

/** Walks text that is already known to be JSON. */
function refuseAmbiguity(text: string, maxDepth: number): void {
  const open: Set<string>[] = [];
  for (const [token, literal, colon] of text.matchAll(TOKEN)) {
    if (literal !== undefined) {
      const value: string = literal.includes('\\') ? JSON.parse(literal) : literal.slice(1, -1);
      if (!value.isWellFormed()) throw invalid('A string holds half of a surrogate pair');
      if (colon) addKey(open.at(-1), value);
    } else if (token === '{' || token === '[') {
      if (open.push(new Set()) > maxDepth) throw invalid(`The JSON nests deeper than ${maxDepth} levels`);
    } else if (token === '}' || token === ']') {
      open.pop();
    } else if (losesDigits(token)) {
      throw invalid(`The number ${quote(token, 30)} is too large to keep exactly; send it as a string`);
    }
  }
}

function addKey(keys: Set<string> | undefined, key: string): void {
  if (key === '__proto__') throw invalid('The key "__proto__" is not allowed');
  if (keys?.has(key)) throw invalid(`The key ${quote(key)} appears twice in one object`);
  keys?.add(key);
}

function losesDigits(token: string): boolean {
  const value = Number(token);
  if (!Number.isFinite(value)) return true;
  return /^-?\d+$/.test(token) && !Number.isSafeInteger(value) && String(value) !== token;
}

function invalid(cause: string): RegistryError {
  return new RegistryError('invalid_json', `${cause}.`);
}
