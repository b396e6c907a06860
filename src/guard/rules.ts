/** Reads a rules file, which is YAML or JSON. Every refusal names its line. */
import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument } from 'yaml';
import { messageOf, quote, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseCapability } from '../core/names/capabilities.js';
import { checkRule, type Problem } from './rule-checks.js';

export interface Rule {
  tool?: string;
  method?: string;
  path?: string;
  capability: string;
  resource?: string;
}

/** The first that matches wins. */
export type Rules = Rule[];

const FIELDS = {
  mcp: ['tool', 'method', 'capability', 'resource'],
  http: ['method', 'path', 'capability', 'resource'],
};

/** For a line that YAML cannot read, where its own message does not show the cause. */
const HINTS: [sign: RegExp, hint: string][] = [
  [/^\s*```/, 'Leave out the lines of backticks.'],
  [/^\s*\/\//, 'A comment starts with "#".'],
  [/[^\S \t]/, 'The line has an unusual space, such as a no-break one. Type it again.'],
  [/:\s+\*/, 'Put a value that starts with "*" in quotes.'],
];

type Refuse = (at: unknown, detail: string) => RegistryError;

export function parseRules(text: string, protocol: keyof typeof FIELDS): Rules {
  const lineCounter = new LineCounter();
  // With the failsafe schema every value is text, so a tool named `no` or `1.10` stays as it was typed.
  const { contents, errors } = parseDocument(text, { lineCounter, schema: 'failsafe', prettyErrors: false });
  const refuse: Refuse = (at, detail) => {
    const offset = typeof at === 'number' ? at : (isNode(at) && at.range?.[0]) || 0;
    return new RegistryError('invalid_config', `Line ${lineCounter.linePos(offset).line || 1}: ${detail}`);
  };
  const [error] = errors;
  if (error) {
    const line = text.split('\n')[lineCounter.linePos(error.pos[0]).line - 1] ?? '';
    const [, hint = ''] = HINTS.find(([sign]) => sign.test(line)) ?? [];
    throw refuse(error.pos[0], `${error.message.replace(/\.$/, '')}. ${hint}`.trim());
  }
  const list = isMap(contents) ? contents.get('rules', true) : undefined;
  if (!isMap(contents) || !isSeq(list))
    throw refuse(list ?? contents, 'The file must have "rules", with a list under it.');
  const stray = contents.items.find(({ value }) => value !== list);
  if (stray) throw refuse(stray.key, `${quote(String(stray.key))} is not known here. Only "rules" is.`);
  if (list.items.length > LIMITS.guardRules)
    throw refuse(list.items[LIMITS.guardRules], `A file may have at most ${LIMITS.guardRules} rules.`);
  return list.items.map((item) => readRule(item, protocol, refuse));
}

function readRule(item: unknown, protocol: keyof typeof FIELDS, refuse: Refuse): Rule {
  const known = FIELDS[protocol];
  if (!isMap(item)) throw refuse(item, `A rule is a map of ${known.join(', ')}.`);
  const fields: Record<string, string> = {};
  for (const { key, value } of item.items) {
    const name = String(key);
    if (!known.includes(name))
      throw refuse(key, `A rule for ${protocol} has no ${quote(name)}. It has ${known.join(', ')}.`);
    const text = isScalar(value) ? String(value.value ?? '').trim() : '';
    if (text === '') throw refuse(key, `"${name}" must be text. Quote one that starts with "{" or "*".`);
    fields[name] = text;
  }
  const { capability } = fields;
  if (capability === undefined) throw refuse(item, 'The rule needs a "capability".');
  const rule = { ...fields, capability };
  const problem = capabilityProblem(capability) ?? checkRule(rule, protocol);
  if (problem) throw refuse(item.get(problem.field, true) ?? item, problem.detail);
  return rule;
}

function capabilityProblem(capability: string): Problem | undefined {
  try {
    parseCapability(capability);
    return undefined;
  } catch (error) {
    return { field: 'capability', detail: messageOf(error) };
  }
}
