import type { RestoreReport } from '../../core/api/replies.js';
import type { Identity, SignedIdentity } from '../../core/federation/identity.js';
import { Notes } from '../../store/notes.js';
import type { Store } from '../../store/store.js';
import { verifyOverTurns } from '../node-identity.js';
import type { Restore } from './state.js';

export type RecoveryOutcome = Omit<RestoreReport['partners'][number], 'org' | 'doubted'>;

/** What one partner has given back. */
export interface Heard {
  /** The number of the restore that `outcome` is about. */
  restore: number;
  outcome: RecoveryOutcome;
  /** Kept, so that a key which one partner showed to be compromised stays so while that partner is down. */
  identity?: SignedIdentity;
  /** The lost checkpoint that it last showed. */
  lost?: string;
  /** The keys on whose signatures its proofs were taken. */
  relied?: string[];
}

const none = (): RecoveryOutcome['revoked'] => ({ count: 0, agents: [] });
export const waiting = (): RecoveryOutcome => ({
  state: 'waiting',
  detail: null,
  revoked: none(),
  reused: none(),
  refused: none(),
});

export function hasAnswered(heard: Heard | undefined, restore: Restore | undefined): boolean {
  return heard?.restore === restore?.number && heard?.outcome.state === 'answered';
}

/** What each partner has given back. It is in the store, so that replicas and later processes go on from it. */
export class RecoveryProgress {
  readonly #heard: Notes<Heard>;

  constructor(store: Store) {
    this.#heard = new Notes(store, 'note:given-back');
  }

  get(org: string): Promise<Heard | undefined> {
    return this.#heard.get(org);
  }

  async *all(): AsyncGenerator<[org: string, heard: Heard]> {
    for await (const [org, heard] of this.#heard.all()) yield [org, heard];
  }

  /** This node's identity, as each partner last had it. */
  async identities(): Promise<Identity[]> {
    const identities: Identity[] = [];
    for await (const [, { identity }] of this.#heard.all())
      if (identity) identities.push(await verifyOverTurns(identity));
    return identities;
  }

  async record(org: string, { number }: Restore, change: (heard: Heard) => Partial<Heard>): Promise<void> {
    await this.#heard.update(org, (kept) => {
      const heard =
        kept?.restore === number ? kept : { ...kept, restore: number, outcome: waiting(), relied: [] };
      const next = { ...heard, ...change(heard) };
      return JSON.stringify(next) === JSON.stringify(kept) ? undefined : next;
    });
  }
}
