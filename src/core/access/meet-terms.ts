/** Chooses among the rights that rest on a term, and meets the terms of those chosen: approval first, then the limit. */
import type { Right } from '../api/replies.js';
import { RegistryError } from '../errors.js';
import { LIMITS, SECOND } from '../limits.js';
import {
  type Allowed,
  type Decision,
  type MetTerms,
  type Ruling,
  refusing,
  restsOnTerms,
} from './decision.js';
import type { Principal } from './principal.js';
import { describeLimit } from './terms.js';

/** How many calls one request takes from each grant, by the grant's ID. */
export type Charges = Record<string, number>;

/** A limit that has no room for a request. */
export interface UsedUp {
  grant_id: string;
  /** When its window ends, by the node's clock. */
  resets_at: string;
  resets_in_ms: number;
}

export interface Spending {
  /** If any is, nothing was spent. */
  usedUp: readonly UsedUp[];
  /** For a call that is refused after all. It never throws. */
  giveBack?(): void;
}

/** Both methods throw a `RegistryError` if the node cannot say. */
export interface Spender {
  /** All or nothing. */
  spend(caller: Principal, charges: Charges): Promise<Spending>;
  /** Spends nothing. */
  peek(caller: Principal, charges: Charges): Promise<readonly UsedUp[]>;
}

export interface Approval {
  /** Those of the offered rights whose approvers include her. At least one. */
  rights: readonly Right[];
  /** For the record. */
  approvedBy: string;
}

export interface Approver {
  /** Waits for a person's yes to the call at `index`, under any of `rights`. Throws a `RegistryError` for anything else. */
  approve(decision: Allowed, index: number, rights: readonly Right[]): Promise<Approval>;
}

export interface TermPorts {
  spender?: Spender;
  approver?: Approver;
  /** On the present facts, since a right may end during a wait. Without `met`, any term could still be met. */
  decideAgain(met?: MetTerms): Promise<Decision>;
}

export interface Outcome {
  decision: Decision;
  /** Set if calls were spent. */
  giveBack?(): void;
}

const NOT_HONOURED = new RegistryError(
  'forbidden',
  'The right to this call has a limit or needs approval, and this service cannot honour that.',
  { why: 'term_not_honoured' },
);

/** Ends a wait for approval whose grants have gone. The call may still have another right. */
export const REQUEST_WITHDRAWN = new RegistryError(
  'forbidden',
  'The request to approve this call was withdrawn, because a right has changed. Try again.',
  { why: 'approval_withdrawn' },
);

/** If the chosen right goes while the call waits, it chooses again among those that the caller has then. */
export async function meetTerms(decided: Allowed, ports: TermPorts | undefined): Promise<Outcome> {
  if (!ports) return refused(decided, NOT_HONOURED);
  for (let present = decided, choices = 1; ; choices++) {
    const outcome = await new TermMeeting(present, ports).meet().catch((error) => refused(decided, error));
    const { refusal } = outcome.decision;
    const hasLostChoice = refusal === REQUEST_WITHDRAWN || refusal?.extra.why === 'condition_not_met';
    if (!hasLostChoice || choices === LIMITS.termChoices) return outcome;
    outcome.giveBack?.();
    const decision = await ports.decideAgain();
    if (decision.refusal || !restsOnTerms(decision)) return { decision };
    present = decision;
  }
}

function refused({ principal, rulings }: Allowed, error: unknown): Outcome {
  if (!(error instanceof RegistryError)) throw error;
  const wants = rulings.map(({ want }) => want);
  return { decision: refusing(principal, wants, error) };
}

class TermMeeting {
  readonly #usedUp = new Map<string | undefined, UsedUp>();
  /** By the index of the call. */
  readonly #approvals = new Map<number, Approval>();

  constructor(
    private readonly decided: Allowed,
    private readonly ports: TermPorts,
  ) {}

