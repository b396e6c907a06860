import { LRUCache } from 'lru-cache';
import { validate } from '../../core/api/fields.js';
import { RegistryError } from '../../core/errors.js';
import type { Identity } from '../../core/federation/identity.js';
import { isQuestionBy, Packet, signAnswer, verifyQuestion } from '../../core/federation/messages.js';
import type { Answer, FederationOp, LeaseRequest, Question } from '../../core/federation/operations.js';
import { verifyStatement } from '../../core/federation/trust.js';
import { LIMITS } from '../../core/limits.js';
import type { PeerRecord } from '../../core/records.js';
import type { Trace } from '../../core/trace.js';
import type { Context } from '../../registry/context.js';
import type { LatestCheckpoints } from '../resolve/latest-checkpoints.js';
import type { RestoreRecovery } from '../restore/recovery.js';
import type { RestoreResponder } from '../restore/restore-responder.js';
import type { Pairing } from '../trust/pairing.js';
import type { TrustList } from '../trust/trust-list.js';
import type { ConsentAnswers } from './consent-answers.js';
import type { Disclosure } from './disclosure.js';
import type { Feed } from './feed.js';
import type { Leases } from './leases.js';
import type { WitnessServers } from './witness-servers.js';

interface ResponderServices {
  trust: TrustList;
  pairing: Pairing;
  leases: Leases;
  disclosure: Disclosure;
  consentAnswers: ConsentAnswers;
  feed: Feed;
  latestCheckpoints: LatestCheckpoints;
  witnessServers: WitnessServers;
  restoreResponder: RestoreResponder;
  restoreRecovery: RestoreRecovery;
  /** A peer has said hello, so it is up. */
  onHello: (org: string) => void;
}

type Answering = {
  [Op in FederationOp]: (
    asker: Identity,
    question: Question<Op>,
    signal: AbortSignal,
    trace: Trace | undefined,
    jws: string,
  ) => Promise<Answer<Op>>;
};

/** The operations that the layers above answer. */
export type DelegationAnswering = Pick<Answering, 'delegation-offer' | 'delegation-put' | 'delegation-act'>;
export type CallAnswering = Pick<Answering, 'calls' | 'calls-recheck'>;
export type RightsAnswering = Pick<Answering, 'rights'>;

/** These are answered during a quarantine too, and both packets carry their sender's identity. */
function outlivesTrust(op: FederationOp): boolean {
  return op === 'hello' || op === 'revocations';
}

