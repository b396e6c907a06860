/** Asks a node about callers: one at a time for new calls, and in batches for the calls that are open. */

import type { Requester } from '../client/requester.js';
import type { CallerQuery } from '../core/access/credential.js';
import { type DecisionFacts, forDecisions } from '../core/access/decision.js';
import type { Term } from '../core/access/terms.js';
import type { CallerFacts, ManyCallerFacts } from '../core/api/replies.js';
import { type ErrorCode, hasCode, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { childOf, type Trace } from '../core/trace.js';
import { SharedRights } from './shared-rights.js';

export type NodeFacts = CallerFacts & DecisionFacts;

export class FactsRequests {
  readonly #rights = new SharedRights();

  constructor(
    private readonly requester: Requester,
    private readonly honours: Term[],
  ) {}

  async one(
    caller: CallerQuery,
    follower: string | undefined,
    { trace, signal }: { trace?: Trace; signal?: AbortSignal },
  ): Promise<NodeFacts> {
    const ask = (body: CallerQuery & { honours?: Term[] }): Promise<CallerFacts> =>
      this.requester.call('getCallerFacts', { body, trace: childOf(trace), signal });
    const asked = { ...caller, rights: true, follower };
    // A node of release 2 has no terms. One of release 1 has only capabilities and delegations.
    const facts = await ask({ ...asked, honours: this.honours })
      .catch(ifFieldUnknown(() => ask(asked)))
      .catch(ifFieldUnknown(() => ask(caller)));
    const held = facts.delegation?.effective_scope?.actions ?? facts.agent.capabilities;
    const rights = facts.rights ?? held.map((capability) => ({ capability, source: 'claim' as const }));
    return this.#trimmed(facts, this.#rights.share(rights));
  }

  /** The node may answer for only the first few, if their rights are many. */
  async many(
    callers: CallerQuery[],
    follower: string | undefined,
    signal: AbortSignal,
  ): Promise<(NodeFacts | RegistryError)[]> {
    const ask = (honours?: Term[]): Promise<ManyCallerFacts> =>
      this.requester.call('getManyCallerFacts', { body: { callers, follower, honours }, signal });
    const reply = await ask(this.honours).catch(ifFieldUnknown(() => ask()));
    const all = this.#rights.share(reply.rights);
    return reply.answers.map((answer) =>
      'facts' in answer
        ? this.#trimmed(
            answer.facts,
            answer.rights.flatMap((index) => all[index] ?? []),
          )
        : new RegistryError(answer.code as ErrorCode, answer.detail),
    );
  }

  #trimmed(facts: CallerFacts, rights: DecisionFacts['rights']): NodeFacts {
    if (facts.consent?.valid)
      facts.consent.person.groups = this.#rights.shareGroups(facts.consent.person.groups);
    return { ...facts, agent: forDecisions(facts.agent), rights, needs_right: facts.needs_right ?? false };
  }
}

/** An earlier release refuses a field that it does not know, and its error names none. */
function ifFieldUnknown<T>(askWithout: () => Promise<T>): (error: unknown) => Promise<T> {
  return (error) =>
    hasCode(error, 'invalid_request') && error.extra.field === undefined
      ? askWithout()
      : Promise.reject(error);
}

/** About what `facts` take in memory, where their rights and groups are shared. */
export function bytesOf({ rights, delegation, consent }: NodeFacts): number {
  const shared = rights.length + (consent?.valid ? consent.person.groups.length : 0);
  const own = consent?.valid ? { ...consent, person: consent.person.name } : delegation;
  return LIMITS.callerFactsBytes + 8 * shared + (own ? 2 * JSON.stringify(own).length : 0);
}
