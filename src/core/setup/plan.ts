/** From files and the node's state to the steps that make them match. It does no I/O. */
import { Handle, validate } from '../api/fields.js';
import { atField, RegistryError } from '../errors.js';
import { planAgents } from './agents.js';
import { planApps } from './apps.js';
import { refusalOf, type Setup } from './files.js';
import { planGrants } from './grants.js';
import { planIssuers } from './issuers.js';
import { planOwners } from './owners.js';
import { planPeers } from './peers.js';
import { Planner, STAGES } from './planner.js';
import type { NodeState, Plan, PlanOptions } from './state.js';
import { planWebhooks } from './webhooks.js';

export type FullPlan = Pick<Planner, 'steps' | 'checks' | 'unsaved' | 'memberOf'> & { shown: Plan };

export function requirePlanOptions({ set, prune, adopt }: PlanOptions): void {
  if (set !== undefined) atField('set', () => validate(Handle, set));
  else if (prune || adopt)
    throw new RegistryError('invalid_request', 'Pruning and adopting need the name of a set (--set).');
}

/** Throws with every problem that it finds, each at its line. */
export function makePlan(setup: Setup, state: NodeState, options: PlanOptions): FullPlan {
  const planner = new Planner(setup, state, options);
  planOwners(planner);
  const standing = { nameClaim: planIssuers(planner), apps: planApps(planner), peers: planPeers(planner) };
  planGrants(planner, standing);
  planWebhooks(planner);
  planAgents(planner);
  if (planner.problems.length > 0) throw refusalOf(planner.problems);

  const { checks, unsaved, left } = planner;
  const steps = STAGES.flatMap((stage) => planner.steps.filter((step) => step.stage === stage));
  const changes = [...new Set(steps.map(({ change }) => change))];
  const shown = { changes, left, empty_files: setup.emptyFiles };
  return { steps, checks, unsaved, memberOf: (kind, key) => planner.memberOf(kind, key), shown };
}
