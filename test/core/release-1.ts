/** Release 1's plain versions of what has since been made quicker. Their output is stored or signed, so it binds. */

import { isObject } from '../../src/core/encoding/json.js';
import { quote } from '../../src/core/errors.js';

export function wordsOf({ agent_id, owner, tags, capabilities, metadata, tools, models }) {
  const rest = Object.keys(metadata)
    .sort()
    .map((name) => metadata[name]);
  const sources = [
    agent_id,
    owner,
    metadata.description,
    ...tags,
    ...capabilities,
    ...tools,
    ...models,
    ...rest,
  ];
  const words = sources
    .filter((text) => typeof text === 'string')
    .join(' ')
    .normalize('NFKC')
    .toLowerCase()
    .match(/[\p{L}\p{M}\p{N}]{1,64}/gu);
  return [...new Set(words)].slice(0, 256);
}

export const covers = (grant: string, wanted: string) =>
  grant.endsWith('*') ? wanted.startsWith(grant.slice(0, -1)) : grant === wanted;

export function intersect(held: string[], allowed: string[]) {
  const both = held.flatMap((capability) =>
    allowed.some((pattern) => covers(pattern, capability))
      ? [capability]
      : allowed.filter((pattern) => covers(capability, pattern)),
  );
  return [...new Set(both)];
}

/** Why valid JSON is refused, if it is. */
export function ambiguityIn(text: string, maxDepth: number) {
  const open: Set<string>[] = [];
  const tokens = text.matchAll(/("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}[\]]|-?\d[\d.eE+-]*/g);
  for (const [token, literal, colon] of tokens) {
    if (literal !== undefined) {
      const value = JSON.parse(literal);
      if (!value.isWellFormed()) return 'A string holds half of a surrogate pair.';
      if (!colon) continue;
      if (value === '__proto__') return 'The key "__proto__" is not allowed.';
      if (open.at(-1).has(value)) return `The key ${quote(value)} appears twice in one object.`;
      open.at(-1).add(value);
    } else if (token === '{' || token === '[') {
      if (open.push(new Set()) > maxDepth) return `The JSON nests deeper than ${maxDepth} levels.`;
    } else if (token === '}' || token === ']') {
      open.pop();
    } else {
      const value = Number(token);
      const isRounded = /^-?\d+$/.test(token) && !Number.isSafeInteger(value) && String(value) !== token;
      if (isRounded || !Number.isFinite(value))
        return `The number ${quote(token, 30)} is too large to keep exactly; send it as a string.`;
    }
  }
  return undefined;
}

export function pythonSpellings(message: object) {
  let wholes = 0;
  const spell = (isFloat: (index: number) => boolean) => {
    wholes = 0;
    const write = (value: unknown): string => {
      if (typeof value === 'string')
        return JSON.stringify(value).replace(
          /[^ -~]/g,
          (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
        );
      if (Object.is(value, -0)) return '-0.0';
      if (typeof value === 'number')
        return /^-?\d+$/.test(String(value)) && !isFloat(wholes++) ? String(value) : floatOf(value);
      if (Array.isArray(value)) return `[${value.map(write).join(', ')}]`;
      if (!isObject(value)) return JSON.stringify(value);
      const members = Object.keys(value)
        .sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
        .map((name) => {
          const isInt = value === message && name === 'timestamp' && Number.isSafeInteger(value[name]);
          return `${write(name)}: ${isInt ? String(value[name]) : write(value[name])}`;
        });
      return `{${members.join(', ')}}`;
    };
    return write(message);
  };
  const asInts = spell(() => false);
  if (wholes > 4) return [asInts, spell(() => true)];
  return Array.from({ length: 2 ** wholes }, (_, mix) => spell((index) => ((mix >> index) & 1) === 1));
}

function floatOf(value: number) {
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e16))
    return value.toExponential().replace(/(?<=e[+-])\d$/, '0$&');
  return Number.isInteger(value) ? `${value}.0` : String(value);
}
