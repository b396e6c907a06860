import type { Peer as PeerView } from '../../core/api/replies.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import { nameOfWitness } from '../../core/federation/witnesses.js';
import { LIMITS } from '../../core/limits.js';
import type { PeerRecord } from '../../core/records.js';
import { Notifier, withDeadline } from '../../core/time/clock.js';
import { formatTime } from '../../core/time/format.js';
import type { Context } from '../../registry/context.js';
import { Notes } from '../../store/notes.js';
import { peerChange, type TrustList } from '../trust/trust-list.js';
import { noView, type ThirdParties, type ViewReader } from './third-parties.js';
import type { Witness } from './witness.js';

/** For each witness, the time up to which it has seen all that this node was shown. */
type Agreed = [witness: string, at: number][];

interface CrossCheckState {
  history: number;
  witnesses: string;
  /** When this process began to check these. A witness gets time to answer before it is missed. */
  since: number;
  /** How large the peer's log was here at each recent round, oldest first. */
  shown: { size: number; at: number }[];
  agreed: Map<string, number>;
  problems: Map<string, string | null>;
}

/** Compares what each peer shows this node with what it shows its witnesses. */
export class CrossCheck {
  /** In the store, so that replicas agree on whether to raise the alert. */
  readonly #agreed: Notes<Agreed>;
  readonly #progress = new Map<string, CrossCheckState>();

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly witness: Witness,
    private readonly thirdParties: ThirdParties,
  ) {
    this.#agreed = new Notes(context.store, 'note:agreed');
  }

  start(): void {
    const { background, clock } = this.context;
    const { signal } = background;
    const changed = new Notifier();
    let isDue = false;
    this.trust.subscribe((peer) => {
      if (!isWatched(peer) || this.trust.stateOf(peer) !== 'trusted')
        return void this.#progress.delete(peer.org);
      isDue = true;
      changed.notify();
    });
    background.run('witnesses', async () => {
      while (!signal.aborted) {
        isDue = false;
        const read = this.thirdParties.reader(signal);
        const peers = this.trust.inState('trusted').filter(isWatched);
        await Promise.all(
          peers.map((peer) => background.attempt('witnesses', () => this.#check(peer, read))),
        );
        if (!isDue) await changed.wait(clock, LIMITS.viewCheckMs, signal);
      }
    });
  }

  /** Until when, on the lease clock, the peer's answers may be relied on. It caps every lease, and so reaches every door. */
  requireWitnessed(peer: PeerRecord): number {
    if (!peer.require_witnesses) return Number.POSITIVE_INFINITY;
    const left = Math.min(...(peer.witnesses ?? []).map((witness) => this.#leftMs(peer, witness)));
    if (left > 0) return this.context.leaseClock.monotonic() + left;
    // Any caller may read this, so it names no witness.
    throw new RegistryError(
      'peer_unavailable',
      `This node requires witnesses to the log of ${peer.org}, and lacks a recent view from one. An admin can see why in the peer's status.`,
      { org: peer.org },
    );
  }

  statusOf(peer: PeerRecord): PeerView['views'] {
    const progress = this.#current(peer);
    return (peer.witnesses ?? []).map((witness) => {
      const at = progress?.agreed.get(witness);
      return {
        witness,
        recent: this.#leftMs(peer, witness) > 0,
        agreed_at: at === undefined ? null : formatTime(at),
        problem: progress?.problems.get(witness) ?? null,
      };
    });
  }

  #current({ org, history }: PeerRecord): CrossCheckState | undefined {
    const progress = this.#progress.get(org);
    return progress?.history === history ? progress : undefined;
  }

  #leftMs(peer: PeerRecord, witness: string): number {
    const age = this.context.clock.now() - (this.#current(peer)?.agreed.get(witness) ?? 0);
    // A clock that was set back must not make a view last.
    return age < -LIMITS.clockSkewMs ? 0 : LIMITS.viewLifeMs - Math.max(0, age);
  }

  async #check(peer: PeerRecord, read: ViewReader): Promise<void> {
    const { clock } = this.context;
    const { org, history, witnesses = [] } = peer;
    const now = clock.now();
    const progress: CrossCheckState = this.#current(peer) ?? {
      history,
      witnesses: String(witnesses),
      since: clock.monotonic(),
      shown: [],
      agreed: new Map(),
      problems: new Map(),
    };
    this.#progress.set(org, progress);
    if (progress.witnesses !== String(witnesses))
      Object.assign(progress, { witnesses: String(witnesses), since: clock.monotonic() });
    const mark = await this.witness.mark(peer);
    const recent = progress.shown.filter(({ at }) => at < now && now - at < LIMITS.viewLifeMs);
    progress.shown = mark ? [...recent, { size: mark.head.size, at: now }] : [];

    const found: Agreed = [];
    const problems = witnesses.map(async (witness): Promise<[string, string | null]> => {
      try {
        found.push([witness, await this.#agreement(peer, witness, progress, read)]);
        return [witness, null];
      } catch (error) {
        return [witness, messageOf(error)];
      }
    });
    const outcomes = await Promise.all(problems);
    const agreed = await this.#agreed.update(`${org}/${history}`, (stored = []) => {
      const latest = clock.now() + LIMITS.clockSkewMs;
      const kept = stored.filter(([witness, at]) => witnesses.includes(witness) && at <= latest);
      return found.length > 0 ? [...new Map([...kept, ...found].sort((a, b) => a[1] - b[1]))] : undefined;
    });
    progress.agreed = new Map(agreed);
    progress.problems = new Map(outcomes);
    await this.#report(peer, progress);
  }

  /** Being consistent is not enough: a peer could hold its witness at the point where two histories part. */
  async #agreement(
    peer: PeerRecord,
    witness: string,
    { shown }: CrossCheckState,
    read: ViewReader,
  ): Promise<number> {
    const { clock, background } = this.context;
    const view = await read(peer, witness);
    const { size } = await withDeadline(clock, LIMITS.peerRequestMs, background.signal, (signal) =>
      this.witness.compare(peer, view, signal),
    );
    const covered = shown.findLast((then) => then.size <= size);
    if (!covered) throw noView(`It has seen only ${size} entries, and this node has been shown more.`);
    if (clock.now() - view.seenAt >= LIMITS.viewLifeMs) throw noView('Its view is too old.');
    return Math.min(covered.at, view.seenAt);
  }

  /** An alert stands for at least the life of a view, so that a witness which comes and goes causes no flood. */
  async #report(seen: PeerRecord, { since }: CrossCheckState): Promise<void> {
    const { clock, log } = this.context;
    const missing = (peer: PeerRecord): string[] =>
      (peer.witnesses ?? []).filter((witness) => this.#leftMs(peer, witness) <= 0).map(nameOfWitness);
    const isNews = (peer: PeerRecord | undefined): peer is PeerRecord => {
      if (peer?.history !== seen.history || this.trust.stateOf(peer) !== 'trusted') return false;
      if (String(peer.witnesses) !== String(seen.witnesses)) return false;
      if (!peer.unwitnessed_at)
        return missing(peer).length > 0 && clock.monotonic() - since >= LIMITS.viewLifeMs;
      return missing(peer).length === 0 && clock.now() - Date.parse(peer.unwitnessed_at) >= LIMITS.viewLifeMs;
    };
    if (!isNews(this.trust.get(seen.org))) return;
    await log.commit(async (transaction) => {
      const peer = await transaction.get('peer', seen.org);
      if (!isNews(peer)) return;
      const { unwitnessed_at, ...cleared } = peer;
      const raised = { ...peer, unwitnessed_at: formatTime(transaction.now) };
      await transaction.append(
        unwitnessed_at
          ? peerChange('witnessed', 'node', cleared)
          : peerChange('unwitnessed', 'node', raised, `No recent view from ${missing(peer).join(', ')}.`),
      );
    });
  }
}

/** An alert is still cleared after the last witness has been dropped. */
function isWatched(peer: PeerRecord): boolean {
  return peer.witnesses !== undefined || peer.unwitnessed_at !== undefined;
}
