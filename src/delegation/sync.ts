import { Basis } from '../core/access/basis.js';
import { readJws } from '../core/crypto/jws.js';
import { isOpen } from '../core/delegation/chain.js';
import { statusAt, subjectOrgOf } from '../core/delegation/record.js';
import { VERBS } from '../core/delegation/requests.js';
import { capabilitiesNeeded } from '../core/delegation/skill.js';
import type { Claims } from '../core/delegation/token.js';
import {
  fullName,
  isMovable,
  orgOfToken,
  readToken,
  successorIdOf,
  TOKEN_TYPE,
} from '../core/delegation/token.js';
import { hasCode, ignoring, RegistryError } from '../core/errors.js';
import type { Identity } from '../core/federation/identity.js';
import type { Answer, FederationOp, Question, SharedDelegation } from '../core/federation/operations.js';
import { LIMITS } from '../core/limits.js';
import { uncovered } from '../core/names/capabilities.js';
import { parseAgentName, parseLocalId } from '../core/names/names.js';
import type { DelegationRecord } from '../core/records.js';
import { withDeadline } from '../core/time/clock.js';
import type { Trace } from '../core/trace.js';
import type { Federation } from '../federation/federation.js';
import type { DelegationAnswering } from '../federation/serve/responder.js';
import { checked, invalidAnswer } from '../federation/trust/peer-http.js';
import type { Context } from '../registry/context.js';
import type { DelegationAdmission } from './admission.js';
import { type Author, type DelegationRecords, shared } from './records.js';

/** Keeps the two nodes of a delegation in step. The delegator's node decides, and tells the subject's until it has heard. */
export class DelegationSync implements DelegationAnswering {
  /** The partners whose backlog is being sent. */
  readonly #sending = new Set<string>();

  constructor(
    private readonly context: Context,
    private readonly federation: Federation,
    private readonly records: DelegationRecords,
    private readonly admission: DelegationAdmission,
  ) {}

  /** Resolves to the reason why `org` would refuse a task with a skill, or null. Throws `peer_too_old` if it could not read one. */
  async offer(org: string, question: Question<'delegation-offer'>, trace?: Trace): Promise<string | null> {
    try {
      return (await this.#ask(org, 'delegation-offer', question, trace)).refusal;
    } catch (error) {
      if (!hasCode(error, 'peer_unavailable') || error.extra.refusal !== 'route_not_found') throw error;
      throw new RegistryError(
        'peer_too_old',
        `The node of ${org} cannot read a task with a skill. Leave the skill out, or ask its operator to upgrade.`,
        { org },
      );
    }
  }

  /** Resolves to the reason why the subject's node refuses the delegation, or null once it has it. */
  async deliver(delegation: DelegationRecord, trace?: Trace): Promise<string | null> {
    if (!delegation.undelivered) return null;
    const { refusal } = await this.#ask(
      subjectOrgOf(delegation),
      'delegation-put',
      {
        delegation: shared(delegation),
      },
      trace,
    );
    // A refused token is of no use to its delegator, who is told so through its status.
    const refused = refusal !== null && isOpen(statusAt(delegation, this.context.clock.now()));
    const ended =
      refused &&
      (await this.records.move(delegation.token_id, 'reject', 'rejected', refusal, {
        actor: `peer:${subjectOrgOf(delegation)}`,
      }));
    await this.records.delivered(ended || delegation);
    return refusal;
  }

