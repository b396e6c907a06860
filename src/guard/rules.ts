/** Reads a rules file, which is YAML or JSON. Every refusal names its line. */
import { isMap, isSeq } from 'yaml';
import { messageOf, quote, type RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseCapability } from '../core/names/capabilities.js';
import { checkRule, type Problem } from './rule-checks.js';
import { parseYamlList, type RefuseAt, readText } from './yaml-list.js';

export interface Rule {
  tool?: string;
  method?: string;
  path?: string;
  capability: string;
  /** With several, each must pass. */
  resource?: string | string[];
  /** The arguments that go into the record of a call. */
  record?: string[];
}

/** The first that matches wins. */
export type Rules = Rule[];

const FIELDS = {
  mcp: ['tool', 'method', 'capability', 'resource', 'record'],
  http: ['method', 'path', 'capability', 'resource'],
};

export function parseRules(text: string, protocol: keyof typeof FIELDS): Rules {
  const { items, refuse } = parseYamlList(text, 'rules', LIMITS.guardRules);
  return items.map((item) => readRule(item, protocol, refuse));
}

function readRule(item: unknown, protocol: keyof typeof FIELDS, refuse: RefuseAt): Rule {
  const known = FIELDS[protocol];
  if (!isMap(item)) throw refuse(item, `A rule is a map of ${known.join(', ')}.`);
  const fields: Partial<Rule> = {};
  for (const { key, value } of item.items) {
    const name = String(key);
    if (!known.includes(name))
      throw refuse(key, `A rule for ${protocol} has no ${quote(name)}. It has ${known.join(', ')}.`);
    const isList = name === 'resource' && isSeq(value) && value.items.length > 0;
    const read = (one: unknown): string => readText(one, name, (detail) => refuse(key, detail));
    if (name === 'record')
      fields.record = readRecord(isSeq(value) ? value.items.map(read) : [read(value)], (detail) =>
        refuse(key, detail),
      );
    else Object.assign(fields, { [name]: isList ? value.items.map(read) : read(value) });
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

/** A name that no call can have would leave its argument out of the record unnoticed. */
function readRecord(names: string[], refuse: (detail: string) => RegistryError): string[] {
  const odd = names.find(
    (name) => !/^[^\p{C}\s,*{}\u2018-\u201f]{1,64}$/u.test(name) || name === '__proto__',
  );
  if (odd !== undefined)
    throw refuse(`${quote(odd)} is not an argument's name. List each in full, as in record: [path, mode].`);
  if (names.length > LIMITS.recordedArguments)
    throw refuse(`"record" may list at most ${LIMITS.recordedArguments} arguments.`);
  return [...new Set(names)];
}

function capabilityProblem(capability: string): Problem | undefined {
  try {
    parseCapability(capability);
    return undefined;
  } catch (error) {
    return { field: 'capability', detail: messageOf(error) };
  }
}
