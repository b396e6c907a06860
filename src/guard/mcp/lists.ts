/** Shows a caller only what it may use: in the handshake, and in each list. All else in a reply stays as it was written. */
import type { Want } from '../../core/access/decision.js';
import { isObject, type JsonObject } from '../../core/encoding/json.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import type { Allows } from '../protocol.js';
import { resourcesOf } from './arguments.js';
import { type McpPolicy, ruleForMethod, ruleForTool, ruleOrAll } from './needs.js';

export interface Viewer {
  policy: McpPolicy;
  allows: Allows;
  /** A listed task as this caller must see it, if it may. */
  showTask(task: JsonSpan): string | undefined;
}

type Changes = Record<string, string | undefined>;

/** A member of a list is shown to whoever may ask for the whole list, or may use that member. */
const LISTS = {
  resources: { list: 'resources/list', use: 'resources/read', by: 'uri', as: 'uri' },
  resourceTemplates: {
    list: 'resources/templates/list',
    use: 'resources/read',
    by: 'uriTemplate',
    as: 'uri',
  },
  prompts: { list: 'prompts/list', use: 'prompts/get', by: 'name', as: 'name' },
} as const;

/** A feature is offered to whoever may call any of its methods. */
const FEATURES = {
  resources: ['resources/read', 'resources/list', 'resources/templates/list'],
  prompts: ['prompts/get', 'prompts/list'],
  completions: ['completion/complete'],
};

/** The text of a result, cut down. Undefined if it holds nothing to cut. */
export function cutDown(result: JsonSpan, viewer: Viewer): string | undefined {
  const { value } = result;
  // A tool's result may have members of any name.
  if (!isObject(value) || 'content' in value) return undefined;
  const changes: Changes = {};
  for (const kind of ['tools', 'tasks', 'resources', 'resourceTemplates', 'prompts'] as const) {
    const list = Array.isArray(value[kind]) && result.get(kind);
    if (!list) continue;
    const items = list.items;
    changes[kind] = list.withItems(
      kind === 'tasks' ? items.map(viewer.showTask) : shownOf(kind, items, viewer),
    );
    // A cursor may be the ID of another caller's task, or the name of something that is not shown.
    if (kind === 'tasks' || (kind !== 'tools' && !mayEver(viewer, [LISTS[kind].list, LISTS[kind].use])))
      changes.nextCursor = undefined;
  }
  const offered = isObject(value.capabilities) && result.get('capabilities');
  if (offered) changes.capabilities = featuresFor(offered, viewer);
  if (Object.keys(changes).length === 0) return undefined;
  // The reply is now this caller's, and good only until its rights change.
  return result.with({ ...changes, cacheScope: '"private"', ttlMs: '0' });
}

function shownOf(
  kind: 'tools' | keyof typeof LISTS,
  items: JsonSpan[],
  viewer: Viewer,
): (string | undefined)[] {
  const values = items.map(({ value }) => (isObject(value) ? value : {}));
  const shown = whichAreShown(kind, values, viewer);
  return items.map(({ source }, at) => (shown[at] ? source : undefined));
}

function whichAreShown(
  kind: 'tools' | keyof typeof LISTS,
  items: JsonObject[],
  { policy, allows }: Viewer,
): boolean[] {
  if (kind === 'tools') {
    const needs = items.map(({ name }) =>
      typeof name === 'string' ? [ruleForTool(name, policy).capability] : [],
    );
    return allows(needs.map((capabilities) => ({ anyRight: { capabilities } })));
  }
  const { list, use, by, as } = LISTS[kind];
  const wantOf = (method: string, params: JsonObject): Want => {
    const rule = ruleOrAll(method, policy);
    const resources = resourcesOf(rule, JsonSpan.parse(JSON.stringify(params)), Number.POSITIVE_INFINITY);
    const [resource, ...others] = resources.names ?? [];
    const { capability } = rule;
    return { capability, resource, also: others.map((other) => ({ capability, resource: other })) };
  };
  const [mayList] = allows([wantOf(list, {})]);
  return mayList ? items.map(() => true) : allows(items.map((item) => wantOf(use, { [as]: item[by] })));
}

function featuresFor(offered: JsonSpan, viewer: Viewer): string {
  const changes: Changes = {
    // No guard can tell whose each of a server's tasks is, unless it saw that task begin.
    tasks: offered.get('tasks')?.with({ list: undefined }),
  };
  if (!mayEver(viewer, ['resources/subscribe']))
    changes.resources = offered.get('resources')?.with({ subscribe: undefined });
  for (const [feature, methods] of Object.entries(FEATURES))
    if (!mayEver(viewer, methods)) changes[feature] = undefined;
  if (ruleForMethod('logging/setLevel', {}, viewer.policy) && !mayEver(viewer, ['logging/setLevel']))
    changes.logging = undefined;
  return offered.with(changes);
}

function mayEver({ policy, allows }: Viewer, methods: string[]): boolean {
  const capabilities = methods.map((method) => ruleOrAll(method, policy).capability);
  return allows([{ anyRight: { capabilities } }])[0] === true;
}
