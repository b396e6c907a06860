/** Finds a rule that could never match as its author meant. Left in, it would let a wider one decide. */
import { METHODS } from 'node:http';
import { plainPathOf } from '../core/access/conditions.js';
import { quote } from '../core/errors.js';
import { LIFECYCLE } from './mcp/lifecycle.js';

export interface Problem {
  field: keyof Fields;
  detail: string;
}

type Fields = Partial<Record<'tool' | 'method' | 'path' | 'capability' | 'resource', string>>;

const PLACEHOLDER = /\{([^{}]+)\}/g;

export function checkRule(rule: Fields, protocol: 'mcp' | 'http'): Problem | undefined {
  for (const field of ['tool', 'method', 'path', 'resource'] as const) {
    const value = rule[field] ?? '';
    if (/[\p{C}\u2018-\u201f]/u.test(value))
      return { field, detail: `${quote(value)} has a curly quote or an invisible character. Type it again.` };
    if (value.slice(0, -1).includes('*')) return { field, detail: `In "${field}", "*" may only come last.` };
  }
  if (/[{}]/.test(rule.resource?.replace(PLACEHOLDER, '') ?? ''))
    return { field: 'resource', detail: 'In "resource", braces must be around a name, as in {path}.' };
  return protocol === 'mcp' ? checkMcpRule(rule) : checkHttpRule(rule);
}

function checkMcpRule({ tool, method }: Fields): Problem | undefined {
  if ((tool === undefined) === (method === undefined))
    return { field: 'method', detail: 'The rule needs either "tool" or "method", and not both.' };
  if (/[\s,]/.test(tool ?? method ?? ''))
    return { field: tool ? 'tool' : 'method', detail: 'Give one name or prefix to a rule, with no spaces.' };
  if (method !== undefined && (LIFECYCLE.has(method) || method.startsWith('tools/')))
    return {
      field: 'method',
      detail: `No rule applies to ${quote(method)}. For a tool's calls, use "tool".`,
    };
  return undefined;
}

function checkHttpRule({ method = '*', path = '/*', resource = '' }: Fields): Problem | undefined {
  if (method !== '*' && !METHODS.includes(method.toUpperCase()))
    return { field: 'method', detail: `${quote(method)} is not an HTTP method. Give one to a rule.` };
  if (plainPathOf(path) !== path)
    return {
      field: 'path',
      detail: `${quote(path)} is not a plain path. Start it with "/", and leave out queries, "..", "//" and percent-escapes.`,
    };
  const variables = path.split('/').filter((segment) => /[{}]|^:/.test(segment));
  if (variables.some((one, at) => !/^\{\w+\}$/.test(one) || variables.indexOf(one) < at))
    return { field: 'path', detail: 'Write a variable as a whole segment, once, as in /apps/{app}/logs.' };
  const unknown = resource.match(PLACEHOLDER)?.find((name) => !variables.includes(name));
  return unknown ? { field: 'resource', detail: `The rule's path has no ${quote(unknown)}.` } : undefined;
}
