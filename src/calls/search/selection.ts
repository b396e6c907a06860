/** Which records a search is after: its filters, within what its reader may see. */
import { nameOf, parsePrincipal } from '../../core/access/principal.js';
import { agentDigest } from '../../core/calls/across.js';
import type { CallFilters } from '../../core/calls/queries.js';
import type { CallRecord } from '../../core/calls/record.js';
import { covers } from '../../core/names/capabilities.js';
import { parseOrg } from '../../core/names/names.js';
import { appIdIn, appName } from '../../core/people/names.js';
import { YEAR_10000 } from '../../core/time/format.js';
import { summaryOfCall, type TextColumnName } from '../stored/lines.js';

/** These agents by their full IDs, one organisation's agents or those `among` them by digest, or every app. */
type AgentSet = { agents: readonly string[] } | { org: string; among?: readonly string[] } | { apps: true };

/** Everything, the records of some agents, or those of the calls for one person. */
export type CallScope = undefined | AgentSet | { person: string };

type TextTest = (value: string) => boolean;

export interface CallSelection {
  id: string | undefined;
  since: number;
  /** The first time that is left out. */
  until: number;
  /** A record that has no value in one of these columns fails its test. */
  tests: Map<TextColumnName, TextTest>;
  /** The person, or else the one agent, whose postings lead to every record that is selected. */
  postedUnder: string | undefined;
  /** Whether its reader is shown only some callers. */
  isScoped: boolean;
}

const ALL_APPS = appName('*');

/** `filters.person` is an ID. */
export function selectionOf(filters: CallFilters, scope: CallScope, home: string): CallSelection {
  const { id, since = 0, until = YEAR_10000, agent, capability } = filters;
  const tests = new Map<TextColumnName, TextTest>();
  const asked = agent === undefined ? undefined : agentsNamedBy(agent, home);
  const [shown, reader] = scope && 'person' in scope ? [undefined, scope.person] : [scope, undefined];
  const [isAsked, isShown] = [testOf(asked), testOf(shown)];
  const person = reader ?? filters.person;
  if (person !== undefined)
    tests.set('person', (value) => value === person && value === (filters.person ?? person));
  if (asked || shown) tests.set('agent', (value) => isAsked(value) && isShown(value));
  for (const name of ['service', 'verdict', 'grant'] as const) {
    if (filters[name] !== undefined) tests.set(name, (value) => value === filters[name]);
  }
  if (capability !== undefined) tests.set('capability', (value) => covers(capability, value));
  const [onlyAgent] = [asked, shown].flatMap((each) =>
    each && 'agents' in each && each.agents.length === 1 ? each.agents : [],
  );
  const isOnlyAgent = tests.size === 1 && onlyAgent !== undefined && isShown(onlyAgent);
  return {
    id,
    since,
    until,
    tests,
    postedUnder: person ?? (isOnlyAgent ? onlyAgent : undefined),
    isScoped: scope !== undefined,
  };
}

export function isSelected({ id, since, until, tests }: CallSelection, call: CallRecord): boolean {
  const summary = summaryOfCall(call);
  const at = summary.at as number;
  if (at < since || at >= until || (id ?? call.id) !== call.id) return false;
  return [...tests].every(([name, test]) => passes(test, summary[name]));
}

export function passes(test: TextTest, value: unknown): boolean {
  return typeof value === 'string' && test(value);
}

/** A filter's `agent` as records have it. A bare ID would mean another agent at each host. */
export function agentFilterInFull(filter: string, home: string): string {
  if (filter === ALL_APPS) return filter;
  return filter.startsWith('*@') ? `*@${parseOrg(filter.slice(2))}` : nameOf(parsePrincipal(filter, home));
}

function agentsNamedBy(filter: string, home: string): AgentSet {
  const full = agentFilterInFull(filter, home);
  if (full === ALL_APPS) return { apps: true };
  return full.startsWith('*@') ? { org: full.slice(2) } : { agents: [full] };
}

function testOf(set: AgentSet | undefined): TextTest {
  if (!set) return () => true;
  if ('apps' in set) return (agent) => appIdIn(agent) !== undefined;
  if ('org' in set) {
    const among = set.among && new Set(set.among);
    return (agent) => agent.endsWith(`@${set.org}`) && (among?.has(agentDigest(agent)) ?? true);
  }
  const agents = new Set(set.agents);
  return (agent) => agents.has(agent);
}