  /** Sends what partners have yet to hear. Each has its own task, so one that is down delays no other. */
  async sweep(): Promise<void> {
    const { background, replica } = this.context;
    if (!replica.leads) return;
    const backlogs = new Map<string, DelegationRecord[]>();
    for await (const delegation of this.records.having('undelivered')) {
      const backlog = backlogs.get(subjectOrgOf(delegation)) ?? [];
      if (backlog.length < LIMITS.writesPerCommit)
        backlogs.set(subjectOrgOf(delegation), [...backlog, delegation]);
    }
    for (const [org, backlog] of backlogs) {
      if (this.#sending.has(org)) continue;
      this.#sending.add(org);
      background.run('delegation', () => this.#sendBacklog(backlog).finally(() => this.#sending.delete(org)));
    }
  }

  async #sendBacklog(backlog: readonly DelegationRecord[]): Promise<void> {
    for (const delegation of backlog) {
      if (this.context.background.signal.aborted) return;
      try {
        await this.deliver(delegation);
      } catch (error) {
        // Its copy has run out by now, so a partner that never returns leaves no backlog for ever.
        const isMoot = Date.parse(delegation.expires_at) + LIMITS.delegationLifeMs < this.context.clock.now();
        if (!isMoot && hasCode(error, 'peer_unavailable', 'peer_not_trusted', 'peer_answer_invalid')) return;
        if (!isMoot) throw error;
        await this.records.delivered(delegation);
      }
    }
  }

  /** Asks the delegator's node to change a delegation that one of our agents holds, and copies what it decides. */
  async request(question: Question<'delegation-act'>, author: Author, trace?: Trace): Promise<void> {
    const org = orgOfToken(question.token_id);
    const { delegations } = await this.#ask(org, 'delegation-act', question, trace);
    const { identity } = this.federation.trust.trusted(org);
    const [first, successor] = delegations;
    if (!first) return this.#endUnknown(question.token_id, org);
    const [id, successorId = null] = delegations.map((delegation) =>
      checked(org, () => this.#tokenIdOf(delegation, identity)),
    );
    const isMove =
      successor && first.status === 'reassigned' && readToken(successor.token).claims.reassigned_from === id;
    if (id !== question.token_id || successorId !== first.replaced_by || (successor && !isMove)) {
      throw invalidAnswer(org, 'It is about another token.');
    }
    const news =
      successor && (await this.admission.refusalOfToken(successor.token, trace)) === null
        ? [first, successor]
        : [first];
    const asHeard = (): Promise<void> => this.records.copy(news, 'receive', { actor: `peer:${org}` });
    // The entry is in the agent's name only if the delegator's node did just what the agent asked.
    if (question.action !== 'reassign' && VERBS[question.action] !== first.status) return asHeard();
    const action =
      question.action === 'reassign' && first.status !== 'reassigned' ? 'return' : question.action;
    // It has happened at the delegator's node, even if the agent's key has been replaced since.
    await this.records.copy(news, action, author).catch(asHeard);
  }

  /** The delegator's node has lost the token, as after a restore. It is dead there, so the copy ends too. */
  async #endUnknown(tokenId: string, org: string): Promise<void> {
    const copy = await this.records.get(tokenId);
    const ended = {
      ...shared(copy),
      status: 'revoked',
      version: copy.version + 1,
      reason: `${org} does not know this token.`,
    } as const;
    await this.records.copy([ended], 'receive', { actor: `peer:${org}` });
  }

  readonly 'delegation-offer' = async (
    { org }: Identity,
    { issuer, issuer_type, agent_id, skill }: Question<'delegation-offer'>,
    _signal: AbortSignal,
    trace?: Trace,
  ): Promise<Answer<'delegation-offer'>> => {
    // A partner asks only about its own agents' rights.
    const name = issuer_type === 'agent' ? fullName({ id: parseLocalId(issuer, org), org }) : issuer;
    return {
      refusal: await this.admission.refusalOfOffer(
        { iss: org, issuer: name, issuer_type },
        agent_id,
        skill,
        trace,
      ),
    };
  };

  readonly 'delegation-put' = async (
    asker: Identity,
    { delegation }: Question<'delegation-put'>,
    _signal: AbortSignal,
    trace?: Trace,
  ): Promise<Answer<'delegation-put'>> => {
    const { log } = this.context;
    const isNew = !(await log.records.get('delegation', this.#tokenIdOf(delegation, asker)));
    const copy = (): Promise<void> =>
      this.records.copy([delegation], 'receive', { actor: `peer:${asker.org}` });
    const refusal = isNew ? await this.admission.refusalOfToken(delegation.token, trace) : null;
    if (refusal !== null) return { refusal };

    const { claims } = readToken(delegation.token);
    try {
      await (isNew
        ? this.records.shares.admit(claims, copy, { isMoved: await this.#isMoved(claims) })
        : copy());
      return { refusal: null };
    } catch (error) {
      if (hasCode(error, 'limit_reached', 'rate_limited')) return { refusal: error.message };
      throw error;
    }
  };

  /** Whether it is the one successor of a task that a revoked agent of ours held. */
  async #isMoved({ iss, jti, reassigned_from }: Claims): Promise<boolean> {
    const { org, log } = this.context;
    if (!reassigned_from || orgOfToken(reassigned_from) !== iss || jti !== successorIdOf(reassigned_from))
      return false;
    const before = await log.records.get('delegation', reassigned_from);
    const agent = before && (await log.records.get('agent', parseAgentName(before.subject, org).id));
    return agent?.status === 'revoked';
  }

  readonly 'delegation-act' = async (
    { org }: Identity,
    question: Question<'delegation-act'>,
  ): Promise<Answer<'delegation-act'>> => {
    const { token_id, action, to, reason } = question;
    const before = await this.context.log.records.get('delegation', token_id);
    // A partner speaks only for its own agents, and learns nothing of other tokens.
    if (!before || orgOfToken(token_id) !== this.context.org || subjectOrgOf(before) !== org)
      return { delegations: [] };
    const author = { actor: `peer:${org}` };
    if (action === 'reassign') {
      const successor =
        to && (await this.#mayTakeOver(before, { id: to, org })) ? fullName({ id: to, org }) : null;
      return { delegations: (await this.records.reassign(token_id, successor, author)).map(shared) };
    }
    // It is left as it is, which tells the partner no more than that this did not happen.
    if (this.federation.suspensions.of(before.subject) && isOpen(before.status))
      return { delegations: [shared(before)] };
    const after = await this.records.move(token_id, action, VERBS[action], reason, author).catch((error) => {
      if (!hasCode(error, 'invalid_transition')) throw error;
      return this.records.get(token_id);
    });
    const successors = after.replaced_by ? [await this.records.get(after.replaced_by)] : [];
    return { delegations: [after, ...successors].map(shared) };
  };

  /** That the old agent is revoked, and who takes over, is the partner's word. Which capabilities count here is ours. */
  async #mayTakeOver(
    { token, subject }: DelegationRecord,
    name: { id: string; org: string },
  ): Promise<boolean> {
    const hop = readToken(token);
    if (!isMovable(hop.request) || fullName(name) === subject) return false;
    const agent = await this.federation.directory
      .get(fullName(name), new Basis())
      .catch(ignoring('agent_not_found'));
    return (
      agent !== undefined &&
      !agent.suspended_here &&
      uncovered(capabilitiesNeeded(hop), agent.capabilities).length === 0
    );
  }

  /** Requires a token that `issuer` signed, for an agent of ours. */
  #tokenIdOf({ token }: SharedDelegation, issuer: Identity): string {
    const { claims, subject } = readToken(token);
    const jws = readJws(TOKEN_TYPE, token);
    // A key that has since been retired will do: the message around the token is signed by an active one.
    const key = issuer.keys.find(({ kid }) => kid === jws.kid)?.key;
    if (key && jws.verify(key) && claims.iss === issuer.org && subject.org === this.context.org)
      return claims.jti;
    throw new RegistryError(
      'invalid_signature',
      `The token is not from ${issuer.org} to an agent of ${this.context.org}.`,
    );
  }

  async #ask<Op extends FederationOp>(
    org: string,
    op: Op,
    question: Question<Op>,
    trace?: Trace,
  ): Promise<Answer<Op>> {
    const { body } = await withDeadline(this.context.clock, LIMITS.peerRequestMs, undefined, (signal) =>
      this.federation.asker.ask(org, op, question, signal, { trace }),
    );
    return body;
  }
}