  /** Each round ends it, rules a grant out, or gets an approval, so the rounds are few. */
  async meet(): Promise<Outcome> {
    const { principal, rulings } = this.decided;
    for (;;) {
      const chosen = rulings.map((ruling, index) => this.#choose(ruling, index));
      if (!chosen.every((rights) => rights !== undefined)) return { decision: this.#overLimit(chosen) };
      const charges = chargesOf(chosen);
      const isFree = Object.keys(charges).length === 0;
      const waiting = chosen.findIndex((rights, index) => rights.some((one) => this.#awaits(one, index)));
      if (waiting >= 0) {
        // Nobody is asked about a call that its limit would refuse.
        if (!isFree && this.#ruleOut(await this.#spender.peek(principal, charges))) continue;
        await this.#getApproval(waiting);
        const present = await this.ports.decideAgain();
        if (present.refusal) return { decision: present };
      } else {
        const { usedUp, giveBack } = isFree ? NOTHING_SPENT : await this.#spender.spend(principal, charges);
        if (!this.#ruleOut(usedUp)) return this.#confirm(chosen, giveBack);
      }
    }
  }

  get #spender(): Spender {
    if (!this.ports.spender) throw NOT_HONOURED;
    return this.ports.spender;
  }

  /** One right for each need that rests on a term, and no grant twice. Undefined if some need has none left. */
  #choose({ choices = [] }: Ruling, index: number): Right[] | undefined {
    const chosen: Right[] = [];
    for (const rights of choices) {
      if (rights.some((right) => hasGrantOf(chosen, right))) continue;
      const left = this.#left(rights);
      const right = left.find((one) => !this.#awaits(one, index)) ?? left[0];
      if (!right) return undefined;
      chosen.push(right);
    }
    return chosen;
  }

  #left(rights: readonly Right[]): Right[] {
    return rights.filter(({ grant_id }) => !this.#usedUp.has(grant_id));
  }

  #awaits(right: Right, index: number): boolean {
    return right.approvers !== undefined && !hasGrantOf(this.#approvals.get(index)?.rights ?? [], right);
  }

  #ruleOut(usedUp: readonly UsedUp[]): boolean {
    for (const one of usedUp) this.#usedUp.set(one.grant_id, one);
    return usedUp.length > 0;
  }

  /** A call gets one approval, so that must be under a grant which serves all that the call needs approved. */
  async #getApproval(index: number): Promise<void> {
    const { approver } = this.ports;
    if (!approver) throw NOT_HONOURED;
    const needs = (this.decided.rulings[index]?.choices ?? [])
      .map((rights) => this.#left(rights))
      .filter((rights) => rights.every(({ approvers }) => approvers));
    const offered = (needs[0] ?? []).filter((right) => needs.every((rights) => hasGrantOf(rights, right)));
    if (offered.length === 0 || this.#approvals.has(index))
      throw new RegistryError(
        'forbidden',
        'This call would need more than one approval. Split it, or try again.',
        {
          why: 'several_approvals',
        },
      );
    this.#approvals.set(index, await approver.approve(this.decided, index, offered));
  }

  /** The record names the right whose terms were met, even if a freer one has come meanwhile. */
  async #confirm(met: Right[][], giveBack: Outcome['giveBack']): Promise<Outcome> {
    const present = await this.ports.decideAgain(met).catch((error) => {
      giveBack?.();
      throw error;
    });
    if (present.refusal) return { decision: present, giveBack };
    const rulings = present.rulings.map(
      ({ want, right }, index): Ruling => ({
        want,
        right: met[index]?.find(({ limit }) => limit) ?? met[index]?.[0] ?? right,
        approvedBy: this.#approvals.get(index)?.approvedBy,
      }),
    );
    return { decision: { ...present, rulings, met }, giveBack };
  }

  #overLimit(chosen: readonly (Right[] | undefined)[]): Decision {
    const rulings = this.decided.rulings.map(({ want, right, choices = [] }, index): Ruling => {
      const exhausted = chosen[index] ? undefined : choices.find((rights) => this.#left(rights).length === 0);
      return exhausted ? { want, refusal: this.#limitReached(exhausted) } : { want, right };
    });
    const refusal = rulings.find((ruling) => ruling.refusal)?.refusal as RegistryError;
    return { ...this.decided, rulings, refusal };
  }

  /** Names the limit that has room again first. */
  #limitReached(rights: readonly Right[]): RegistryError {
    const { limit, grant_id, resets_at, resets_in_ms } = rights
      .map((right) => ({ ...right, ...(this.#usedUp.get(right.grant_id) as UsedUp) }))
      .reduce((first, other) => (other.resets_in_ms < first.resets_in_ms ? other : first));
    return new RegistryError(
      'rate_limited',
      `The grant ${grant_id} allows ${limit && describeLimit(limit)}, and has too few left. Try again at ${resets_at}.`,
      { why: 'over_limit', retry_after: Math.max(1, Math.ceil(resets_in_ms / SECOND)) },
    );
  }
}

const NOTHING_SPENT: Readonly<Spending> = { usedUp: [] };

function hasGrantOf(rights: readonly Right[], { grant_id }: Right): boolean {
  return rights.some((right) => right.grant_id === grant_id);
}

function chargesOf(chosen: readonly Right[][]): Charges {
  const charges: Charges = {};
  for (const { grant_id, limit } of chosen.flat())
    if (limit && grant_id) charges[grant_id] = (charges[grant_id] ?? 0) + 1;
  return charges;
}
