/** Reading the members of a card that has not been checked yet. */
import { isObject, type JsonObject } from '../encoding/json.js';

/** Python's models and Protocol Buffers both write `default_input_modes` unless told otherwise. */
export function camelCased(object: JsonObject): JsonObject {
  const snakes = Object.keys(object).filter((name) => name.includes('_'));
  if (snakes.length === 0) return object;
  const camel = (name: string): string =>
    name.replace(/_([a-z]?)/g, (_match, letter: string) => letter.toUpperCase());
  return { ...Object.fromEntries(snakes.map((name) => [camel(name), object[name]])), ...object };
}

export function objectsIn(value: unknown): JsonObject[] {
  return Array.isArray(value) ? value.filter(isObject) : [];
}

/** Converts the objects of a list. Anything else stays, for the schema to refuse. */
export function eachObject(value: unknown, convert: (item: JsonObject) => unknown): unknown {
  return Array.isArray(value)
    ? value.map((item) => (isObject(item) ? convert(camelCased(item)) : item))
    : value;
}

export function mapMembers(object: JsonObject, convert: (member: unknown) => unknown): JsonObject {
  return Object.fromEntries(Object.entries(object).map(([name, member]) => [name, convert(member)]));
}
