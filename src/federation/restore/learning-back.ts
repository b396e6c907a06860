import type { RestoreReport } from '../../core/api/replies.js';
import { sameBytes } from '../../core/encoding/bytes.js';
import { hasCode, messageOf, RegistryError } from '../../core/errors.js';
import {
  activeKeys,
  countedKeys,
  type Identity,
  type SignedIdentity,
} from '../../core/federation/identity.js';
import { RestoreFacts, verifyRestore } from '../../core/federation/restore-statement.js';
import { signerOf } from '../../core/federation/revocation.js';
import { weTrust } from '../../core/federation/trust.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import { parseNote } from '../../core/log/checkpoint.js';
import type { Peer } from '../../core/records.js';
import { atMost, backoff, Notifier } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import { Notes } from '../../store/notes.js';
import { CHECK_BYTES, Pacer } from '../../store/pacer.js';
import { verifyOverTurns } from '../node-identity.js';
import type { TrustList } from '../trust/trust-list.js';
import type { Page, RevocationAsker } from './ask.js';
import type { FormerLeases } from './former-leases.js';
import { type Grounds, provingKeys, revokeAgain } from './revoke-again.js';
import { LAST, nextRestore, type Restore, restoreNotes } from './state.js';

type Outcome = Omit<RestoreReport['partners'][number], 'org' | 'doubted'>;

/** What one partner has given back. */
interface Heard {
  /** The number of the restore that `outcome` is about. */
  restore: number;
  outcome: Outcome;
  /** Kept, so that a key which one partner showed to be compromised stays so while that partner is down. */
  identity?: SignedIdentity;
  /** The lost checkpoint that it last showed. */
  lost?: string;
  /** The keys on whose signatures its proofs were taken. */
  relied?: string[];
}

const none = (): Outcome['revoked'] => ({ count: 0, agents: [] });
const waiting = (): Outcome => ({
  state: 'waiting',
  detail: null,
  revoked: none(),
  reused: none(),
  refused: none(),
});

/**
 * A restored node's side. Any start may be from an old copy, so each process asks each partner what it has
 * witnessed. If the log has lost that, or `restore` said so, it fetches the revocations and repeats them.
 */
