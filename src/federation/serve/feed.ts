import { takePage } from '../../core/api/paging.js';
import { isOpen } from '../../core/delegation/chain.js';
import { cacheKeyOf, fullName, orgOfToken } from '../../core/delegation/token.js';
import { sameJson, weightOf } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';
import { headOf, sameHead } from '../../core/federation/evidence.js';
import type { Answer, Question } from '../../core/federation/operations.js';
import { isShared } from '../../core/federation/shared.js';
import { LIMITS } from '../../core/limits.js';
import type { Checkpoint } from '../../core/log/checkpoint.js';
import { type Entry, writesOf } from '../../core/log/entry.js';
import type { Agent } from '../../core/records.js';
import { withSignals } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import type { Versioned } from '../../store/notes.js';
import { Pacer } from '../../store/pacer.js';
import type { TrustList } from '../trust/trust-list.js';
import { type ConsentNews, changesPeople, consentNewsIn } from './consent-news.js';
import type { Cosignatures } from './cosignatures.js';
import type { Disclosure, Moment } from './disclosure.js';
import type { Leases } from './leases.js';

/** For each peer: a poll for every follower, and one that it has given up on. */
const HELD_POLLS = 2 * LIMITS.followersPerPeer;

/** The agents that changed, as they now stand, the delegations that ended, and news of consents. Null when the follower must start afresh. */
type FeedChanges = {
  agents: Map<string, Versioned<Agent>>;
  ended: NonNullable<Answer<'feed'>['ended']>;
  consents: Map<string, ConsentNews>;
} | null;

/**
 * Serves the change feed as a long poll, which any proxy passes. Every answer brings its follower to
 * the end of the log, by its changes or by a reset, so nothing is ever queued for a slow one.
 */
