/** Which right each MCP message needs. */
import type { Want } from '../../core/access/decision.js';
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { covers, isSegment } from '../../core/names/capabilities.js';
import type { Rule, Rules } from '../rules.js';
import { LIFECYCLE } from './lifecycle.js';
import { invalid, type Message } from './messages.js';

export interface Policy {
  /** Tool `T` needs `PREFIX:T`. */
  prefix: string;
  rules: Rules;
}

export type Need = Want & { capability: string };

const LIST_CHANGES = new Set(['toolsListChanged', 'promptsListChanged', 'resourcesListChanged']);

/** Undefined for a lifecycle message, which any right at this server allows. */
export function needOf({ method, params }: Message, policy: Policy): Need | undefined {
  if (method === undefined || LIFECYCLE.has(method)) return undefined;
  if (method === 'tools/call') return needOfCall(params, policy);
  if (method === 'subscriptions/listen' && asksOnlyForListChanges(params.notifications)) return undefined;
  const rule = policy.rules.find((each) => each.method !== undefined && covers(each.method, method));
  // Conditions get no `arguments` here: the server would ignore them, so a caller could make them up.
  return { capability: rule?.capability ?? `${policy.prefix}:*`, resource: resourceOf(rule, params) };
}

/** Undefined if the tool cannot be called at all. */
export function ruleForTool(name: string, { prefix, rules }: Policy): Rule | undefined {
  const rule = rules.find(({ tool }) => tool !== undefined && covers(tool, name));
  // As part of a capability, `*` would be a pattern and `a:b` would fall under `a:*`.
  const isPlain = name.length <= LIMITS.nameLength && isSegment(name);
  return rule ?? (isPlain ? { capability: `${prefix}:${name}` } : undefined);
}

function needOfCall({ name, arguments: given }: JsonObject, policy: Policy): Need {
  const values = given ?? {};
  if (typeof name !== 'string' || !isObject(values))
    throw invalid("tools/call needs a tool's name, and its arguments as an object");
  const rule = ruleForTool(name, policy);
  if (!rule) {
    throw new RegistryError(
      'forbidden',
      `The name ${quote(name)} cannot be part of a capability, so the tool needs a rule in the guard's --rules.`,
    );
  }
  return { capability: rule.capability, resource: resourceOf(rule, values), arguments: values };
}

function asksOnlyForListChanges(filter: unknown): boolean {
  const isUnasked = (value: unknown): boolean => value === null || (Array.isArray(value) && !value.length);
  return (
    isObject(filter) &&
    Object.entries(filter).every(
      ([kind, value]) => LIST_CHANGES.has(kind) || (kind === 'resourceSubscriptions' && isUnasked(value)),
    )
  );
}

function resourceOf(rule: Rule | undefined, values: JsonObject): string | undefined {
  return rule?.resource?.replace(/\{([^{}]+)\}/g, (_, name: string) => {
    const value = values[name];
    if (typeof value === 'string' || Number.isSafeInteger(value)) return String(value);
    throw invalid(`${quote(name)} names the resource, so it must be given, as text or a whole number`);
  });
}