/** Answers other nodes: verify the question, refuse a replay, answer, sign. */
export class Responder {
  readonly #nonces = new LRUCache<string, true>({
    maxSize: LIMITS.rememberedNonces,
    sizeCalculation: () => 1,
  });

  constructor(
    private readonly context: Context,
    private readonly parts: ResponderServices,
  ) {}

  async respond<Op extends FederationOp>(
    op: Op,
    sent: unknown,
    above: readonly [DelegationAnswering, CallAnswering, RightsAnswering],
    signal: AbortSignal,
    trace?: Trace,
  ): Promise<Packet> {
    const { log, clock } = this.context;
    const packet = validate(Packet, sent);
    // Whatever name the sender takes, so that the time that this takes does not tell who is listed.
    const offered = outlivesTrust(op)
      ? await this.parts.pairing.offeredIn(packet).catch(() => undefined)
      : undefined;
    const { opening } = this.parts.restoreRecovery;
    if (opening && !outlivesTrust(op)) await opening;
    const asked = this.#verify(op, packet, offered);
    this.#requireFirstUse(`${asked.from} ${asked.nonce}`);
    const answering = [this.#answering, ...above].find((part) => Object.hasOwn(part, op)) as Answering;
    const body = await answering[op](asked.asker, asked.body, signal, trace, asked.jws).catch((error) => {
      throw error instanceof RegistryError && error.code === 'peer_not_trusted' ? this.#notTrusted() : error;
    });
    // Trust may have ended while the answer was being made.
    if (!outlivesTrust(op) && this.parts.trust.stateOf(this.#listed(asked.from)) !== 'trusted')
      throw this.#notTrusted();
    const message = signAnswer(asked, body, log.signer, clock.now());
    return outlivesTrust(op) ? { message, identity: log.identity.signed } : { message };
  }

  /** A stranger gets one refusal whatever name it takes, or it could learn who the partners are. */
  #verify<Op extends FederationOp>(
    op: Op,
    packet: Packet,
    offered: Identity | undefined,
  ): ReturnType<typeof verifyQuestion<Op>> {
    const { org, clock } = this.context;
    let claimed: { identity?: Identity } | undefined;
    try {
      return verifyQuestion(packet.message, { op, to: org, now: clock.now() }, (name) => {
        claimed = {};
        claimed.identity = this.#askerOf(name, op, offered);
        return claimed.identity;
      });
    } catch (error) {
      const isStranger = claimed && !(claimed.identity && isQuestionBy(claimed.identity, packet.message));
      throw isStranger ? this.#notTrusted() : error;
    }
  }

  /** `offered` is the identity that a hello brought, if it holds together. */
  #askerOf(org: string, op: FederationOp, offered: Identity | undefined): Identity {
    const { trust, pairing } = this.parts;
    const peer = this.#listed(org);
    if (op === 'revocations') {
      const asker = offered && this.parts.restoreResponder.askerOf(peer, offered);
      if (!asker) throw this.#notTrusted();
      return asker;
    }
    // A peer that we no longer trust may still say hello: that is how it gets our signed word on it.
    if (offered) return pairing.identityFor(offered, peer);
    if (op === 'hello' || trust.stateOf(peer) !== 'trusted') throw this.#notTrusted();
    return trust.trusted(org).identity;
  }

  #listed(org: string): PeerRecord {
    const peer = this.parts.trust.get(org);
    if (!peer) throw this.#notTrusted();
    return peer;
  }

  /** It gives no reason: the sender has proved nothing yet. */
  #notTrusted(): RegistryError {
    return new RegistryError(
      'peer_not_trusted',
      `${this.context.org} does not trust the sender. Its operator must add the sender's anchor, under its present fingerprint.`,
    );
  }

  #requireFirstUse(nonce: string): void {
    if (this.#nonces.has(nonce))
      throw new RegistryError(
        'replayed',
        'This question has been answered. Sign a new one, with a new nonce.',
      );
    this.#nonces.set(nonce, true);
  }

  readonly #answering: Omit<
    Answering,
    keyof DelegationAnswering | keyof CallAnswering | keyof RightsAnswering
  > = {
    hello: async (asker, { statement, features }) => {
      const { log, clock } = this.context;
      await this.parts.pairing.record(asker, verifyStatement(statement, asker, log.identity, clock.now()));
      this.parts.pairing.heard(asker.org, features);
      this.parts.onHello(asker.org);
      return this.parts.pairing.helloTo(this.#listed(asker.org));
    },
    resolve: ({ org }, question) =>
      this.#leased(org, question, () => this.parts.disclosure.resolve(org, question)),
    search: ({ org }, question, signal) =>
      this.#leased(org, question, () => this.parts.disclosure.search(org, question, signal)),
    feed: ({ org }, question, signal, _trace, jws) =>
      this.#leased(org, question, async (leaseMs) => {
        const answer = await this.parts.feed.answer(org, question, jws, leaseMs, signal);
        return { ...answer, ...(await this.parts.witnessServers.vouchFor(answer.checkpoint)) };
      }),
    delegation: ({ org }, question) =>
      this.#leased(org, question, () => this.parts.disclosure.delegation(org, question)),
    consent: ({ org }, question) =>
      this.#leased(org, question, () => this.parts.consentAnswers.answer(org, question)),
    consistency: async (_asker, { from, to }) => {
      // Asked backwards, an honest node would sign what looks like a rollback.
      if (from.size >= to.size)
        throw new RegistryError('invalid_request', '"from" must be the smaller tree.');
      await this.#reach(to.size);
      return { consistency: await this.parts.disclosure.consistency(from, to) };
    },
    revocations: ({ org }, question, _signal, _trace, jws) =>
      this.parts.restoreResponder.answer(org, question, jws),
    'trust-list': async ({ org }) => this.parts.trust.publishedTo(org),
    views: async ({ org }) => this.parts.latestCheckpoints.publishedTo(org),
    release: async ({ org }, { follower }) => {
      const { leases } = this.parts;
      await leases.release(leases.partner(org), follower);
      return {};
    },
  };

  async #leased<T>(
    org: string,
    request: LeaseRequest,
    read: (leaseMs: number) => Promise<T>,
  ): Promise<T & { lease_ms: number }> {
    const { leases } = this.parts;
    const lease_ms = await leases.give(leases.partner(org), request);
    await this.#reach(request.known?.size ?? 0);
    return { ...(await read(lease_ms)), lease_ms };
  }

  /** To sign a smaller tree than the asker has seen is to confess a rollback, so first make sure of it. */
  async #reach(size: number): Promise<void> {
    if (size > this.context.log.size) await this.context.log.sync();
  }
}
