/** Asks a node about callers: one at a time for new calls, and in batches for the calls that are open. */
import type { Requester } from '../client/requester.js';
import type { CallerQuery } from '../core/access/credential.js';
import { type DecisionFacts, forDecisions } from '../core/access/decision.js';
import type { CallerFacts } from '../core/api/replies.js';
import { type ErrorCode, hasCode, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { childOf, type Trace } from '../core/trace.js';
import { SharedRights } from './shared-rights.js';

export type NodeFacts = CallerFacts & DecisionFacts;

export class FactsRequests {
  readonly #rights = new SharedRights();

  constructor(private readonly requester: Requester) {}

  async one(
    caller: CallerQuery,
    follower: string | undefined,
    { trace, signal }: { trace?: Trace; signal?: AbortSignal },
  ): Promise<NodeFacts> {
    const ask = (body: CallerQuery): Promise<CallerFacts> =>
      this.requester.call('getCallerFacts', { body, trace: childOf(trace), signal });
    const asked = { ...caller, rights: true, follower };
    const facts = await ask(asked).catch((error) => {
      // A node of release 1 refuses `rights` as unknown, and names no field. It has only capabilities and delegations.
      if (!hasCode(error, 'invalid_request') || error.extra.field !== undefined) throw error;
      return ask(caller);
    });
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
    const reply = await this.requester.call('getManyCallerFacts', { body: { callers, follower }, signal });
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

/** About what `facts` take in memory, where their rights and groups are shared. */
export function bytesOf({ rights, delegation, consent }: NodeFacts): number {
  const shared = rights.length + (consent?.valid ? consent.person.groups.length : 0);
  const own = consent?.valid ? { ...consent, person: consent.person.name } : delegation;
  return LIMITS.callerFactsBytes + 8 * shared + (own ? 2 * JSON.stringify(own).length : 0);
}
