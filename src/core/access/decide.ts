/** The second step of a call, and the only place that says yes. It is run again whenever the facts change. */

import type { Right } from '../api/replies.js';
import { allowsAction, requireAllowed, type Scope, whyAmbiguousResource } from '../delegation/scope.js';
import { invalidDelegation } from '../delegation/token.js';
import { hasCode, quote, RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';
import { covers, overlaps, uncovered } from '../names/capabilities.js';
import { type Circumstances, type Conditions, conditionIn } from './conditions.js';
import type { Credential } from './credential.js';
import {
  type Decision,
  type DecisionFacts,
  type MetTerms,
  type Ruling,
  refusing,
  type Standing,
  type Want,
} from './decision.js';
import { nameOf, type Principal } from './principal.js';
import { findRights, isMetBy, type Objections } from './rights.js';
import { standingOf } from './standing.js';
import { hasTerm, rankOf } from './terms.js';

/** What conditions are evaluated with, for all the wants of one request. */
export interface Evaluation extends Pick<Circumstances, 'method' | 'path'> {
  now: number;
  conditions: Conditions;
  /** Set for a call that is past `commit`. It can meet no more terms, so no other right that has one allows it. */
  met?: MetTerms;
}

type WhyNot = (condition: string) => string | null;

export function decide(
  credential: Credential,
  facts: DecisionFacts,
  wants: readonly Want[],
  evaluation: Evaluation,
): Decision {
  const { principal } = credential;
  let standing: Standing;
  try {
    standing = standingOf(credential, facts);
  } catch (error) {
    return refusing(principal, wants, asRefusal(error));
  }
  const budget = { steps: LIMITS.decisionSteps };
  const { met } = evaluation;
  const rulings = wants.map((want, index) =>
    ruleOn(want, standing, (need) => ({
      toCondition: conditionsFor(need, principal, standing, evaluation, budget),
      toTerms: (right) => whyTermsFail(right, want, met && (met[index] ?? [])),
    })),
  );
  const refusal = rulings.find((ruling) => ruling.refusal)?.refusal;
  return refusal ? { principal, standing, rulings, refusal } : { principal, standing, rulings };
}

function ruleOn(want: Want, standing: Standing, objectionsFor: (need: Want) => Objections): Ruling {
  const needs = [want, ...(want.also ?? [])];
  let right: Right | undefined;
  let choices: Right[][] | undefined;
  try {
    for (const need of needs) {
      const found = need.anyRight
        ? [requireAnyRight(need.anyRight, standing)]
        : requireRights(need, standing, objectionsFor(need));
      if (need === want) [right] = found;
      if (!need.anyRight && found.some(hasTerm)) choices = [...(choices ?? []), found];
    }
  } catch (error) {
    return { want, refusal: namingAllMissing(asRefusal(error), needs, standing) };
  }
  const unconfirmed = (standing.delegation?.effective_scope.constraints ?? []).filter(
    (constraint) => conditionIn(constraint) === undefined && !want.confirmed?.includes(constraint),
  );
  if (unconfirmed[0] === undefined) return choices ? { want, right, choices } : { want, right };
  const detail = `This gateway cannot confirm the constraint ${quote(unconfirmed[0])}.`;
  return { want, refusal: invalidDelegation('constraint_not_met', detail), unconfirmed };
}

function conditionsFor(
  want: Want,
  principal: Principal,
  { agent: { owner }, consent }: Standing,
  { now, method, path, conditions }: Evaluation,
  budget: { steps: number },
): WhyNot {
  // Made at the first condition, since most calls meet none.
  let whyNot: WhyNot | undefined;
  return (condition) => {
    const { capability: action, resource, whyNoResource, arguments: given, whyUnusable } = want;
    const agent = { id: nameOf(principal), org: principal.org, owner };
    const person = consent ? { name: consent.person.name, groups: consent.person.groups } : undefined;
    whyNot ??= conditions.of(
      { agent, person, action, resource, whyNoResource, method, path, arguments: given, whyUnusable, now },
      budget,
    );
    return whyNot(condition);
  };
}

function whyTermsFail(right: Right, want: Want, met: readonly Right[] | undefined): string | null {
  if (right.approvers && !want.canBeHeld)
    return `The grant ${right.grant_id} needs a person's approval, which only a call to an MCP tool can wait for.`;
  if (!met || met.some((one) => isMetBy(one, right))) return null;
  return `This call was not ${right.approvers ? 'approved' : 'counted'} under the grant ${right.grant_id}.`;
}

/** None if it needs none. */
function requireRights(want: Want, standing: Standing, objections: Objections): Right[] {
  const { capability } = want;
  if (standing.delegation) requireInScope(standing.delegation.effective_scope, want, objections.toCondition);
  if (capability === undefined && !standing.needsRight) return [];
  const { found, unmet } = findRights(standing.rights, capability, objections);
  if (found.length === 0) throw lacksRight(standing, capability, unmet);
  return found;
}

function requireAnyRight(
  { pattern, capabilities }: NonNullable<Want['anyRight']>,
  standing: Standing,
): Right {
  const fitting = standing.rights.filter(
    ({ capability: held }) =>
      (pattern !== undefined && overlaps(held, pattern)) || capabilities.some((one) => covers(held, one)),
  );
  const right = fitting.reduce((best, one) => (rankOf(one) < rankOf(best as Right) ? one : best), fitting[0]);
  if (!right) throw lacksRight(standing, pattern ?? capabilities[0], []);
  return right;
}

function requireInScope(scope: Scope, { capability, resource, whyNoResource }: Want, whyNot: WhyNot): void {
  const cause = whyNoResource ?? whyAmbiguousResource(resource);
  if (cause !== undefined && !scope.resources.includes('*') && allowsAction(scope.actions, capability ?? ''))
    throw invalidDelegation(
      'resource_not_allowed',
      `The delegation covers only some resources, and ${cause}.`,
    );
  // A gateway that names no resource cannot tell whether the token's limit on resources is kept.
  requireAllowed(scope, capability, resource ?? '*');
  for (const constraint of scope.constraints) {
    const condition = conditionIn(constraint);
    const cause = condition === undefined ? null : whyNot(condition);
    if (cause !== null)
      throw invalidDelegation(
        'constraint_not_met',
        `The constraint ${quote(constraint)} is not met: ${cause}.`,
      );
  }
}

function lacksRight(
  standing: Standing,
  capability: string | undefined,
  unmet: readonly string[],
): RegistryError {
  const lack = capability === undefined ? 'has no right here' : `does not hold ${quote(capability)} here`;
  const why = unmet.length > 0 ? unmet.slice(0, 3).join(' ') : adviceFor(standing, capability);
  return new RegistryError('forbidden', `${subjectOf(standing)} ${lack}. ${why}`, {
    why: unmet.length > 0 ? 'condition_not_met' : 'no_right',
    ...(capability !== undefined && { missing: capability }),
  });
}

function subjectOf({ agent, consent }: Standing): string {
  return consent ? `${agent.agent_id}, acting for ${quote(consent.person.name)},` : agent.agent_id;
}

function adviceFor({ consent }: Standing, capability: string | undefined): string {
  if (!consent) return "Ask this organisation's admin for a grant.";
  return capability === undefined || consent.capabilities.some((given) => overlaps(given, capability))
    ? "Ask this organisation's admin for a grant with acting_for."
    : 'The consent does not cover that.';
}

/** Or a call that needs several capabilities would be refused once for each, as they are granted one by one. */
function namingAllMissing(refusal: RegistryError, needs: readonly Want[], standing: Standing): RegistryError {
  if (needs.length === 1 || !hasCode(refusal, 'forbidden') || refusal.extra.why !== 'no_right')
    return refusal;
  const held = standing.rights.map(({ capability }) => capability);
  const all = uncovered([...new Set(needs.flatMap(({ capability }) => capability ?? []))], held);
  if (all.length < 2) return refusal;
  const names = all.map((capability) => quote(capability)).join(', ');
  return new RegistryError(
    'forbidden',
    `${subjectOf(standing)} does not hold ${names} here, and this call needs them all. ${adviceFor(standing, all[0])}`,
    { ...refusal.extra, all_missing: all },
  );
}

/** Any other error is a fault of ours, and must not pass for a verdict. */
function asRefusal(error: unknown): RegistryError {
  if (error instanceof RegistryError) return error;
  throw error;
}
