/** Whether to let a call through. `/v1/gateway/check`, the middleware and the guard all decide here. */
import type { Caller } from '../api/replies.js';
import { invalidDelegation } from '../delegation/token.js';
import { hasCode, quote, type RegistryError } from '../errors.js';
import type { Trace } from '../trace.js';
import { atOneMoment, type Basis } from './basis.js';
import { type Conditions, conditionIn } from './conditions.js';
import {
  type CallerQuery,
  type Checks,
  type Credential,
  credentialIn,
  type Presented,
} from './credential.js';
import { judge, type Known, type Wanted } from './judge.js';

export interface Call extends Presented, Wanted {}

export interface Gate extends Checks {
  conditions: Conditions;
  facts(query: CallerQuery, basis: Basis): Promise<Known>;
}

/** Evaluates a constraint that is not CEL. Anything but true refuses the call. */
export type Satisfies = (constraint: string) => Promise<boolean> | boolean;

/** What `credential` is worth now. */
export async function worthNow(
  credential: Credential,
  gate: Pick<Gate, 'facts'>,
  basis: Basis,
): Promise<Known> {
  let known: Known;
  try {
    known = await gate.facts(credential.query, basis);
  } catch (error) {
    throw credential.explain(error);
  }
  const proving = credential.prove(known.agent);
  if (proving) await proving;
  return credential.worth(known);
}

/** For a door that asks one question. Let the call through as soon as this resolves. */
export async function admit(call: Call, gate: Gate, trace?: Trace): Promise<Caller> {
  return admitOn(await credentialIn(call, gate, true), call, gate, () => false, trace);
}

export function admitOn(
  credential: Credential,
  wanted: Wanted,
  gate: Pick<Gate, 'facts' | 'now' | 'conditions'>,
  satisfies: Satisfies,
  trace?: Trace,
): Promise<Caller> {
  const met = new Set<string>();
  return atOneMoment(async (basis) => {
    const caller = judge(await worthNow(credential, gate, basis), wanted, gate.now(), gate.conditions);
    for (const constraint of opaqueConstraintsOf(caller)) {
      if (met.has(constraint)) continue;
      if ((await satisfies(constraint)) !== true) throw cannotConfirm(constraint);
      met.add(constraint);
      // The service may have taken any time over it, and facts that no feed covers cannot show a change.
      basis.restOn(() => false);
    }
    return caller;
  }, trace);
}

export function opaqueConstraintsOf({ delegation }: Caller): string[] {
  return delegation?.scope.constraints.filter((constraint) => conditionIn(constraint) === undefined) ?? [];
}

export function cannotConfirm(constraint: string): RegistryError {
  return invalidDelegation(
    'constraint_not_met',
    `This gateway cannot confirm the constraint ${quote(constraint)}.`,
  );
}

/** Gateways understand only these two refusals. Not knowing is a 403. */
export function refusalStatus(error: RegistryError): 401 | 403 {
  return hasCode(error, 'invalid_token', 'clock_skew', 'replayed') ? 401 : 403;
}
