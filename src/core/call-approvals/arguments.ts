/** A held call's arguments stay JSON text from the guard to the approver, since parsing would round a large number. */

import { utf8 } from '../encoding/bytes.js';
import { isObject } from '../encoding/json.js';
import { JsonSpan } from '../encoding/json-span.js';
import { quote, RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { revealed } from '../text/printable.js';

/**
 * Gives one text for all spellings of an object: keys in order, no spaces, and numbers as they were written.
 * It throws for an object that an approver could not be shown whole, or that a server could read in another way.
 */
export function canonicalArguments(json: string): string {
  if (utf8(json).length > LIMITS.approvalArgumentsBytes)
    throw cannotShow(`are over ${LIMITS.approvalArgumentsBytes / 1024} KiB`);
  const span = JsonSpan.parse(json);
  if (!isObject(span.value)) throw cannotShow('are not an object');
  return canonical(span, 1);
}

function canonical(span: JsonSpan, depth: number): string {
  const { value, keys } = span;
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) return span.source;
  if (depth > LIMITS.jsonDepth) throw cannotShow(`are nested more than ${LIMITS.jsonDepth} deep`);
  if (Array.isArray(value)) return `[${span.items.map((item) => canonical(item, depth + 1)).join()}]`;
  const repeated = keys.toSorted().find((key, at, sorted) => key === sorted[at + 1]);
  if (repeated !== undefined) throw cannotShow(`have the key ${quote(repeated)} twice in one object`);
  const members = span.entries.map(
    ([key, member]) => `${JSON.stringify(key)}:${canonical(member, depth + 1)}`,
  );
  return `{${members.sort().join()}}`;
}

function cannotShow(fault: string): RegistryError {
  return new RegistryError(
    'invalid_request',
    `This call needs a person's approval, but its arguments cannot be shown to one: they ${fault}.`,
    { why: 'cannot_be_shown' },
  );
}

/**
 * Each argument as an approver reads it. Text keeps its quotes and escapes, so that no value can pass for the
 * end of one argument and the start of another, and every invisible character is written out.
 */
export function shownArguments(json: string): { name: string; value: string }[] {
  return JsonSpan.parse(json).entries.map(([key, member]) => ({
    name: /^[\w.-]+$/.test(key) ? key : revealed(JSON.stringify(key)),
    value: revealed(canonical(member, 1)),
  }));
}
