import { openFromTerm } from '../core/delegation/record.js';
import type { Claims } from '../core/delegation/token.js';
import { quote, RegistryError } from '../core/errors.js';
import { LIMITS, MINUTE } from '../core/limits.js';
import { Allowance } from '../core/time/allowance.js';
import type { Context } from '../registry/context.js';

type DelegationParties = Pick<Claims, 'iss' | 'issuer' | 'sub'>;

/** A task that is moved was found room a moment ago, and must not be dropped because others came meanwhile. */
const ROOM_FOR_MOVES = 50;

/**
 * Keeps one delegator from crowding out the others. It may hold no more of an agent's places for open delegations
 * than it leaves free. A partner counts as one delegator, since it can make any number of agents.
 */
export class Shares {
  /** By index term, the delegations that have been let in and are not yet in the index. */
  readonly #arriving = new Map<string, number>();
  readonly #ownIssuers: Allowance;
  readonly #partners: Allowance;

  constructor(private readonly context: Context) {
    this.#ownIssuers = new Allowance(LIMITS.delegationsPerMinute, MINUTE, context.clock);
    this.#partners = new Allowance(LIMITS.partnerDelegationsPerMinute, MINUTE, context.clock);
  }

  /** How many open delegations `subject` has. */
  load(subject: string): Promise<number> {
    return this.#count(`open=${subject}`);
  }

  async hasRoom(parties: DelegationParties): Promise<boolean> {
    return (await this.#room(parties)) > 0;
  }

  /** Runs `add`, which logs the delegation. Throws `limit_reached` or `rate_limited` in its place. */
  async admit<T>(parties: DelegationParties, add: () => Promise<T>, { isMoved = false } = {}): Promise<T> {
    const terms = this.#termsOf(parties);
    // Read before counting: one that lands meanwhile then counts twice, and never not at all.
    const ahead = terms.reduce((sum, term) => sum + (this.#arriving.get(term) ?? 0), 0);
    this.#note(terms, 1);
    try {
      const holder = parties.iss === this.context.org ? parties.issuer : parties.iss;
      if ((await this.#room(parties)) + (isMoved ? ROOM_FOR_MOVES : 0) <= ahead) {
        throw new RegistryError(
          'limit_reached',
          `${quote(holder)} has its share of the open delegations to ${parties.sub}. End some first.`,
        );
      }
      const allowance = parties.iss === this.context.org ? this.#ownIssuers : this.#partners;
      if (!isMoved && !allowance.spend(holder)) {
        throw new RegistryError(
          'rate_limited',
          `${quote(holder)} may issue ${allowance.amount} delegations a minute. Slow down.`,
          { retry_after: 1 },
        );
      }
      return await add();
    } finally {
      this.#note(terms, -1);
    }
  }

  /** The places that are free, less those that the delegator holds. */
  async #room(parties: DelegationParties): Promise<number> {
    // A partner gives this whole organisation half of its agent's places, and our delegators share those.
    const isOurs = parties.sub.endsWith(`@${this.context.org}`);
    const places = isOurs ? LIMITS.openDelegations : LIMITS.openDelegations / 2;
    const counts = await Promise.all(this.#termsOf(parties).map((term) => this.#count(term)));
    return counts.reduce((left, count) => left - count, places);
  }

  #termsOf({ iss, issuer, sub }: DelegationParties): string[] {
    return [`open=${sub}`, openFromTerm(sub, iss, iss === this.context.org ? issuer : undefined)];
  }

  #count(term: string): Promise<number> {
    return this.context.store.count('delegation', [term]);
  }

  #note(terms: readonly string[], change: number): void {
    for (const term of terms) {
      const count = (this.#arriving.get(term) ?? 0) + change;
      if (count > 0) this.#arriving.set(term, count);
      else this.#arriving.delete(term);
    }
  }
}
