import { validate } from '../../core/api/fields.js';
import { Anchor, type Peer as PeerView, Problem } from '../../core/api/replies.js';
import { parseJson } from '../../core/encoding/json.js';
import { hasCode, messageOf, quote, RegistryError } from '../../core/errors.js';
import { type Identity, verifyIdentity } from '../../core/federation/identity.js';
import { Packet } from '../../core/federation/messages.js';
import type { FederationOp } from '../../core/federation/operations.js';
import { LIMITS } from '../../core/limits.js';
import { isLoopback } from '../../core/names/names.js';
import type { OnBytes } from '../../core/ports/outbound.js';
import type { PeerRecord } from '../../core/records.js';
import { REMEDIES } from '../../core/remedies.js';
import { formatTime } from '../../core/time/format.js';
import { childOf, type Trace } from '../../core/trace.js';
import type { Context } from '../../registry/context.js';

export interface AddressPolicy {
  allowHttpPeers: boolean;
  allowPrivateIntroductions: boolean;
}

export type Address = Pick<PeerRecord, 'org' | 'url' | 'url_typed'>;
/** What only some questions have. `trace` is that of the request which caused it. */
export type AskOptions = { onBytes?: OnBytes; trace?: Trace };
type PeerReply = { status: number; body: Uint8Array };
type Health = Pick<PeerView, 'clock_offset_ms' | 'last_error' | 'down_since'>;

export function unavailable(org: string, cause: string, extra: object = {}): RegistryError {
  return new RegistryError('peer_unavailable', `${org} gave no answer, so nothing is known now. ${cause}`, {
    org,
    ...extra,
  });
}

export function invalidAnswer(org: string, cause: unknown): RegistryError {
  const detail = `The answer from ${org} was refused. ${messageOf(cause)}`;
  return new RegistryError('peer_answer_invalid', detail, { org }, { cause });
}

/** Whether the peer said that it does not list this node, under this fingerprint. */
export function refusesTrust(error: unknown): boolean {
  if (!hasCode(error, 'peer_unavailable')) return false;
  return error.extra.refusal === 'peer_not_trusted' || error.extra.refusal === 'anchor_mismatch';
}

/** Runs checks on what a peer sent. Whatever they find, the fault is the peer's and not our caller's. */
export function checked<T>(org: string, check: () => T): T {
  try {
    return check();
  } catch (cause) {
    throw cause instanceof RegistryError ? invalidAnswer(org, cause) : cause;
  }
}

/** HTTP to other nodes, and how it has been going. Nothing that it returns is verified as a peer's word. */
export class PeerHttp {
  readonly #health = new Map<string, Health>();

  constructor(
    private readonly context: Context,
    private readonly reach: AddressPolicy,
  ) {}

  requireAllowed(url: string): void {
    const { protocol, hostname } = new URL(url);
    if (protocol === 'https:' || isLoopback(hostname) || this.reach.allowHttpPeers) return;
    throw new RegistryError(
      'invalid_request',
      `${url} is plain HTTP. Use https, or ${REMEDIES.allowHttp.http}.`,
      { check: 'address' },
    );
  }

  async post(
    peer: Address,
    op: FederationOp,
    packet: Packet,
    signal: AbortSignal,
    options?: AskOptions,
  ): Promise<Packet> {
    const reply = await this.#send(peer, `/v1/federation/${op}`, JSON.stringify(packet), signal, options);
    return checked(peer.org, () => validate(Packet, parseJson(reply)));
  }

  /** Who the node at an address says that it is. */
  async probe(
    address: Address,
    signal: AbortSignal,
    trace?: Trace,
  ): Promise<{ identity: Identity; timeMs: number }> {
    const reply = await this.#send(address, '/.well-known/agent-registry', undefined, signal, { trace });
    return checked(address.org, () => {
      const anchor = validate(Anchor, parseJson(reply));
      return { identity: verifyIdentity(anchor), timeMs: Date.parse(anchor.server_time) };
    });
  }

  async #send(
    { org, url, url_typed }: Address,
    path: string,
    body: string | undefined,
    signal: AbortSignal,
    { onBytes, trace }: AskOptions = {},
  ): Promise<Uint8Array> {
    let reply: PeerReply;
    try {
      this.requireAllowed(url);
      reply = await this.context.outbound.send({
        method: body === undefined ? 'GET' : 'POST',
        url: url + path,
        headers: { ...(body !== undefined && { 'content-type': 'application/json' }), ...childOf(trace) },
        body,
        maxBytes: LIMITS.peerReplyBytes,
        onBytes,
        publicOnly: !url_typed && !this.reach.allowPrivateIntroductions,
        signal,
      });
    } catch (error) {
      if (hasCode(error, 'body_too_large')) throw invalidAnswer(org, error);
      throw unavailable(org, messageOf(error), error instanceof RegistryError ? error.extra : {});
    }
    // A probe may go to anyone. Only a listed peer is posted to.
    if (reply.status !== 200) throw this.#refusal(org, reply, body !== undefined);
    return reply.body;
  }

  /** A refusal is unsigned, so it can make a lookup fail but never makes an agent absent. */
  #refusal(org: string, { status, body }: PeerReply, isPeer: boolean): RegistryError {
    let problem: ReturnType<typeof Problem.parse>;
    try {
      problem = Problem.parse(parseJson(body));
    } catch {
      return unavailable(org, `Its address answered with HTTP ${status}. Check the URL and any proxy.`, {
        check: 'anchor',
      });
    }
    const serverTime = Date.parse(String(problem.server_time));
    if (problem.code === 'clock_skew' && isPeer && !Number.isNaN(serverTime)) this.sawClock(org, serverTime);
    const refusal = problem.code.slice(0, 40);
    return unavailable(org, `It said ${quote(refusal)}: ${quote(problem.detail, 300)}`, {
      refusal,
      check: 'anchor',
    });
  }

  healthOf(org: string): Health {
    const health = this.#health.get(org) ?? { clock_offset_ms: null, last_error: null, down_since: null };
    this.#health.set(org, health);
    return health;
  }

  sawClock(org: string, timeMs: number): void {
    this.healthOf(org).clock_offset_ms = Math.round(timeMs - this.context.clock.now());
  }

  /** The link works, or has changed so that its past failures say nothing about it. */
  forgetFailures(org: string): void {
    Object.assign(this.healthOf(org), { last_error: null, down_since: null });
  }

  /** For the hello and the feed, which never pause. One lookup that fails does not show that a peer is down. */
  sawLinkFailure(org: string, error: unknown): void {
    this.sawFailure(org, error);
    const health = this.healthOf(org);
    const isSilent = hasCode(error, 'peer_unavailable') && error.extra.refusal === undefined;
    health.down_since = isSilent ? (health.down_since ?? formatTime(this.context.clock.now())) : null;
  }

  sawFailure(org: string, error: unknown): void {
    const health = this.healthOf(org);
    // That is an answer, and the usual one until both operators have added each other.
    const [code, detail] = refusesTrust(error)
      ? [
          'peer_not_trusted',
          `${org} answers, but does not list this node under its fingerprint. Its operator must add it.`,
        ]
      : [error instanceof RegistryError ? error.code : 'internal', messageOf(error)];
    if (health.last_error?.detail !== detail)
      this.context.logger.warn({ peer: org, code, detail }, 'peer failed');
    health.last_error = { at: formatTime(this.context.clock.now()), code, detail };
  }
}
