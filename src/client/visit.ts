import { atOneMoment, type Basis } from '../core/access/basis.js';
import type { Conditions } from '../core/access/conditions.js';
import type { CallerQuery, Credential } from '../core/access/credential.js';
import { admitOn, type Gate, type Satisfies, worthNow } from '../core/access/gate.js';
import { callerOf, fullIdOf, judge, type Known, type Wanted } from '../core/access/judge.js';
import { type RightsView, viewOfRights } from '../core/access/view.js';
import type { Caller } from '../core/api/replies.js';
import { RegistryError } from '../core/errors.js';
import type { Trace } from '../core/trace.js';
import type { Held } from './gateway-cache.js';
import type { OpenCalls } from './open-calls.js';

export interface Surroundings {
  now(): number;
  ask(query: CallerQuery, basis: Basis): Promise<Held>;
  openCalls: OpenCalls;
  conditions: Conditions;
}

/** One call at a door, from its credential to its end. */
export class Visit {
  /** The caller's full ID and its organisation. They are empty until its credential has been proved. */
  id = '';
  org = '';
  #held!: Held;
  #served: Held | undefined;
  #known!: Known;

  /** `serving` is an agent that must be able to act for any call to pass. */
  constructor(
    private readonly door: Surroundings,
    private readonly credential: Credential,
    private readonly request: Pick<Wanted, 'method' | 'path'>,
    private readonly serving?: string,
    private readonly trace?: Trace,
  ) {}

  /** As they were last read. */
  get rights(): RightsView {
    return viewOfRights(this.#known, this.request, this.door.now, this.door.conditions);
  }

  /** Throws the refusal. Let the call through as soon as this resolves. */
  require(check: (rights: RightsView) => void): Promise<Caller> {
    return atOneMoment(async (basis) => {
      this.#known = await worthNow(this.#noting(), this.#gate(), basis);
      if (this.serving !== undefined) {
        this.#served = await this.door.ask({ agent_id: this.serving }, basis).catch(() => undefined);
        if (!this.#served?.facts.agent.can_act) throw notServing(this.serving);
      }
      check(this.rights);
      return callerOf(this.#known);
    }, this.trace);
  }

  /** The same for one question, where the service can judge constraints of its own. */
  admit(wanted: Wanted, satisfies: Satisfies): Promise<Caller> {
    return admitOn(this.#noting(), wanted, this.#gate(), satisfies, this.trace);
  }

  /** Calls `cut` once `check` no longer passes, or that cannot be known. Call it at once after `require`, and its result when the call ends. */
  watch(check: (rights: RightsView) => void, cut: (reason: RegistryError) => void): () => void {
    return this.#watch(() => check(this.rights), cut);
  }

  /** The same after `admit`. The service's own constraints are not asked again. */
  watchAdmitted(wanted: Wanted, cut: (reason: RegistryError) => void): () => void {
    return this.#watch(() => judge(this.#known, wanted, this.door.now(), this.door.conditions), cut);
  }

  #watch(check: () => void, onCut: (reason: RegistryError) => void): () => void {
    const { openCalls } = this.door;
    const release = (): void => {
      releaseCaller();
      releaseServed?.();
    };
    const cut = (reason: RegistryError): void => {
      release();
      onCut(reason);
    };
    const releaseCaller = openCalls.watch(this.credential.query, this.#held, {
      cut,
      check: (known) => {
        this.#known = this.credential.worth(known);
        check();
      },
    });
    const releaseServed =
      this.#served &&
      openCalls.watch({ agent_id: this.serving as string }, this.#served, {
        cut,
        check: ({ agent }) => {
          if (!agent.can_act) throw notServing(this.serving);
        },
      });
    return release;
  }

  #gate(): Pick<Gate, 'facts' | 'now' | 'conditions'> {
    return {
      now: this.door.now,
      conditions: this.door.conditions,
      facts: async (query, basis) => {
        this.#held = await this.door.ask(query, basis);
        return this.#held.facts;
      },
    };
  }

  /** The credential, noting who has proved it, so that a refusal can be put down to that agent. */
  #noting(): Credential {
    const { credential } = this;
    return {
      query: credential.query,
      explain: (error) => credential.explain(error),
      prove: (agent) => credential.prove(agent),
      worth: (known) => {
        [this.id, this.org] = [fullIdOf(known.agent), known.agent.org];
        return credential.worth(known);
      },
    };
  }
}

function notServing(agentId: string | undefined): RegistryError {
  return new RegistryError(
    'unavailable',
    `This service works for the agent ${agentId}, which is not known to be able to act.`,
  );
}
