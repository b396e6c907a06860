import { validate } from '../../core/api/fields.js';
import { isObject } from '../../core/encoding/json.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import { openAnswer, signQuestion } from '../../core/federation/messages.js';
import {
  AGENT_LISTS,
  type Answer,
  FEDERATION,
  type FederationOp,
  type Question,
} from '../../core/federation/operations.js';
import { LIMITS } from '../../core/limits.js';
import { sleep, withSignals } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';
import { Pacer } from '../../store/pacer.js';
import { newNonce, type Pairing } from './pairing.js';
import { type AskOptions, checked, invalidAnswer, type PeerHttp, refusesTrust } from './peer-http.js';
import type { TrustList } from './trust-list.js';

/** A peer's replicas hear of a rollover one after another, so a hello or the next question may reach one that has not. */
const HELLOS = 3;

export interface Answered<Op extends FederationOp> {
  body: Answer<Op>;
  jws: string;
  /** When the question left, on the lease clock. A lease counts from here. */
  sentAt: number;
}

/** Puts signed questions to trusted peers, and returns only answers that verify. */
export class Asker {
  /** Shared, so that answers which arrive together are not all checked in one turn. */
  readonly #pacer = new Pacer();

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly peerHttp: PeerHttp,
    private readonly pairing: Pairing,
  ) {}

  /** Throws `peer_not_trusted`, `peer_unavailable` or `peer_answer_invalid`. */
  async ask<Op extends FederationOp>(
    org: string,
    op: Op,
    body: Question<Op>,
    signal: AbortSignal,
    options?: AskOptions,
  ): Promise<Answered<Op>> {
    for (let hellos = 0; ; hellos++) {
      try {
        if (hellos > 0) await this.#sayHello(org, signal);
        return await this.askOnce(org, op, body, signal, options);
      } catch (error) {
        if (hellos > 0 && refusesTrust(error))
          throw new RegistryError(
            'peer_not_trusted',
            `${org} says that it does not trust this node. Ask its operator.`,
            { org },
          );
        if (hellos === HELLOS || !callsForHello(error)) throw error;
      }
    }
  }

  /** Others may share the hello, so a caller whose time is up stops waiting for it but does not cancel it. */
  #sayHello(org: string, signal: AbortSignal): Promise<void> {
    const greeted = this.pairing.sayHello(this.trust.trusted(org).peer);
    return withSignals([signal], (waiting, stop) =>
      Promise.race([greeted, sleep(this.context.clock, LIMITS.peerRequestMs, waiting)]).finally(stop),
    );
  }

  async askOnce<Op extends FederationOp>(
    org: string,
    op: Op,
    body: Question<Op>,
    signal: AbortSignal,
    options?: AskOptions,
  ): Promise<Answered<Op>> {
    const { log, clock } = this.context;
    const { peer } = this.trust.trusted(org);
    const sentAt = this.context.leaseClock.monotonic();
    const asked = signQuestion(
      { op, from: this.context.org, to: org, nonce: newNonce() },
      body,
      log.signer,
      clock.now(),
    );
    const { message } = await this.peerHttp.post(peer, op, { message: asked.jws }, signal, options);
    await this.#pacer.pace();
    // Read again: trust may have ended, or a key been retired, while the question was out.
    const { identity } = this.trust.trusted(org);
    const opened = checked(org, () => openAnswer(message, asked, identity, clock.now()));
    const answer = await this.#validate(org, op, opened.body);
    // Or while a long answer was validated.
    const current = this.trust.trusted(org).identity;
    if (current.signed.descriptor !== identity.signed.descriptor)
      checked(org, () => openAnswer(message, asked, current, clock.now()));
    this.peerHttp.sawClock(org, opened.timeMs);
    return { body: answer, jws: message, sentAt };
  }

  async #validate<Op extends FederationOp>(org: string, op: Op, body: unknown): Promise<Answer<Op>> {
    const whole = (value: unknown): Answer<Op> =>
      checked(org, () => validate(FEDERATION[op].answer, value)) as Answer<Op>;
    const list = AGENT_LISTS[op];
    if (!list || !isObject(body)) return whole(body);
    const items = body[list.member];
    if (!Array.isArray(items)) return whole(body);
    if (items.length > LIMITS.pageMax) throw invalidAnswer(org, `It lists over ${LIMITS.pageMax} agents.`);
    const rest = whole({ ...body, [list.member]: [] });
    const valid = await this.#pacer.map(items, (item) => checked(org, () => validate(list.item, item)));
    return { ...rest, [list.member]: valid };
  }
}

/** Either side may have new keys or a new mind, and a hello settles both with signatures. */
function callsForHello(error: unknown): boolean {
  if (hasCode(error, 'peer_answer_invalid')) return hasCode(error.cause, 'unknown_key');
  return refusesTrust(error) || (hasCode(error, 'peer_unavailable') && error.extra.refusal === 'unknown_key');
}
