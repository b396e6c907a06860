/** Matches a method and a path against the rules. */
import type { Rule, Rules } from '../rules.js';

export interface Needed {
  capability: string;
  resource?: string;
}

interface Route {
  rule: Rule;
  method: string;
  variables: string[];
  exact: RegExp;
  /** As a router reads it that ignores case and a final slash, as Express does. */
  loose: RegExp;
}

const compiled = new WeakMap<Rules, Route[]>();

/**
 * What the first rule that matches asks for, and then what each earlier one does that the upstream might take
 * for a match: `/ADMIN` must not slip past `/admin` to a wider rule. Empty if no rule matches.
 */
export function neededByRules(rules: Rules, method: string, path: string): Needed[] {
  const nearly: Needed[] = [];
  for (const route of routesOf(rules)) {
    // Servers answer HEAD with the handler for GET.
    if (route.method !== '*' && route.method !== method && !(route.method === 'GET' && method === 'HEAD'))
      continue;
    const exact = route.exact.exec(path);
    if (exact) return [...neededBy(route, exact), ...nearly];
    const loose = route.loose.exec(path);
    if (loose) nearly.push(...neededBy(route, loose));
  }
  return [];
}

export function judgesPath({ path = '/*' }: Rule): boolean {
  return path !== '/*';
}

function neededBy({ rule, variables }: Route, found: RegExpExecArray): Needed[] {
  return [rule.resource].flat().map((template) => ({
    capability: rule.capability,
    resource: template?.replace(
      /\{\w+\}/g,
      (name) => found[variables.indexOf(name) + 1]?.replaceAll('%2F', '/') ?? '',
    ),
  }));
}

function routesOf(rules: Rules): Route[] {
  let routes = compiled.get(rules);
  if (!routes) {
    routes = rules.map(compile);
    compiled.set(rules, routes);
  }
  return routes;
}

function compile(rule: Rule): Route {
  const { method = '*', path = '/*' } = rule;
  const isPrefix = path.endsWith('*');
  const source = (isPrefix ? path.slice(0, -1) : path)
    .replace(/[.+?^$()|[\]\\]/g, '\\$&')
    .replace(/\{\w+\}/g, '([^/]+)');
  const bare = source.replace(/\/$/, '');
  const looseEnd = !isPrefix ? '/?$' : bare === source ? '' : '(?:/|$)';
  return {
    rule,
    method: method.toUpperCase(),
    variables: path.match(/\{\w+\}/g) ?? [],
    exact: new RegExp(`^${source}${isPrefix ? '' : '$'}`),
    loose: new RegExp(`^${bare}${looseEnd}`, 'iu'),
  };
}
