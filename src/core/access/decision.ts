/** What a call asks for, and what `decide` answers. */
import type {
  AgentView,
  Caller,
  CallerFacts,
  DelegationVerdict,
  Right,
  ValidConsent,
} from '../api/replies.js';
import type { Scope } from '../delegation/scope.js';
import type { JsonObject } from '../encoding/json.js';
import type { RegistryError } from '../errors.js';
import type { Circumstances } from './conditions.js';
import { nameOf, type Principal } from './principal.js';
import { type RightsHere, unconditional } from './rights.js';

/** What the node knows of a caller at one moment. */
export type DecisionFacts = Pick<
  CallerFacts,
  'agent' | 'delegation' | 'consent' | 'token_kids' | 'retired_kids'
> &
  RightsHere;

/** Leaves out what no decision reads, since that can be large. */
export function forDecisions(agent: AgentView): AgentView {
  return { ...agent, metadata: {}, tags: [], capabilities: [], tools: [], models: [] };
}

/** One thing that a caller asks to do, as far as the door knows. Each is recorded on its own. */
export interface Want
  extends Pick<Circumstances, 'resource' | 'whyNoResource' | 'arguments' | 'whyUnusable'> {
  /** With none, any agent passes that needs no right here or has one that holds. */
  capability?: string;
  /**
   * For what comes before any call, such as a handshake. A right that overlaps `pattern` or covers one of
   * `capabilities` will do, whatever its condition. `capability` then only names the want in the record.
   */
  anyRight?: { pattern?: string; capabilities: readonly string[] };
  /** What the same call needs as well. */
  also?: readonly Want[];
  /** The delegation's constraints that the service has found to hold. No other can pass, unless it is CEL. */
  confirmed?: readonly string[];
  /** Set if the door can hold this call for a person's approval. No right that has approvers allows any other. */
  canBeHeld?: true;
  /** What the record says of it besides. No decision reads this. */
  recorded?: RecordedWant;
}

export interface RecordedWant {
  method?: string;
  tool?: string;
  /** What the call names, also where no right may rest on that. */
  resources?: string[];
  /** Whether it may name resources that could not be read. */
  isPartial?: boolean;
  arguments?: JsonObject;
}

export interface Ruling {
  want: Want;
  /** The right that allowed it, unless it was refused or needed none. */
  right?: Right;
  /**
   * Set until `commit` has met a term. For each need that rests on one, the rights that would allow it, in the order
   * in which they are tried.
   */
  choices?: readonly (readonly Right[])[];
  /** Set by `commit`, if a person approved it. */
  approvedBy?: string;
  refusal?: RegistryError;
  /** Set if only these constraints of the delegation stand in its way, which the service could confirm. */
  unconfirmed?: readonly string[];
}

/** A caller that can act, and what its credential lets it use. */
export interface Standing {
  agent: AgentView;
  delegation: ValidDelegation | null;
  /** Set if it acts for a person. */
  consent: ValidConsent | null;
  rights: Right[];
  /** With no right, it is refused even at a door that names no capability. */
  needsRight: boolean;
}

export interface ValidDelegation extends DelegationVerdict {
  token_id: string;
  root: NonNullable<DelegationVerdict['root']>;
  effective_scope: Scope;
}

interface Decided {
  principal: Principal;
  /** One for each want, in their order. */
  rulings: Ruling[];
}

/** For each want of a call, in their order, the rights whose terms it has met. */
export type MetTerms = readonly (readonly Right[])[];

export interface Allowed extends Decided {
  standing: Standing;
  /** Set by `commit`, if it met any. */
  met?: MetTerms;
  refusal?: undefined;
}

/** If any want is refused, all are. */
export interface Refused extends Decided {
  standing?: Standing;
  refusal: RegistryError;
}

export type Decision = Allowed | Refused;

/** For a refusal that comes before the wants can be judged. */
export function refusing(principal: Principal, wants: readonly Want[], refusal: RegistryError): Refused {
  return { principal, rulings: wants.map((want) => ({ want, refusal })), refusal };
}

/** Whether it is a yes only if `commit` can meet a term. */
export function restsOnTerms(decision: Decision): boolean {
  return !decision.refusal && decision.rulings.some(({ choices }) => choices);
}

export function requireYes(decision: Decision): Allowed {
  if (decision.refusal) throw decision.refusal;
  return decision;
}

/** The caller, as a service is told of it. It shares nothing with the facts, so a handler may edit it. */
export function callerOf({ principal, standing: { agent, rights, delegation, consent } }: Allowed): Caller {
  return {
    agent_id: agent.agent_id,
    id: nameOf(principal),
    org: principal.org,
    owner: agent.owner,
    capabilities: unconditional(rights),
    delegation:
      delegation &&
      structuredClone({
        token_id: delegation.token_id,
        root: delegation.root,
        scope: delegation.effective_scope,
      }),
    ...(consent && { person: { ...consent.person, groups: [...consent.person.groups] } }),
  };
}
