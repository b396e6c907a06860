/** Which records a search is after: its filters, within what its reader may see. */
import type { CallFilters } from '../../core/calls/queries.js';
import type { CallRecord } from '../../core/calls/record.js';
import { fullName } from '../../core/delegation/token.js';
import { covers } from '../../core/names/capabilities.js';
import { parseAgentName, parseOrg } from '../../core/names/names.js';
import { YEAR_10000 } from '../../core/time/format.js';
import { summaryOfCall, type TextColumnName } from '../stored/lines.js';

/** Everything, the records of these agents by their full IDs, or those of one organisation's agents. */
export type CallScope = undefined | { agents: readonly string[] } | { org: string };

type TextTest = (value: string) => boolean;

export interface CallSelection {
  id: string | undefined;
  since: number;
  /** The first time that is left out. */
  until: number;
  /** A record that has no value in one of these columns fails its test. */
  tests: Map<TextColumnName, TextTest>;
  /** Set if the only test is for this one agent, which its reader may see. */
  onlyAgent: string | undefined;
  /** Whether its reader is shown only some callers. */
  isScoped: boolean;
}

export function selectionOf(filters: CallFilters, scope: CallScope, home: string): CallSelection {
  const { id, since = 0, until = YEAR_10000, agent, capability } = filters;
  const tests = new Map<TextColumnName, TextTest>();
  const asked = agent === undefined ? undefined : agentsNamedBy(agent, home);
  const [isAsked, isShown] = [testOf(asked), testOf(scope)];
  if (asked || scope) tests.set('agent', (value) => isAsked(value) && isShown(value));
  for (const name of ['person', 'service', 'verdict', 'grant'] as const) {
    if (filters[name] !== undefined) tests.set(name, (value) => value === filters[name]);
  }
  if (capability !== undefined) tests.set('capability', (value) => covers(capability, value));
  const [onlyAgent] = [asked, scope].flatMap((each) =>
    each && 'agents' in each && each.agents.length === 1 ? each.agents : [],
  );
  return {
    id,
    since,
    until,
    tests,
    onlyAgent: tests.size === 1 && onlyAgent !== undefined && isShown(onlyAgent) ? onlyAgent : undefined,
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

function agentsNamedBy(filter: string, home: string): CallScope {
  if (filter.startsWith('*@')) return { org: parseOrg(filter.slice(2)) };
  return { agents: [fullName(parseAgentName(filter, home))] };
}

function testOf(scope: CallScope): TextTest {
  if (!scope) return () => true;
  if ('org' in scope) return (agent) => agent.endsWith(`@${scope.org}`);
  const agents = new Set(scope.agents);
  return (agent) => agents.has(agent);
}