export class Feed {
  /** How many polls of each peer are under way. */
  readonly #held = new Map<string, number>();

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly leases: Leases,
    private readonly disclosure: Disclosure,
    private readonly cosignatures: Cosignatures,
  ) {}

  async answer(
    org: string,
    question: Question<'feed'>,
    jws: string,
    leaseMs: number,
    stop: AbortSignal,
  ): Promise<Omit<Answer<'feed'>, 'lease_ms'>> {
    const { background } = this.context;
    const known = await this.#recognise(question);
    // A cursor is valid only if the follower saw this same log.
    const cursor =
      known && question.cursor !== null && question.cursor <= known.size ? question.cursor : null;
    if (cursor !== null)
      this.leases
        .partner(org)
        .acknowledge(question.follower, Math.min(cursor, question.acknowledged ?? cursor), jws);
    const { cosignature } = question;
    if (known && cosignature) {
      await background.attempt('cosignature', () =>
        this.cosignatures.add(cosignature, known, this.trust.trusted(org).identity),
      );
    }

    const waitMs = Math.min(question.wait_ms, leaseMs / 2, LIMITS.feedHoldMs);
    const { moment, changed } = await this.#holding(org, () =>
      withSignals([stop, background.signal], (signal) =>
        this.#awaitNews(org, { ...question, cursor, wait_ms: waitMs }, signal),
      ),
    );
    return {
      changes: changed && (await this.#describe(changed.agents, moment)),
      ended: changed?.ended.length ? changed.ended : undefined,
      consents: changed?.consents.size ? [...changed.consents.values()] : undefined,
      trust_list: this.#trustList(org, question),
      ...(await this.disclosure.checkpointFor(question.known, moment)),
    };
  }

  async #holding<T>(org: string, poll: () => Promise<T>): Promise<T> {
    const held = (): number => this.#held.get(org) ?? 0;
    if (held() >= HELD_POLLS) {
      throw new RegistryError('rate_limited', `${org} has ${HELD_POLLS} polls open, which is the most.`, {
        retry_after: 1,
      });
    }
    this.#held.set(org, held() + 1);
    return poll().finally(() => this.#held.set(org, held() - 1));
  }

  async #recognise({ known }: Question<'feed'>): Promise<Checkpoint | undefined> {
    const { log, tree } = this.context;
    const ours = known && known.size <= log.size ? await tree.head(known.size) : undefined;
    return ours && sameHead(headOf(ours), known) ? ours : undefined;
  }

  async #awaitNews(
    org: string,
    question: Question<'feed'>,
    signal: AbortSignal,
  ): Promise<{ moment: Moment; changed: FeedChanges }> {
    const { log, clock } = this.context;
    const { cursor } = question;
    const deadline = clock.monotonic() + question.wait_ms;
    for (let scanned = cursor ?? 0; ; ) {
      const moment = this.disclosure.moment(org);
      const changed = cursor === null ? null : await this.#changedSince(scanned, org, moment);
      scanned = moment.size;
      const { awaited } = this.context.replica;
      const isAwaited = (cursor ?? 0) < awaited && awaited <= moment.size;
      const hasNews =
        !changed ||
        changed.agents.size + changed.ended.length + changed.consents.size > 0 ||
        isAwaited ||
        this.#trustList(org, question) !== question.trust_list;
      const left = deadline - clock.monotonic();
      if (hasNews || left <= 0 || signal.aborted) return { moment, changed };
      if (log.size === scanned) await log.onGrowth.wait(clock, left, signal);
    }
  }

  async #changedSince(cursor: number, org: string, moment: Moment): Promise<FeedChanges> {
    const { log } = this.context;
    const { size, share } = moment;
    if (size - cursor > LIMITS.feedEntries) return null;
    const changed: NonNullable<FeedChanges> = { agents: new Map(), ended: [], consents: new Map() };
    if (size === cursor) return changed;
    const weights = new Map<string, number>();
    let held = 0;
    for await (const entry of log.entries(cursor - 1)) {
      if (entry.seq >= size) break;
      // An owner's key and ceiling are part of each token that it signed, and change too seldom to track which.
      if (entry.registry_action === 'owner.update' || (await this.#changesShare(entry, org))) return null;
      if (await changesPeople(entry, log)) return null;
      for (const news of await consentNewsIn(entry, org, log)) changed.consents.set(news.consent, news);
      if (changed.consents.size > LIMITS.feedEntries) return null;
      for (const { id, value } of writesOf(entry, 'delegation')) {
        const hasEnded = orgOfToken(id) === this.context.org && !isOpen(value.status);
        if (hasEnded && (await this.disclosure.showsToken(value.token, moment)))
          changed.ended.push({ token: cacheKeyOf(id), status: value.status });
      }
      for (const { id, value, replaces } of writesOf(entry, 'agent')) {
        const before = replaces === null ? undefined : writesOf(await log.entry(replaces), 'agent')[0]?.value;
        // An agent is named only if the peer could see it before or after, so hidden IDs stay hidden.
        const [wasShared, isNowShared] = [before && isShared(before, share), isShared(value, share)];
        // The peer will not hear when this agent's delegations end, so it must forget those that it knows.
        if (wasShared && !isNowShared && (await this.#hasDelegations(id))) return null;
        const concerns = wasShared || isNowShared;
        if (!concerns && !changed.agents.has(id)) continue;
        changed.agents.set(id, { value, version: entry.seq });
        const weight = weightOf(JSON.stringify(value));
        held += weight - (weights.get(id) ?? 0);
        weights.set(id, weight);
        // Whole records are held until the answer is made. A follower loses only its cache by starting afresh.
        if (held > LIMITS.pageBytes) return null;
      }
    }
    return changed;
  }

  async #hasDelegations(id: string): Promise<boolean> {
    const { org, store } = this.context;
    const name = fullName({ id, org });
    const terms = [[`subject=${name}`, `issuer=${name}`]];
    return (await store.find('delegation', { terms, after: '', limit: 1 })).length > 0;
  }

  async #changesShare(entry: Entry, org: string): Promise<boolean> {
    const write = writesOf(entry, 'peer').find(({ id }) => id === org);
    if (!write) return false;
    const before =
      write.replaces === null
        ? undefined
        : writesOf(await this.context.log.entry(write.replaces), 'peer')[0]?.value;
    const { share, share_groups = [] } = write.value;
    return !sameJson([before?.share ?? null, before?.share_groups ?? []], [share, share_groups]);
  }

  async #describe(
    changed: NonNullable<FeedChanges>['agents'],
    moment: Moment,
  ): Promise<Answer<'feed'>['changes']> {
    if (changed.size > LIMITS.pageMax) return null;
    const changes = await new Pacer().map(changed, async ([agent_id, record]) => ({
      agent_id,
      agent: isShared(record.value, moment.share) ? await this.disclosure.prove(record, moment) : null,
    }));
    return (await takePage(changes, LIMITS.pageMax, LIMITS.peerPayloadBytes)).more ? null : changes;
  }

  /** Only a follower that takes introductions from us asks about the trust list. */
  #trustList(org: string, question: Question<'feed'>): string | undefined {
    return question.trust_list === undefined ? undefined : this.trust.publishedTo(org).trust_list;
  }
}