export class LearningBack {
  readonly #restores: Notes<Restore>;
  readonly #heard: Notes<Heard>;
  /** The partners that this process has yet to hear out. */
  readonly #due = new Set<string>();
  readonly #fetching = new Set<string>();
  /** Those that it hears out itself. What they show later is a late answer of the former self, and no further restore. */
  readonly #heardHere = new Set<string>();
  readonly #wake = new Notifier();
  /** What this process found at its start, and whether it has since recorded that as a restore. */
  #found!: { identity: Identity; size: number; now: number; restore?: number };
  #wakes = 0;
  #wakesSeen = 0;
  /** Whether there is reason to hold requests back for longer. */
  #isRestored = false;

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly asker: RevocationAsker,
    private readonly leases: FormerLeases,
  ) {
    this.#restores = restoreNotes(context.store);
    this.#heard = new Notes(context.store, 'note:given-back');
  }

  /** Holds requests back until the first round is over, so that none is told of an agent that is about to be revoked. */
  start(): void {
    const { log, clock, replica, background } = this.context;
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
    replica.opening = atMost(clock, LIMITS.restoreCheckMs, first)
      .then(() => (this.#isRestored ? atMost(clock, LIMITS.restoreHoldMs, first) : undefined))
      .finally(() => {
        replica.opening = undefined;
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

  #partners(): Peer[] {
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
    const fail = async (peer: Peer, error: unknown): Promise<undefined> => {
      const isOlder = hasCode(error, 'peer_unavailable') && error.extra.refusal === 'route_not_found';
      // That refusal is unsigned, and the partner may upgrade, so a restored node goes on asking.
      if (!isOlder || restore) this.#due.add(peer.org);
      if (!restore || this.context.background.signal.aborted) return;
      const change = isOlder ? { state: 'unsupported' as const, detail: null } : { detail: messageOf(error) };
      await this.#record(peer.org, restore, ({ outcome }) =>
        outcome.state === 'answered' ? {} : { outcome: { ...outcome, ...change } },
      );
    };
    try {
      restore = await this.leases.read();
      this.#isRestored = restore?.leases_ended === false;
      const question = { after: null, limit: 0, restore: restore?.statement ?? undefined };
      const probe = async (peer: Peer): Promise<[Peer, Page] | [Peer, undefined, unknown]> => {
        try {
          const page = await this.asker.ask(peer, question);
          // At once, so that a slow partner does not let requests in.
          if (await this.#isLost(page, [page.identity], restore?.retired)) this.#isRestored = true;
          return [peer, page];
        } catch (error) {
          return [peer, undefined, error];
        }
      };
      const probes = await Promise.all(peers.map(probe));
      const answers = probes.flatMap(([peer, page]) => (page ? { peer, page } : []));
      const identities = answers.map(({ page }) => page.identity);
      for await (const [, { identity }] of this.#heard.all())
        if (identity) identities.push(await verifyOverTurns(identity));

      const lost = new Map<string, string>();
      for (const { peer, page } of answers) {
        const heard = await this.#heard.get(peer.org);
        const isHeardOut = heard?.restore === restore?.number && heard?.outcome.state === 'answered';
        if (restore && !isHeardOut) this.#heardHere.add(peer.org);
        const news = await this.#isLost(page, identities, restore?.retired);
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
        const kept = (await this.#heard.get(peer.org))?.identity;
        if (kept?.descriptor !== page.identity.signed.descriptor)
          await this.#record(peer.org, restore, () => ({ identity: page.identity.signed }));
      }
      const { clock, background } = this.context;
      const fetches = answers.map(({ peer }) => {
        this.#fetching.add(peer.org);
        return background.run('restore', () =>
          this.#fetch(peer, grounds, lost.get(peer.org))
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

  /** What a partner showed that this node signed and its log has lost. Its mere word would let it stop confirmations. */
  async #isLost(page: Page, identities: Identity[], retired?: string[]): Promise<string | undefined> {
    const { log, tree } = this.context;
    const { witnessed, identity } = page;
    const isAhead = (): boolean =>
      (identity.roots.length - log.identity.roots.length || identity.seq - log.identity.seq) > 0 &&
      countedKeys(log.identity, [identity]).some(
        ({ kid }) => !log.identity.keys.some((key) => key.kid === kid),
      );
    // Another replica may have made either a moment ago.
    if (isAhead()) await log.sync();
    const lostKeys = isAhead() ? identity.signed.descriptor : undefined;
    if (witnessed === null) return lostKeys;
    try {
      const { size, root } = parseNote(witnessed);
      if (size > log.size) await log.sync();
      if (size === 0 || (size <= log.size && sameBytes((await tree.head(size)).root, root))) return lostKeys;
      const before =
        retired ??
        this.#found.identity.keys.filter(({ status }) => status !== 'active').map(({ kid }) => kid);
      return signerOf(witnessed, provingKeys(log.identity, identities, before)) ? witnessed : lostKeys;
    } catch (error) {
      if (hasCode(error, 'invalid_signature')) return lostKeys;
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
    return restore;
  }

  async #fetch(peer: Peer, grounds: Grounds, lost: string | undefined): Promise<void> {
    const { restore } = grounds;
    const heard = await this.#heard.get(peer.org);
    if (!lost && heard?.restore === restore.number && heard.outcome.state === 'answered') return;
    const [pacer, outcome] = [new Pacer(), waiting()];
    const relied = new Set(heard?.relied);
    let after: string | null = null;
    for (let pages = 0; pages <= LIMITS.revocationProofsPerPeer / LIMITS.revocationsPerPage; pages++) {
      const page: Page = await this.asker.ask(peer, { after, limit: LIMITS.revocationsPerPage });
      if (!page.revocations) {
        throw new RegistryError(
          'invalid_key',
          "This node's signing key was marked as compromised after the backup. Put the current root key at keys/root.pem until the partner has answered.",
        );
      }
      const revoked: string[] = [];
      const decisions: Promise<void>[] = [];
      for (const revocation of page.revocations) {
        await pacer.spend(2 * CHECK_BYTES);
        const decision = revokeAgain(this.context, peer.org, revocation, grounds, relied).then((verdict) => {
          if (verdict === 'revoked') revoked.push(revocation.agent_id);
          else if (verdict) outcome[verdict] = add(outcome[verdict], [revocation.agent_id]);
        });
        // They share commits. A failure is thrown below.
        decision.catch(() => {});
        decisions.push(decision);
      }
      await Promise.allSettled(decisions);
      // A later attempt finds these revoked already, so they are counted now.
      if (revoked.length > 0)
        await this.#record(peer.org, restore, ({ outcome: kept }) => ({
          relied: [...relied],
          outcome: { ...kept, revoked: add(kept.revoked, revoked) },
        }));
      await Promise.all(decisions);
      if (!page.more) {
        return this.#record(peer.org, restore, (kept) => ({
          lost: lost ?? kept.lost,
          outcome: { ...outcome, state: 'answered', revoked: kept.outcome.revoked },
        }));
      }
      after = page.revocations.at(-1)?.agent_id ?? null;
    }
    throw new RegistryError('limit_reached', 'It gives back more revocations than a partner may keep.');
  }

  async #record(org: string, { number }: Restore, change: (heard: Heard) => Partial<Heard>): Promise<void> {
    await this.#heard.update(org, (kept) => {
      const heard =
        kept?.restore === number ? kept : { ...kept, restore: number, outcome: waiting(), relied: [] };
      const next = { ...heard, ...change(heard) };
      return JSON.stringify(next) === JSON.stringify(kept) ? undefined : next;
    });
  }

  async report(): Promise<RestoreReport | null> {
    const { log } = this.context;
    const restore = await this.leases.read();
    if (!restore) return null;
    const outcomes = new Map(this.#partners().map(({ org }) => [org, waiting()]));
    let lostKeys = false;
    const [identities, relied] = [[] as Identity[], new Map<string, string[] | undefined>()];
    for await (const [org, heard] of this.#heard.all()) {
      if (heard.restore === restore.number) outcomes.set(org, heard.outcome);
      const theirs = heard.identity && (await verifyOverTurns(heard.identity));
      if (theirs) identities.push(theirs);
      if (heard.restore === restore.number) relied.set(org, heard.relied);
      lostKeys ||=
        !!theirs &&
        theirs.roots.length >= log.identity.roots.length &&
        activeKeys(theirs).some(({ kid }) => !log.identity.keys.some((key) => key.kid === kid));
    }
    const counted = new Set(countedKeys(log.identity, identities).map(({ kid }) => kid));
    const isDoubted = (org: string): boolean => relied.get(org)?.some((kid) => !counted.has(kid)) ?? false;
    return {
      ...RestoreFacts.parse(restore),
      noticed_by: restore.noticed_by,
      signed: restore.statement !== null && verifyRestore(restore.statement, log.identity) !== undefined,
      confirms_in_ms: this.leases.leftMs(restore),
      lost_keys: lostKeys,
      partners: [...outcomes].map(([org, outcome]) => ({ org, ...outcome, doubted: isDoubted(org) })),
    };
  }

  /** Takes what only the operator can add: the root key's statement, and how long the former leases were. */
  async update({
    statement,
    former_lease_ms,
  }: {
    statement?: string;
    former_lease_ms?: number;
  }): Promise<void> {
    const facts = statement === undefined ? undefined : verifyRestore(statement, this.context.log.identity);
    await this.#restores.update(LAST, (last) => {
      if (!last) throw new RegistryError('not_found', 'This node knows of no restore.');
      if (statement !== undefined && JSON.stringify(facts) !== JSON.stringify(RestoreFacts.parse(last))) {
        throw new RegistryError(
          'invalid_request',
          'The statement is not about this restore, or not by the current root key. Run `agent-registry node restored --sign`.',
        );
      }
      const longer = former_lease_ms !== undefined && former_lease_ms > (last.former_lease_ms ?? 0);
      return {
        ...last,
        statement: statement ?? last.statement,
        former_lease_ms: former_lease_ms ?? last.former_lease_ms,
        leases_ended: last.leases_ended && !longer,
      };
    });
    if (statement !== undefined) this.#askAgain(this.#partners().map(({ org }) => org));
  }
}

function add({ count, agents }: Outcome['revoked'], ids: string[]): Outcome['revoked'] {
  return { count: count + ids.length, agents: [...agents, ...ids].sort().slice(0, LIMITS.restoreListed) };
}
