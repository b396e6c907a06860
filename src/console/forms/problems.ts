/** Finds the field that an error is about, and words the error for the page. */

import { type ErrorCode, hasCode, messageOf, quote, RegistryError } from '../../core/errors.js';
import { wordFor } from '../../core/remedies.js';
import { capitalised } from '../parts/names.js';

export { atField } from '../../core/errors.js';

export interface FormProblem {
  /** The name of the field at which it stands. Without one, it stands by the buttons. */
  field?: string;
  text: string;
}

/** The fields that these errors are about, when they name none. */
const FIELDS_BY_CODE: Partial<Record<ErrorCode, string[]>> = {
  invalid_key: ['public_key', 'new_public_key'],
  key_in_use: ['public_key', 'new_public_key'],
  agent_exists: ['agent_id'],
  already_exists: ['id', 'name'],
  agent_not_found: ['to'],
  peer_not_found: ['to'],
};

/** Whether the request may have been carried out although it failed. */
export function isUnanswered(error: unknown): boolean {
  return hasCode(error, 'unreachable', 'outcome_unknown');
}

/** For an error that has no field to stand at, such as a filter's. It names the field in words. */
export function inPageWords(detail: string): string {
  return wordFor('console', detail).replace(/^"([a-z_]+)[\w.]*": /, (_path, name: string) => {
    return `${capitalised(name.replace(/_id$/, '').replaceAll('_', ' '))}: `;
  });
}

/** The path itself, or else the nearest field around it, or else the first within it. */
function fieldAt(path: string, names: string[]): string | undefined {
  for (let steps = path.split('.'); steps.length > 0; steps = steps.slice(0, -1)) {
    const around = steps.join('.');
    const found = names.includes(around) ? around : names.find((name) => name.startsWith(`${around}.`));
    if (found) return found;
  }
}

function pathsOf({ code, extra }: RegistryError): string[] {
  return typeof extra.field === 'string' ? [extra.field] : (FIELDS_BY_CODE[code] ?? []);
}

export function isAbout(error: unknown, names: string[]): boolean {
  return error instanceof RegistryError && pathsOf(error).some((path) => fieldAt(path, names));
}

/** `labels` has the label of each field that the form shows, by the field's name. */
export function problemOf(error: unknown, labels: ReadonlyMap<string, string>): FormProblem {
  if (!(error instanceof RegistryError)) return { text: messageOf(error) };
  const path = typeof error.extra.field === 'string' ? error.extra.field : undefined;
  const field = pathsOf(error)
    .map((each) => fieldAt(each, [...labels.keys()]))
    .find(Boolean);
  const prefix = `${quote(path ?? '')}: `;
  const detail = wordFor('console', error.message);
  if (detail.startsWith(prefix))
    return { field, text: field ? detail.slice(prefix.length) : inPageWords(detail) };
  if (path === 'until') return { field, text: detail.replace('"until"', 'The end') };
  // Any other quoted word may be the person's own, so only an error without a field is searched for names.
  const text = path
    ? detail
    : detail.replace(/"(\w+_\w+|jwks)"/g, (whole, name) => labels.get(name) ?? whole);
  return { field, text };
}
