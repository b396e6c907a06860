import { randomBytes } from 'node:crypto';
import { RegistryError } from '../../core/errors.js';
import { FEATURES, type Feature } from '../../core/federation/features.js';
import { type Identity, requireAnchor, succeeds } from '../../core/federation/identity.js';
import { type Packet, signQuestion, verifyAnswer } from '../../core/federation/messages.js';
import type { Question } from '../../core/federation/operations.js';
import { signStatement, supersedes, verifyStatement } from '../../core/federation/trust.js';
import { DAY, LIMITS, MINUTE } from '../../core/limits.js';
import type { PeerRecord, Statement } from '../../core/records.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Transaction } from '../../log/draft.js';
import type { Context } from '../../registry/context.js';
import { checked, invalidAnswer, type PeerHttp } from './peer-http.js';
import { peerChange, type TrustList } from './trust-list.js';

export function newNonce(): string {
  return randomBytes(18).toString('base64url');
}

/** `hello`: two nodes show each other their keys, and their statements about each other. */
export class Pairing {
  /** What each peer last heard from us, and when. */
  readonly #told = new Map<string, { news: string; at: number }>();
  readonly #underWay = new Map<string, { news: string; done: Promise<void> }>();
  readonly #features = new Map<string, Feature[]>();
  readonly #logged = new Map<string, { since: number; count: number }>();

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly peerHttp: PeerHttp,
  ) {}

  /** Whether the peer has yet to hear our current keys and decision, or the statements are due for renewal. */
  isDue(peer: PeerRecord): boolean {
    const told = this.#told.get(peer.org);
    return told?.news !== this.#newsFor(peer) || this.context.clock.monotonic() - told.at > DAY;
  }

  /** Callers who have the same news share one exchange. */
  sayHello(peer: PeerRecord): Promise<void> {
    const { clock, background } = this.context;
    const news = this.#newsFor(peer);
    const shared = this.#underWay.get(peer.org);
    if (shared?.news === news) return shared.done;
    const done = withDeadline(clock, LIMITS.peerRequestMs, background.signal, (signal) =>
      this.#exchange(peer, signal),
    )
      .then(() => void this.#told.set(peer.org, { news, at: clock.monotonic() }))
      .finally(() => this.#underWay.get(peer.org)?.done === done && this.#underWay.delete(peer.org));
    this.#underWay.set(peer.org, { news, done });
    return done;
  }

  async #exchange(peer: PeerRecord, signal: AbortSignal): Promise<void> {
    const { org, log, clock } = this.context;
    const exchange = { op: 'hello', from: org, to: peer.org, nonce: newNonce() } as const;
    const asked = signQuestion(exchange, this.helloTo(peer), log.signer, clock.now());
    const reply = await this.peerHttp.post(
      peer,
      'hello',
      { message: asked.jws, identity: log.identity.signed },
      signal,
    );
    const offered = await this.offeredIn(reply).catch((cause) => {
      throw cause instanceof RegistryError ? invalidAnswer(peer.org, cause) : cause;
    });
    const heard = checked(peer.org, () => {
      const identity = this.identityFor(offered, peer);
      const { body, timeMs } = verifyAnswer(reply.message, asked, identity, clock.now());
      this.peerHttp.sawClock(peer.org, timeMs);
      const statement = verifyStatement(body.statement, identity, log.identity, clock.now());
      this.heard(peer.org, body.features);
      return { identity, statement };
    });
    await this.record(heard.identity, heard.statement);
  }

  helloTo(peer: PeerRecord): Question<'hello'> {
    const { org, log, clock } = this.context;
    return { statement: signStatement(org, peer, log.signer, clock.now()), features: [...FEATURES] };
  }

  heard(org: string, features: string[] = []): void {
    this.#features.set(
      org,
      FEATURES.filter((feature) => features.includes(feature)),
    );
  }

  /** What the peer's last hello offered. Every process says hello when it starts, so this need not be stored. */
  featuresOf(org: string): Feature[] | undefined {
    return this.#features.get(org);
  }

  /** The identity that a `hello` brings, if it holds together. */
  async offeredIn(packet: Packet): Promise<Identity> {
    if (!packet.identity)
      throw new RegistryError('invalid_request', 'This message must carry the identity of its sender.');
    return this.trust.verifyOffered(packet.identity);
  }

  /** The identity to check a `hello` against: the one that it brings, unless we know a newer one. */
  identityFor(offered: Identity, peer: PeerRecord): Identity {
    requireAnchor(offered, peer);
    const known = this.trust.identityOf(peer);
    return !known || succeeds(offered, known) ? offered : known;
  }

  /** Logs what a verified `hello` brought, if any of it is new. */
  async record(identity: Identity, statement: Statement): Promise<void> {
    const peer = this.trust.get(identity.org);
    if (!peer || !this.#newsIn(peer, identity, statement)) return;
    this.#spendEntry(peer.org);
    await this.context.log.commit((transaction) => this.#append(transaction, identity, statement));
  }

  async #append(transaction: Transaction, identity: Identity, statement: Statement): Promise<void> {
    const peer = await transaction.get('peer', identity.org);
    const news = peer && this.#newsIn(peer, identity, statement);
    if (!news) return;
    const stance =
      news.statement?.trusts === peer.statement?.trusts ? 'renew' : statement.trusts ? 'confirm' : 'withdraw';
    const action = peer.identity && news.identity !== peer.identity && stance === 'renew' ? 'keys' : stance;
    await transaction.append(peerChange(action, `peer:${peer.org}`, news));
  }

  #newsIn(peer: PeerRecord, identity: Identity, statement: Statement): PeerRecord | undefined {
    // A peer that we have shut out writes nothing to our log.
    if (peer.fingerprint !== identity.fingerprint || peer.removed_by !== null || peer.quarantine)
      return undefined;
    const known = this.trust.identityOf(peer);
    if (known && succeeds(known, identity)) return undefined;
    const hasNewKeys = !known || succeeds(identity, known);
    const hasNewWord = supersedes(statement, peer.statement, identity);
    if (!hasNewKeys && !hasNewWord) return undefined;
    return {
      ...peer,
      identity: hasNewKeys ? identity.signed : peer.identity,
      statement: hasNewWord ? statement : peer.statement,
    };
  }

  #spendEntry(org: string): void {
    const now = this.context.clock.monotonic();
    const last = this.#logged.get(org);
    const spent = last && now - last.since < MINUTE ? last : { since: now, count: 0 };
    this.#logged.set(org, spent);
    if (++spent.count <= LIMITS.peerEntriesPerMinute) return;
    throw new RegistryError('rate_limited', `${org} is changing its keys or its statement too often.`, {
      retry_after: 60,
    });
  }

  #newsFor(peer: PeerRecord): string {
    const { roots, seq } = this.context.log.identity;
    return [peer.url, peer.decided_at, roots.length, seq].join(' ');
  }
}
