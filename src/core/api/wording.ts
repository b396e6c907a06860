/** What is wrong with a field, in words for whoever typed it. A schema's own message comes first. */
import type { z } from 'zod';
import { quote } from '../errors.js';

const REQUIRED = 'This field is required';

const KINDS: Readonly<Record<string, string>> = {
  string: 'text',
  number: 'a number',
  int: 'a whole number',
  boolean: 'true or false',
  array: 'a list',
  object: 'an object',
  record: 'an object',
};

function amount(count: number | bigint, origin: string): string {
  const unit = origin === 'string' ? 'character' : origin === 'array' ? 'item' : undefined;
  return unit ? `${count} ${unit}${count === 1 ? '' : 's'}` : String(count);
}

function oneOf(values: readonly unknown[]): string {
  const texts = values.map((value) => JSON.stringify(value));
  return texts.length > 1 ? `Use one of ${texts.join(', ')}` : `Use ${texts[0]}`;
}

export function explain(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.code === 'unrecognized_keys') return `${quote(issue.keys[0] ?? '')} is not a known field here`;
  if (issue.input === undefined) return REQUIRED;
  switch (issue.code) {
    case 'too_small':
      if (issue.input === '') return REQUIRED;
      return `Give ${issue.inclusive === false ? 'more than' : 'at least'} ${amount(issue.minimum, issue.origin)}`;
    case 'too_big':
      return `Give ${issue.inclusive === false ? 'less than' : 'at most'} ${amount(issue.maximum, issue.origin)}`;
    case 'invalid_type':
      return `This must be ${KINDS[issue.expected] ?? issue.expected}`;
    case 'invalid_value':
      return oneOf(issue.values);
    case 'invalid_key':
      return issue.issues[0]?.message;
    case 'invalid_union':
      return explainUnion(issue);
    case 'invalid_format':
      return issue.input === '' ? REQUIRED : 'This is not in the form that the field takes';
    default:
      return undefined;
  }
}

/** The alternative of the right type says most. */
function explainUnion(issue: z.core.$ZodRawIssue<z.core.$ZodIssueInvalidUnion>): string {
  if ('options' in issue && Array.isArray(issue.options)) return oneOf(issue.options);
  const near = issue.errors.flat().find(({ code, path }) => code !== 'invalid_type' && path.length === 0);
  return near?.message ?? 'This is not in a form that the field takes';
}
