import type { TokenState } from '../../core/delegation/chain.js';
import { cacheKeyOf } from '../../core/delegation/token.js';
import { RegistryError } from '../../core/errors.js';
import { treeOf } from '../../core/federation/evidence.js';
import type { Answer, LeasedOp, LeaseRequest, Question } from '../../core/federation/operations.js';
import { requireLogged, type Shared, type SharedAgent } from '../../core/federation/shared.js';
import { LIMITS } from '../../core/limits.js';
import { Pacer } from '../../store/pacer.js';
import type { Asker } from '../trust/asker.js';
import { newNonce } from '../trust/pairing.js';
import { type AskOptions, checked, invalidAnswer } from '../trust/peer-http.js';
import type { TrustList } from '../trust/trust-list.js';
import type { Cache, Fact, Lease } from './cache.js';
import { CONSENT_WORDS } from './consent-facts.js';
import type { CrossCheck } from './cross-check.js';
import type { LatestCheckpoints } from './latest-checkpoints.js';
import type { Tombstones } from './tombstones.js';
import type { Witness, Witnessed } from './witness.js';

export interface Learned<Op extends LeasedOp> {
  body: Answer<Op>;
  /** The size of the partner's log. */
  size: number;
  lease: Lease;
  facts: Map<string, Fact>;
}

type Mention = { agent_id: string; agent: SharedAgent | null };

const MENTIONS: { [Op in LeasedOp]: (body: Answer<Op>) => Mention[] } = {
  resolve: (body) => [body, ...(body.also ?? [])],
  search: (body) => body.agents.map((agent) => ({ agent_id: agent.agent_id, agent })),
  feed: (body) => body.changes ?? [],
  delegation: () => [],
  consent: () => [],
};

const TOKENS: { [Op in LeasedOp]?: (body: Answer<Op>) => [key: string, tokenState: TokenState | null][] } = {
  delegation: ({ token_id, standing }) => [[cacheKeyOf(token_id), standing]],
  feed: ({ ended = [] }) => ended.map(({ token, status }) => [token, { status, token: null, owner: null }]),
};

/** The proof has been checked, and is larger than the rest. */
function toKeep({ entry: _proved, ...agent }: SharedAgent, wasRevoked: boolean): Shared {
  return wasRevoked ? { ...agent, status: 'revoked', rotation: null } : agent;
}

/** The one way in which facts about partners' agents get in: lookups, searches and the feed all use it. */
export class FactSource {
  /** Names this process to partners, which track the leases that it holds. */
  readonly follower = newNonce();
  readonly #asked = new Set<string>();
  #closed = false;

  constructor(
    private readonly trust: TrustList,
    private readonly asker: Asker,
    private readonly witness: Witness,
    private readonly tombstones: Tombstones,
    private readonly cache: Cache,
    private readonly latestCheckpoints: LatestCheckpoints,
    private readonly crossCheck: CrossCheck,
    private readonly leaseMs: number,
    private readonly home: string,
  ) {}

  /** Drops every fact and takes no more. Returns the partners that may count this process as a lease holder. */
  close(): string[] {
    this.#closed = true;
    for (const org of this.#asked) this.cache.forget(org);
    return [...this.#asked];
  }

  async ask<Op extends LeasedOp>(
    org: string,
    op: Op,
    question: (known: Witnessed | undefined) => Omit<Question<Op>, keyof LeaseRequest>,
    signal: AbortSignal,
    options?: AskOptions,
  ): Promise<Learned<Op>> {
    if (this.#closed) throw new RegistryError('unavailable', 'The node is stopping.');
    const { peer, identity } = this.trust.trusted(org);
    this.#asked.add(org);
    const known = await this.witness.mark(peer);
    const request: LeaseRequest = {
      follower: this.follower,
      lease_ms: this.leaseMs,
      known: known?.head ?? null,
    };

    // 1. The answer is the peer's, and is to this question.
    const answer = await this.asker.ask(
      org,
      op,
      { ...question(known), ...request } as Question<Op>,
      signal,
      options,
    );
    const body: Answer<LeasedOp> = answer.body;
    // 2. Its checkpoint belongs to the one history that the peer has shown us.
    const head = await this.witness.accept(peer, known, { body, jws: answer.jws }, signal, options?.trace);
    if (op === 'feed') this.latestCheckpoints.record(peer, body);
    // 3. Each agent is the one that it is filed under, and its key and status are in that log.
    const mentions = MENTIONS[op](answer.body);
    await new Pacer().map(mentions, ({ agent_id, agent }) => {
      if (agent && agent.agent_id !== agent_id) throw invalidAnswer(org, 'It describes another agent.');
      if (agent) checked(org, () => requireLogged(agent, treeOf(head)));
    });
    // 4. An agent that was ever revoked stays so.
    const revoked = await this.tombstones.review(
      { peer, identity: this.trust.identityOf(this.trust.get(org) ?? peer) ?? identity },
      mentions.flatMap(({ agent }) => agent ?? []),
      body.checkpoint,
    );
    // 5. Its witnesses have seen the same log, if the operator requires that.
    const witnessedUntil = this.crossCheck.requireWitnessed(this.trust.get(org) ?? peer);

    const { sentAt } = answer;
    const lease = {
      from: sentAt,
      until: Math.min(sentAt + Math.min(body.lease_ms, this.leaseMs), witnessedUntil),
    };
    const factOf = ({ agent }: Mention): Fact => ({
      agent: agent && toKeep(agent, revoked.has(agent.agent_id)),
      size: head.size,
      lease,
      changesAt: sentAt + (agent?.changes_in_ms ?? Number.POSITIVE_INFINITY),
    });
    const tokenFacts = (TOKENS[op]?.(answer.body) ?? []).map(([key, tokenState]): [string, Fact] => {
      // The feed does not announce new tokens, so that one is unknown holds only briefly.
      const changesAt = tokenState ? Number.POSITIVE_INFINITY : sentAt + LIMITS.peerRequestMs;
      return [key, { agent: null, tokenState, size: head.size, lease, changesAt }];
    });
    const consentFacts = (CONSENT_WORDS[op]?.(answer.body, org, this.home) ?? []).map(
      ({ key, standing, holdsMs }): [string, Fact] => [
        key,
        {
          agent: null,
          consent: { standing, askedAt: sentAt },
          size: head.size,
          lease,
          changesAt: sentAt + holdsMs,
        },
      ],
    );
    return {
      body: answer.body,
      size: head.size,
      lease,
      facts: new Map([
        ...mentions.map((mention): [string, Fact] => [mention.agent_id, factOf(mention)]),
        ...tokenFacts,
        ...consentFacts,
      ]),
    };
  }
}
