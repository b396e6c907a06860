/** How one version of a record differs from another, for a person to read. */
import { canonicalJson, isObject } from '../../core/encoding/json.js';

export interface Difference {
  field: string;
  removed: string[];
  added: string[];
}

type RecordFields = Record<string, unknown>;

function textsOf(value: unknown): string[] {
  if (value === undefined || value === null) return [];
  if (typeof value === 'string') return [value];
  const isWords = Array.isArray(value) && value.every((item) => typeof item === 'string');
  return isWords ? [...new Set(value)] : [canonicalJson(value)];
}

/** A list of words is compared as a set, and an object member by member. */
export function differences(before: RecordFields, after: RecordFields, prefix = ''): Difference[] {
  return [...new Set([...Object.keys(before), ...Object.keys(after)])].flatMap((name) => {
    const [was, is] = [before, after].map((fields) =>
      Object.hasOwn(fields, name) ? fields[name] : undefined,
    );
    const field = prefix + name;
    if (isObject(was) && isObject(is)) return differences(was, is, `${field}.`);
    const [old, fresh] = [textsOf(was), textsOf(is)];
    const removed = old.filter((text) => !fresh.includes(text));
    const added = fresh.filter((text) => !old.includes(text));
    return removed.length + added.length > 0 ? [{ field, removed, added }] : [];
  });
}
