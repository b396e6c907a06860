import type { Clock } from '../core/time/clock.js';
import { Notes } from '../store/notes.js';
import type { Store } from '../store/store.js';

export const PRESENCE_KIND = 'note:replica';

/** Another machine's clock may run a little slower than ours. */
export const DRIFT = 1.01;

/** Whose followers hold a lease. */
export type Lessee =
  | { kind: 'partner'; org: string }
  /** This organisation's own gateways, on our log. */
  | { kind: 'gateways' }
  /** Our gateways, as they rely on what `org` told us. We acknowledge a change to `org` only once they have. */
  | { kind: 'relay'; org: string };

/** A lease that a process has given to a follower, and how far that follower has acknowledged. */
export type StoredLease = [lessee: string, follower: string, leaseMs: number, applied: number];

/** No organisation's name has a slash. */
const GATEWAYS = 'gateways/';

/** A lessee as presence notes store it. */
export function storedNameOf(lessee: Lessee): string {
  if (lessee.kind === 'partner') return lessee.org;
  return lessee.kind === 'relay' ? GATEWAYS + lessee.org : GATEWAYS;
}

export function lesseeOf(storedName: string): Lessee {
  if (!storedName.startsWith(GATEWAYS)) return { kind: 'partner', org: storedName };
  return storedName === GATEWAYS
    ? { kind: 'gateways' }
    : { kind: 'relay', org: storedName.slice(GATEWAYS.length) };
}

/** What one serving process tells the others, and its successors. Each write of it renews its lease. */
export interface Presence {
  lease_ms: number;
  /** Every answer that it gives reflects at least this many entries of the log. */
  applied: number;
  /** The largest size that it is waiting for partners to acknowledge. */
  awaited: number;
  /** Set while it is making receipts: the smallest size whose signed acknowledgements it wants. */
  collects?: number;
  /** Those that it has, while another replica collects them, and otherwise null. Release 1 has none. */
  polls?: [lessee: string, applied: number, jws: string][] | null;
  /** The signing keys that it holds. */
  kids: string[];
  /** The leases that it has given. The name is stored data. */
  grants: StoredLease[];
  /** It answers no more, though the leases that it granted run on. */
  left: boolean;
}

export interface OtherReplica extends Presence {
  id: string;
  version: number;
  /** When this process first saw this version, on its own monotonic clock. No two clocks are ever compared. */
  seenAt: number;
}

/** The other processes, as of the last reading of their notes. */
export class OtherReplicas {
  readonly notes: Notes<Presence>;
  #others = new Map<string, OtherReplica>();
  readonly #refreshes = { started: 0, finished: 0 };

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
  ) {
    this.notes = new Notes(store, PRESENCE_KIND);
  }

  get all(): OtherReplica[] {
    return [...this.#others.values()];
  }

  async refresh(ownId: string): Promise<void> {
    const turn = ++this.#refreshes.started;
    const found: [string, Presence, number][] = [];
    for await (const note of this.notes.all()) if (note[0] !== ownId) found.push(note);
    // A refresh that started later may have finished first, and seen more.
    if (turn < this.#refreshes.finished) return;
    this.#refreshes.finished = turn;
    const now = this.clock.monotonic();
    const replicaOf = ([id, presence, version]: (typeof found)[number]): [string, OtherReplica] => {
      const known = this.#others.get(id);
      // Nobody else can be serving from a store that is not shared, so its notes are a predecessor's.
      const left = presence.left || !this.store.shared;
      return [id, known?.version === version ? known : { ...presence, left, id, version, seenAt: now }];
    };
    this.#others = new Map(found.map(replicaOf));
  }

  /** Removes those that have been silent for longer than any lease that they held or granted. */
  async removeExpired(): Promise<void> {
    for (const other of this.all) {
      if (this.clock.monotonic() < leaseEndOf(other)) continue;
      if (await this.notes.remove(other.id, other.version)) this.#others.delete(other.id);
    }
  }
}

/** The latest moment at which a lease from this version of its note can end. */
export function leaseEndOf({ seenAt, lease_ms }: OtherReplica): number {
  return seenAt + lease_ms * DRIFT;
}
