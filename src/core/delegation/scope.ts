/** What a delegation allows. Along a chain it only shrinks. */
import { z } from 'zod';
import { BOUNDS, bounded } from '../api/bounds.js';
import { Capabilities, Label, nonEmpty, parsedBy, setOf } from '../api/fields.js';
import { quote, RegistryError } from '../errors.js';
import { covers, intersect, isPattern, uncovered } from '../names/capabilities.js';

export interface Scope {
  actions: string[];
  resources: string[];
  /** Conditions, which add up along the chain. All but those that start with `cel:` are opaque. */
  constraints: string[];
  data_access: string[];
}

/**
 * Whether a service could read `resource` as another one than it looks like: `a/../b`, or the same
 * with backslashes, percent-escapes or path parameters. Such a name matches nothing.
 */
export function isAmbiguous(resource: string): boolean {
  return /(^|[/:])\.\.?($|[/;?#])|[\\\p{Cc}\p{Cf}]|%(2e|2f|5c|25|00)/iu.test(resource);
}

/** Why no right may rest on `resource`, as a clause. Undefined if one may, or if there is none. */
export function whyAmbiguousResource(resource: string | undefined): string | undefined {
  if (resource === undefined || !isAmbiguous(resource)) return undefined;
  const fault = /(^|[/:])\.\.?($|[/;?#])/.test(resource)
    ? 'a ".." or "." step'
    : 'a backslash, an invisible character, or an escaped dot, slash or percent sign';
  return `the resource ${quote(resource)} has ${fault}, so it could name something else. Send it plainly`;
}

function parseResource(text: string): string {
  if (!isAmbiguous(text) && !text.slice(0, -1).includes('*')) return text;
  throw new RegistryError(
    'invalid_request',
    `${quote(text)} is not a resource. "*" may only come last; ".." steps, backslashes and escaped dots or slashes are not allowed.`,
  );
}

const Resources = setOf(bounded(parsedBy(Label, parseResource), BOUNDS.resource));

export const RequestedScope = z.strictObject({
  actions: nonEmpty(Capabilities, 'Name at least one action'),
  resources: Resources.optional().describe("Names or prefixes ending in *. Default: the parent's, or all."),
  constraints: setOf(Label)
    .optional()
    .describe('Conditions for the gateway to evaluate: CEL after "cel:", or the service\'s own.'),
  data_access: Resources.optional().describe(
    "Names or prefixes ending in *. Default: the parent's, or none.",
  ),
});
export type RequestedScope = z.output<typeof RequestedScope>;

const NOTHING: Readonly<RequestedScope> = { actions: [], resources: [], data_access: [] };

/** What a hop that asks for `requested` is left with, under its parent's scope or at the root of a chain. */
export function narrow(parent: Scope | undefined, requested: RequestedScope = NOTHING): Scope {
  const within = (wanted: string[] | undefined, held: string[] | undefined, otherwise: string[]): string[] =>
    wanted && held ? intersect(wanted, held) : (wanted ?? held ?? otherwise);
  return {
    actions: within(requested.actions, parent?.actions, []),
    resources: within(requested.resources, parent?.resources, ['*']),
    constraints: [...new Set([...(parent?.constraints ?? []), ...(requested.constraints ?? [])])],
    data_access: within(requested.data_access, parent?.data_access, []),
  };
}

/** Refuses a request for more than `holder` has, in place of quietly granting less. */
export function requireWithin(
  wanted: readonly string[] | undefined,
  held: readonly string[],
  holder: string,
): void {
  const [beyond] = uncovered(wanted ?? [], held);
  if (beyond !== undefined)
    throw new RegistryError('forbidden', `${quote(beyond)} is beyond ${holder}. Ask for less.`, { beyond });
}

export function allowsAction(actions: readonly string[], action: string): boolean {
  return actions.some((held) => covers(held, action));
}

export function allowsResource({ resources }: Scope, resource: string): boolean {
  if (resources.includes('*')) return true;
  return !isAmbiguous(resource) && !isPattern(resource) && resources.some((held) => covers(held, resource));
}

export function requireAllowed(scope: Scope, action: string | undefined, resource: string | undefined): void {
  const refuse = (reason: string, detail: string): RegistryError =>
    new RegistryError('invalid_delegation', detail, { reason });
  if (action !== undefined && !allowsAction(scope.actions, action))
    throw refuse('action_not_allowed', `The delegation does not allow ${quote(action)}.`);
  if (resource !== undefined && !allowsResource(scope, resource))
    throw refuse('resource_not_allowed', `The delegation does not cover the resource ${quote(resource)}.`);
}
