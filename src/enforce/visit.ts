import type { Presented } from '../core/access/authenticate.js';
import { atOneMoment, type Basis } from '../core/access/basis.js';
import { commit } from '../core/access/commit.js';
import type { Conditions } from '../core/access/conditions.js';
import type { CallerQuery, Credential } from '../core/access/credential.js';
import { decide } from '../core/access/decide.js';
import {
  type Allowed,
  type Decision,
  type DecisionFacts,
  type MetTerms,
  type Refused,
  refusing,
  requireYes,
  restsOnTerms,
  type Standing,
  type Want,
} from '../core/access/decision.js';
import type { Approver, Spender } from '../core/access/meet-terms.js';
import { callerIdOf, nameOf } from '../core/access/principal.js';
import { standingOf } from '../core/access/standing.js';
import { RegistryError } from '../core/errors.js';
import type { CallWatcher } from './call-watcher.js';
import { factsAt } from './deadlines.js';
import type { LeasedFacts } from './leased-facts.js';
import type { CallTrail } from './record/trail.js';

/** What a door lends to each of its visits. */
export interface DoorServices {
  now(): number;
  leaseTime(): number;
  conditions: Conditions;
  facts(query: CallerQuery, basis: Basis): Promise<LeasedFacts>;
  watcher: CallWatcher;
  spender: Spender;
}

const NONE_MET: MetTerms = [];

/** One call by a proved caller, from its credential to its end. */
export class Visit {
  /** The agent's full ID, or app:ID. */
  readonly name: string;
  /** The same together with the person, if any. Whatever belongs to a caller is kept under this. */
  readonly id: string;
  /** What the call was last judged on. */
  #caller: LeasedFacts | undefined;
  #served: LeasedFacts | undefined;
  /** Set once the call is let through. While it waits in `commit`, it could still meet any term. */
  #met: MetTerms | undefined;

  /** `serving` is an agent that must be able to act for any call to pass. */
  constructor(
    private readonly door: DoorServices,
    readonly credential: Credential,
    private readonly request: Pick<Presented, 'method' | 'path' | 'trace'>,
    readonly trail: CallTrail,
    private readonly serving?: string,
    /** Set for a caller that was proved, but of which the node will say nothing. */
    private readonly whyUnknown?: RegistryError,
  ) {
    this.name = nameOf(credential.principal);
    this.id = callerIdOf(credential.principal);
  }

  /** Throws if the caller would be refused whatever it asked for. It lets nothing through. */
  async requireStanding(): Promise<Standing> {
    return this.#onPresentFacts((facts) => standingOf(this.credential, facts));
  }

  /** Not knowing the facts is a refusal too. Commit the result at once. */
  async decide(wants: readonly Want[], met = this.#met): Promise<Decision> {
    try {
      return await this.#onPresentFacts((facts) => this.#decide(facts, wants, this.credential, met));
    } catch (error) {
      if (error instanceof RegistryError) return this.refusing(wants, error);
      throw error;
    }
  }

  /** For an open call whose wants have changed. Its watch keeps the facts current. */
  decideAgain(wants: readonly Want[]): Decision {
    return this.#decideWhileOpen(wants, this.#met);
  }

  /** Whether each could be allowed in a call of its own, which would first meet any term. It lets nothing through. */
  couldAllow(wants: readonly Want[]): boolean[] {
    return this.#decideWhileOpen(wants, undefined).rulings.map(({ refusal }) => refusal === undefined);
  }

  refusing(wants: readonly Want[], refusal: RegistryError): Refused {
    return refusing(this.credential.principal, wants, refusal);
  }

  /** Act on the result at once. `wants` is asked again if the call had to wait, since its right may have ended meanwhile. */
  async commit(decided: Decision, wants?: () => readonly Want[], approver?: Approver): Promise<Decision> {
    const decideAgain = (met?: MetTerms): Promise<Decision> =>
      this.decide(wants?.() ?? decided.rulings.map(({ want }) => want), met);
    const ports = restsOnTerms(decided) ? { spender: this.door.spender, approver, decideAgain } : undefined;
    const decision = await commit(decided, this.trail, ports);
    if (decision.refusal) return decision;
    this.#met = decision.met ?? NONE_MET;
    if (!this.trail.hasWaited) return decision;
    const again = await decideAgain(this.#met);
    if (again.refusal) this.trail.cut(again.refusal);
    return again;
  }

  /** Whether a token with a wider scope would be allowed `wants`, on the facts that they were just refused on. */
  lacksOnlyScope(wants: readonly Want[]): boolean {
    const { credential } = this;
    if (credential.kind !== 'access_token' || !this.#caller) return false;
    const widest = { ...credential, token: { ...credential.token, capabilities: ['*'] } };
    // If its own scope allows them, a term refused them, and a new token would not help.
    if (!this.#decide(this.#caller.facts, wants, credential).refusal) return false;
    return this.#decide(this.#caller.facts, wants, widest).refusal === undefined;
  }

  /**
   * Calls `cut` once `wants` are no longer allowed, or that cannot be known. Call it at once after `commit`, and
   * call its result when the call ends. `require` sees each later yes, and throws to cut the call all the same.
   */
  watch(
    wants: () => readonly Want[],
    cut: (reason: RegistryError) => void,
    require?: (decision: Allowed) => void,
  ): () => void {
    const { watcher } = this.door;
    const end = (reason: RegistryError): void => {
      release();
      cut(reason);
    };
    const releaseCaller = watcher.watch(this.#caller as LeasedFacts, {
      cut: end,
      check: (leased) => {
        this.#caller = leased;
        const decision = requireYes(this.decideAgain(wants()));
        require?.(decision);
      },
    });
    const releaseServed =
      this.#served &&
      watcher.watch(this.#served, {
        cut: end,
        check: (leased) => this.#requireServing(leased),
      });
    const release = (): void => {
      releaseCaller();
      releaseServed?.();
    };
    return release;
  }

  #decideWhileOpen(wants: readonly Want[], met: MetTerms | undefined): Decision {
    const facts = factsAt(this.#caller as LeasedFacts, this.door.leaseTime());
    return this.#decide(facts, wants, { ...this.credential, isAdmitted: true }, met);
  }

  #decide(facts: DecisionFacts, wants: readonly Want[], credential: Credential, met?: MetTerms): Decision {
    const { now, conditions } = this.door;
    const { method, path } = this.request;
    return decide(credential, facts, wants, { now: now(), method, path, conditions, met });
  }

  #onPresentFacts<T>(judge: (facts: DecisionFacts) => T): Promise<T> {
    const { door, credential, serving } = this;
    if (this.whyUnknown) return Promise.reject(this.whyUnknown);
    return atOneMoment(async (basis) => {
      this.#caller = await door.facts(credential.query, basis);
      if (serving !== undefined) {
        // A caller that has no standing is told that, and nothing of the service.
        standingOf(credential, this.#caller.facts);
        this.#served = await door.facts({ agent_id: serving }, basis).catch(() => undefined);
        this.#requireServing(this.#served);
      }
      return judge(this.#caller.facts);
    }, this.request.trace);
  }

  #requireServing(served: LeasedFacts | undefined): void {
    if (served?.facts.agent.can_act) return;
    throw new RegistryError(
      'unavailable',
      `This service works for the agent ${this.serving}, which is not known to be able to act.`,
    );
  }
}
