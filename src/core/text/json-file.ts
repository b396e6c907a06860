/** JSON that a person wrote or pasted. A refusal names the cause and the place. */
import { parseJson } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import { jsonFaultIn, offsetInJson } from './json-syntax.js';
import { errorAt, placeOf } from './place.js';

/** `read` checks the value. If its refusal names a `field`, that gets its place too. */
export function parseJsonText<T = unknown>(given: string, read = (value: unknown): T => value as T): T {
  const text = withPlainMargins(given);
  try {
    return read(parseJson(text));
  } catch (error) {
    if (!(error instanceof RegistryError)) throw error;
    const fault = jsonFaultIn(text);
    if (fault) throw errorAt(placeOf(text, fault.offset), fault.cause, 'invalid_json');
    const { offset, ...extra } = error.extra;
    const at = typeof extra.field === 'string' ? offsetInJson(text, extra.field.split('.')) : offset;
    throw typeof at === 'number' ? errorAt(placeOf(text, at), error.message, error.code, extra) : error;
  }
}

/** No JSON string spans lines, so any kind of space around a line can go. Columns stay as they were. */
export function withPlainMargins(text: string): string {
  return text
    .split('\n')
    .map((line) => line.trimEnd().replace(/^\s+/, (indent) => ' '.repeat(indent.length)))
    .join('\n');
}
