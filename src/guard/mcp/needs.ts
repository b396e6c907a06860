/** Which right each MCP message needs. */
import type { Standing, Want } from '../../core/access/decision.js';
import { isObject } from '../../core/encoding/json.js';
import { quote } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { covers, isSegment } from '../../core/names/capabilities.js';
import type { Rule, Rules } from '../rules.js';
import { argumentsReadBy, type Resources, recordedOf, resourcesOf, whyAmbiguous } from './arguments.js';
import { LIFECYCLE } from './lifecycle.js';
import { invalid, type Message } from './messages.js';
import type { ToolSchema } from './schemas.js';

export interface McpPolicy {
  /** Tool `T` needs `PREFIX:T`. */
  prefix: string;
  rules: Rules;
}

/** Their replies are cut down to the caller's rights, and a task must be the caller's own. */
const CUT_DOWN = /^((resources|resources\/templates|prompts|tasks)\/list|tasks\/(get|result|update|cancel))$/;
/** They touch only the caller's own connection, so any right will do unless a rule names them. */
const OWN_CONNECTION = new Set(['logging/setLevel', 'notifications/tasks/status']);
const HARMLESS_SUBSCRIPTIONS = new Set([
  'toolsListChanged',
  'promptsListChanged',
  'resourcesListChanged',
  'taskIds',
]);
const NOT_READ: ToolSchema = { whyUnknown: "the tool's schema had not been read when the call began" };

/** `room` is how many resources it may name. */
export function wantOf(message: Message, policy: McpPolicy, room: number, schema = NOT_READ): Want {
  const { method, params, written } = message;
  if (method === 'tools/call') return wantOfCall(message, policy, room, schema);
  const rule = method === undefined ? undefined : ruleForMethod(method, params, policy);
  if (!rule) return { ...anyRightAt(policy), recorded: { method } };
  const resources = rule.resource === undefined ? undefined : resourcesOf(rule, written, room);
  const recorded = recordedOf({ method }, rule, written, resources);
  // Conditions get no `arguments` here: the server would ignore them, so a caller could make them up.
  return forEachResource({ capability: rule.capability, recorded }, resources);
}

/** The record must not say one thing while the server reads another. */
export function requireRecordable({ method, params, written }: Message, policy: McpPolicy): void {
  if (method === undefined) return;
  const isCall = method === 'tools/call';
  const rule = isCall ? ruleForTool(String(params.name), policy) : ruleForMethod(method, params, policy);
  for (const name of rule?.record ?? []) {
    const cause = whyAmbiguous(isCall ? written?.get('arguments') : written, name);
    if (cause) throw invalid(`This call must be recorded, but ${cause}`);
  }
}

/** A rule may put a tool outside the prefix, and its holder must still be able to connect. */
export function anyRightAt({ prefix, rules }: McpPolicy): Want {
  const capabilities = rules.map(({ capability }) => capability);
  return { capability: prefix, anyRight: { pattern: `${prefix}:*`, capabilities } };
}

/** Undefined if any right at this server allows it. */
export function ruleForMethod(
  method: string,
  params: Message['params'],
  policy: McpPolicy,
): Rule | undefined {
  if (LIFECYCLE.has(method) || CUT_DOWN.test(method)) return undefined;
  if (method === 'subscriptions/listen' && isHarmless(params.notifications)) return undefined;
  return OWN_CONNECTION.has(method) ? namedRule(method, policy) : ruleOrAll(method, policy);
}

/** With no rule, a method needs the right to everything at this server. */
export function ruleOrAll(method: string, policy: McpPolicy): Rule {
  return namedRule(method, policy) ?? { capability: `${policy.prefix}:*` };
}

function namedRule(method: string, { rules }: McpPolicy): Rule | undefined {
  return rules.find((rule) => rule.method !== undefined && covers(rule.method, method));
}

export function ruleForTool(name: string, { prefix, rules }: McpPolicy): Rule {
  const rule = rules.find(({ tool }) => tool !== undefined && covers(tool, name));
  // As part of a capability, `*` would be a pattern and `a:b` would fall under `a:*`, which may be another service's.
  const isPlain = name.length <= LIMITS.nameLength && isSegment(name);
  return rule ?? { capability: `${prefix}:${isPlain ? name : '*'}` };
}

/** Whether a right of this caller's to the tool could rest on its arguments. It may say yes when none does. */
export function mayRestOnArguments({ params }: Message, policy: McpPolicy, standing: Standing): boolean {
  const { capability, resource } = ruleForTool(String(params.name), policy);
  const limits = standing.delegation?.effective_scope;
  if (resource !== undefined && limits && !limits.resources.includes('*')) return true;
  const reads = (condition = ''): boolean =>
    condition.includes('arguments') || (resource !== undefined && condition.includes('resource'));
  return (
    limits?.constraints.some(reads) === true ||
    standing.rights.some((right) => reads(right.when) && covers(right.capability, capability))
  );
}

function wantOfCall({ params, written }: Message, policy: McpPolicy, room: number, schema: ToolSchema): Want {
  const { name } = params;
  const values = params.arguments ?? {};
  if (typeof name !== 'string' || !name.isWellFormed() || !isObject(values))
    throw invalid("tools/call needs a tool's name, and its arguments as an object");
  const rule = ruleForTool(name, policy);
  const given = written?.get('arguments');
  const whyUnusable = (argument: string | undefined): string | undefined => {
    const isSent = argument !== undefined && Object.hasOwn(values, argument);
    const isIgnored = isSent && ('whyUnknown' in schema || !schema.isOpen);
    return whyAmbiguous(given, argument) ?? (isIgnored ? whyUndeclared(name, [argument], schema) : undefined);
  };
  const resources = rule.resource === undefined ? undefined : resourcesOf(rule, given, room);
  const recorded = recordedOf({ method: 'tools/call', tool: name }, rule, given, resources);
  const want: Want = {
    capability: rule.capability,
    arguments: values,
    whyUnusable,
    recorded,
    canBeHeld: true,
  };
  if (!resources) return want;
  const whyNone = whyUndeclared(name, argumentsReadBy(rule), schema);
  return forEachResource(want, whyNone === undefined ? resources : { whyNone });
}

function whyUndeclared(tool: string, read: readonly string[], schema: ToolSchema): string | undefined {
  if (read.length === 0) return undefined;
  if ('whyUnknown' in schema) return schema.whyUnknown;
  const name = read.find((each) => !schema.names.has(each));
  return (
    name && `the tool ${quote(tool)} declares no argument ${quote(name)}, so its server would ignore that`
  );
}

function forEachResource(want: Want, resources: Resources | undefined): Want {
  if (!resources) return want;
  if (!resources.names) return { ...want, whyNoResource: resources.whyNone };
  const [resource, ...others] = resources.names;
  return { ...want, resource, also: others.map((other) => ({ ...want, resource: other })) };
}

function isHarmless(subscriptions: unknown): boolean {
  const isUnasked = (value: unknown): boolean => value === null || (Array.isArray(value) && !value.length);
  return (
    isObject(subscriptions) &&
    Object.entries(subscriptions).every(
      ([kind, value]) =>
        HARMLESS_SUBSCRIPTIONS.has(kind) || (kind === 'resourceSubscriptions' && isUnasked(value)),
    )
  );
}
