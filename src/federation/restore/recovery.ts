import type { RestoreReport } from '../../core/api/replies.js';
import { hasCode, messageOf } from '../../core/errors.js';
import type { Identity } from '../../core/federation/identity.js';
import { weTrust } from '../../core/federation/trust.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import type { PeerRecord } from '../../core/records.js';
import { atMost, backoff, Notifier } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import type { Notes } from '../../store/notes.js';
import type { TrustList } from '../trust/trust-list.js';
import type { RevocationAsker, RevocationPage } from './ask.js';
import type { RestoredConsents } from './end-consents.js';
import { fetchRevocations } from './fetch-revocations.js';
import type { FormerLeases } from './former-leases.js';
import { lossShownBy } from './losses.js';
import { hasAnswered, RecoveryProgress } from './progress.js';
import { reportOn } from './report.js';
import {
  amend,
  LAST,
  nextRestore,
  type Restore,
  type RestoreAmendment,
  restoreNotes,
  retiredIn,
} from './state.js';

/**
 * A restored node's side. Any start may be from an old copy, so each process asks each partner what it has
 * witnessed. If the log has lost that, or `restore` said so, it fetches the revocations and repeats them.
 */
export class RestoreRecovery {
  readonly #restores: Notes<Restore>;
  readonly #progress: RecoveryProgress;
  /** The partners that this process must still ask about lost revocations. */
  readonly #due = new Set<string>();
  readonly #fetching = new Set<string>();
  /** The partners that this process has asked itself. What they show later dates from before the same restore. */
  readonly #heardHere = new Set<string>();
  readonly #wake = new Notifier();
  /** What this process found at its start, and whether it has since recorded that as a restore. */
  #found!: { identity: Identity; size: number; now: number; restore?: number };
  #wakes = 0;
  #wakesSeen = 0;
  /** Whether there is reason to hold requests back for longer. */
  #isRestored = false;
  #opening: Promise<void> | undefined;

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly asker: RevocationAsker,
    private readonly leases: FormerLeases,
    private readonly consents: RestoredConsents,
  ) {
    this.#restores = restoreNotes(context.store);
    this.#progress = new RecoveryProgress(context.store);
  }

  /** Requests wait for this while a starting process asks whether its log has lost revocations. It never rejects. */
  get opening(): Promise<void> | undefined {
    return this.#opening;
  }

  /** Holds requests back until the first round is over, so that none is told of an agent that is about to be revoked. */
  start(): void {
    const { log, clock, background } = this.context;
    this.#found = { identity: log.identity, size: log.size, now: clock.now() };
    const decisions = new Map(this.trust.all().map(({ org, statement }) => [org, statement?.decided_at]));
    this.trust.subscribe(({ org, statement }) => {
      if (decisions.get(org) === statement?.decided_at) return;
      decisions.set(org, statement?.decided_at);
      // It may have quarantined this node, or be a partner that the backup did not have.
      if (statement?.trusts === false || this.leases.last) this.#askAgain([org]);
    });
    for (const { org } of this.#partners()) this.#due.add(org);
    const first = background.attempt('restore', () => this.#round());
    background.run('restore', () => first.then(() => this.#keepAsking()));
    if (this.#partners().length === 0) return;
    this.#opening = atMost(clock, LIMITS.restoreCheckMs, first)
      .then(() => (this.#isRestored ? atMost(clock, LIMITS.restoreHoldMs, first) : undefined))
      .finally(() => {
        this.#opening = undefined;
      });
  }

  /** The partner is up. */
  wake(org: string): void {
    if (this.#due.has(org)) this.#askAgain([org]);
  }

  #askAgain(orgs: string[]): void {
    for (const org of orgs) this.#due.add(org);
    this.#wakes += 1;
    this.#wake.notify();
  }

  #partners(): PeerRecord[] {
    return this.trust.all().filter((peer) => weTrust(peer) && peer.identity);
  }

  async #keepAsking(): Promise<void> {
    const { clock, random, background } = this.context;
    for (let failures = 0; !background.signal.aborted; ) {
      if (this.#due.size === 0) failures = 0;
      const delay =
        this.#due.size > 0 ? backoff(failures++, SECOND, LIMITS.pairingBackoffMs, random) : LIMITS.leaseMaxMs;
      if (this.#wakes === this.#wakesSeen) await this.#wake.wait(clock, delay, background.signal);
      if (!background.signal.aborted) await background.attempt('restore', () => this.#round());
    }
  }

  /** No proof counts until every partner that can be reached has said which keys are compromised. */
  async #round(): Promise<void> {
    this.#wakesSeen = this.#wakes;
    const peers = this.#partners().filter(({ org }) => this.#due.has(org) && !this.#fetching.has(org));
    for (const org of this.#due) if (!this.#fetching.has(org)) this.#due.delete(org);
    let restore: Restore | undefined;
    const lossIn = (page: RevocationPage, identities: Identity[]): Promise<string | undefined> =>
      lossShownBy(this.context, page, identities, restore?.retired ?? retiredIn(this.#found.identity));
    const fail = async (peer: PeerRecord, error: unknown): Promise<undefined> => {
      const isOlder = hasCode(error, 'peer_unavailable') && error.extra.refusal === 'route_not_found';
      // That refusal is unsigned, and the partner may upgrade, so a restored node goes on asking.
      if (!isOlder || restore) this.#due.add(peer.org);
      if (!restore || this.context.background.signal.aborted) return;
      const change = isOlder ? { state: 'unsupported' as const, detail: null } : { detail: messageOf(error) };
      await this.#progress.record(peer.org, restore, ({ outcome }) =>
        outcome.state === 'answered' ? {} : { outcome: { ...outcome, ...change } },
      );
    };
    try {
      restore = await this.leases.read();
      this.consents.endFor(restore);
      this.#isRestored = restore?.leases_ended === false;
      const question = { after: null, limit: 0, restore: restore?.statement ?? undefined };
      const probe = async (
        peer: PeerRecord,
      ): Promise<[PeerRecord, RevocationPage] | [PeerRecord, undefined, unknown]> => {
        try {
          const page = await this.asker.ask(peer, question);
          // At once, so that a slow partner does not let requests in.
          if (await lossIn(page, [page.identity])) this.#isRestored = true;
          return [peer, page];
        } catch (error) {
          return [peer, undefined, error];
        }
      };
      const probes = await Promise.all(peers.map(probe));
      const answers = probes.flatMap(([peer, page]) => (page ? { peer, page } : []));
      const identities = [
        ...answers.map(({ page }) => page.identity),
        ...(await this.#progress.identities()),
      ];

      const lost = new Map<string, string>();
      for (const { peer, page } of answers) {
        const heard = await this.#progress.get(peer.org);
        if (restore && !hasAnswered(heard, restore)) this.#heardHere.add(peer.org);
        const news = await lossIn(page, identities);
        if (!news || news === heard?.lost) continue;
        lost.set(peer.org, news);
        if (!restore || (!this.#heardHere.has(peer.org) && restore.number !== this.#found.restore)) {
          restore = await this.#notice(peer.org, restore);
          const others = this.#partners().filter((other) => !peers.includes(other));
          if (others.length > 0) this.#askAgain(others.map(({ org }) => org));
        }
      }
      for (const [peer, page, error] of probes) if (!page) await fail(peer, error);
      if (!restore || answers.length === 0) return;
      const grounds = { restore, identities };
      for (const { peer, page } of answers) {
        const kept = (await this.#progress.get(peer.org))?.identity;
        if (kept?.descriptor !== page.identity.signed.descriptor)
          await this.#progress.record(peer.org, restore, () => ({ identity: page.identity.signed }));
      }
      const { clock, background } = this.context;
      const parts = { context: this.context, asker: this.asker, progress: this.#progress };
      const fetches = answers.map(({ peer }) => {
        this.#fetching.add(peer.org);
        return background.run('restore', () =>
          fetchRevocations(parts, peer, grounds, lost.get(peer.org))
            .catch((error) => fail(peer, error))
            .finally(() => {
              this.#fetching.delete(peer.org);
              if (this.#due.has(peer.org)) this.#wake.notify();
            }),
        );
      });
      // One that takes its time goes on alone, and keeps no other partner from being heard.
      await atMost(clock, LIMITS.restoreHoldMs, Promise.all(fetches));
    } catch (error) {
      for (const { org } of peers) this.#due.add(org);
      throw error;
    }
  }

  async #notice(org: string, last: Restore | undefined): Promise<Restore> {
    this.context.logger.warn(
      { peer: org },
      'this node runs on an old copy of its data; learning revocations back',
    );
    await this.#restores.update(LAST, (current) =>
      current?.number === last?.number
        ? { ...nextRestore(last, this.#found, this.#found), noticed_by: org }
        : undefined,
    );
    const restore = (await this.leases.read()) as Restore;
    this.#found.restore = restore.number;
    this.consents.endFor(restore);
    return restore;
  }

  async report(): Promise<RestoreReport | null> {
    const restore = await this.leases.read();
    if (!restore) return null;
    const report = await reportOn(restore, this.context.log.identity, this.#partners(), this.#progress);
    return { ...report, confirms_in_ms: this.leases.leftMs(restore) };
  }

  async update(amendment: RestoreAmendment): Promise<void> {
    await this.#restores.update(LAST, (last) => amend(last, amendment, this.context.log.identity));
    if (amendment.statement !== undefined) this.#askAgain(this.#partners().map(({ org }) => org));
  }
}
