/** Reads a rules file, which is YAML or JSON. Every refusal names its line. */
import { isMap, isNode, isScalar, isSeq, LineCounter } from 'yaml';
import { messageOf, quote, type RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseCapability } from '../core/names/capabilities.js';
import { errorAt } from '../core/text/place.js';
import { parseYamlText } from '../core/text/yaml-file.js';
import { checkRule, type Problem } from './rule-checks.js';

export interface Rule {
  tool?: string;
  method?: string;
  path?: string;
  capability: string;
  /** With several, each must pass. */
  resource?: string | string[];
}

/** The first that matches wins. */
export type Rules = Rule[];

const FIELDS = {
  mcp: ['tool', 'method', 'capability', 'resource'],
  http: ['method', 'path', 'capability', 'resource'],
};

type Refuse = (at: unknown, detail: string) => RegistryError;

export function parseRules(text: string, protocol: keyof typeof FIELDS): Rules {
  const lineCounter = new LineCounter();
  // With the failsafe schema every value is text, so a tool named `no` or `1.10` stays as it was typed.
  const [first, second] = parseYamlText(text, { lineCounter, schema: 'failsafe', code: 'invalid_config' });
  const refuse: Refuse = (at, detail) => {
    const offset = (isNode(at) && at.range?.[0]) || 0;
    return errorAt({ line: lineCounter.linePos(offset).line || 1 }, detail, 'invalid_config');
  };
  if (second) throw refuse(second.contents, 'A second YAML document starts here. Keep one.');
  const contents = first?.contents;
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
  const fields: Partial<Rule> = {};
  for (const { key, value } of item.items) {
    const name = String(key);
    if (!known.includes(name))
      throw refuse(key, `A rule for ${protocol} has no ${quote(name)}. It has ${known.join(', ')}.`);
    const isList = name === 'resource' && isSeq(value) && value.items.length > 0;
    const read = (one: unknown): string => readText(one, name, (detail) => refuse(key, detail));
    Object.assign(fields, { [name]: isList ? value.items.map(read) : read(value) });
  }
  const { capability } = fields;
  if (capability === undefined) throw refuse(item, 'The rule needs a "capability".');
  const rule = { ...fields, capability };
  const problem =
    capabilityProblem(capability) ??
    [rule.resource]
      .flat()
      .map((resource) => checkRule({ ...rule, resource }, protocol))
      .find(Boolean);
  if (problem) throw refuse(item.get(problem.field, true) ?? item, problem.detail);
  return rule;
}

function readText(value: unknown, name: string, refuse: (detail: string) => RegistryError): string {
  if (value && !isScalar(value))
    throw refuse(`"${name}" must be text. Quote one that starts with "{" or "*".`);
  const text = isScalar(value) ? String(value.value ?? '').trim() : '';
  if (text === '') throw refuse(`"${name}" is empty. Give it a value.`);
  return text;
}

function capabilityProblem(capability: string): Problem | undefined {
  try {
    parseCapability(capability);
    return undefined;
  } catch (error) {
    return { field: 'capability', detail: messageOf(error) };
  }
}
