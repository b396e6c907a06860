import { sharedCard } from '../core/card/share.js';
import { neededToHire } from '../core/card/skills.js';
import type { Claims } from '../core/delegation/token.js';
import { fullName, readToken } from '../core/delegation/token.js';
import { quote } from '../core/errors.js';
import { isShared } from '../core/federation/shared.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { intersect, uncovered } from '../core/names/capabilities.js';
import type { Trace } from '../core/trace.js';
import type { Federation } from '../federation/federation.js';
import type { Context } from '../registry/context.js';

export type TaskIssuer = Pick<Claims, 'iss' | 'issuer' | 'issuer_type'>;

/** What the layer above knows of a delegator's rights here. A refusal is its reason, or null if there is none. */
export interface TaskRules {
  refusalOfActions(from: TaskIssuer, actions: readonly string[], trace?: Trace): Promise<string | null>;
  refusalOfSkill(from: TaskIssuer, skill: string, trace?: Trace, others?: string[]): Promise<string | null>;
  /** All that it may use here, at least under some condition. */
  capabilitiesOf(from: TaskIssuer): Promise<string[]>;
}

/** Whether this organisation takes a delegation to one of its agents. Each method gives the reason why not, or null. */
export class DelegationAdmission {
  constructor(
    private readonly context: Context,
    private readonly federation: Federation,
    readonly rules: TaskRules,
  ) {}

  /** For a partner's token that this node has not seen. */
  async refusalOfToken(token: string, trace?: Trace): Promise<string | null> {
    const { subject, claims, request } = readToken(token);
    const refusal = await this.#refusalOfSubject(claims.iss, subject.id, request.skill);
    if (refusal !== null) return refusal;
    if (claims.exp * SECOND > this.context.clock.now() + LIMITS.delegationLifeMs + 2 * LIMITS.clockSkewMs)
      return 'The token lives too long.';
    return this.refusalOfIssuer(token, trace);
  }

  /** For a partner's task with a skill, before there is a token. */
  async refusalOfOffer(
    from: TaskIssuer,
    agentId: string,
    skill: string,
    trace?: Trace,
  ): Promise<string | null> {
    return (
      (await this.#refusalOfSubject(from.iss, agentId, skill)) ??
      this.#refusalOfSuspended(from) ??
      this.refusalOfHire(from, agentId, skill, trace)
    );
  }

  /** Only `skill` decides. A refusal also names the other skills that the delegator lacks, as the agent's guard would next. */
  async refusalOfHire(
    from: TaskIssuer,
    agentId: string,
    skill: string,
    trace?: Trace,
  ): Promise<string | null> {
    const refusal = await this.rules.refusalOfSkill(from, skill, trace);
    if (refusal === null || from.issuer_type !== 'agent') return refusal;
    const { org, log } = this.context;
    const agent = await log.records.get('agent', agentId);
    const share = from.iss === org ? ['*'] : this.federation.trust.trusted(from.iss).peer.share;
    const card = agent && sharedCard(agent, share);
    const needs = card ? neededToHire(card).filter((need) => need !== skill) : [];
    if (needs.length === 0) return refusal;
    const whole = (await this.rules.refusalOfSkill(from, skill, trace, needs)) ?? refusal;
    const remedy = ` \`agent-registry grant add ${from.issuer} --hire ${agentId}\` grants every skill.`;
    const room = LIMITS.textLength - remedy.length - 1;
    return (whole.length > room ? `${whole.slice(0, room)}…` : whole) + remedy;
  }

  /** What may have changed since the token arrived: its delegator can be suspended here, or lose its grant. */
  async refusalOfIssuer(token: string, trace?: Trace): Promise<string | null> {
    const { claims, request } = readToken(token);
    const refusal = this.#refusalOfSuspended(claims);
    if (refusal !== null || !request.task) return refusal;
    if (request.skill !== undefined) return this.rules.refusalOfSkill(claims, request.skill, trace);
    // The scope in the claims is only the partner's summary. A verifier goes by the request.
    return this.rules.refusalOfActions(claims, request.scope?.actions ?? [], trace);
  }

  #refusalOfSuspended({ iss, issuer, issuer_type }: TaskIssuer): string | null {
    if (this.federation.trust.get(iss)?.paused_at)
      return `${this.context.org} takes no delegations from ${iss} for now.`;
    return issuer_type === 'agent' && this.federation.suspensions.of(issuer)
      ? `${this.context.org} takes no delegations from ${issuer}.`
      : null;
  }

  async #refusalOfSubject(partner: string, id: string, skill: string | undefined): Promise<string | null> {
    const { org, log } = this.context;
    const agent = await log.records.get('agent', id);
    const { share } = this.federation.trust.trusted(partner).peer;
    if (!agent || !isShared(agent, share)) return `There is no agent ${fullName({ id, org })}.`;
    if (skill === undefined || uncovered([skill], intersect(agent.capabilities, share)).length === 0)
      return null;
    return `${fullName({ id, org })} does not have the skill ${quote(skill)}.`;
  }
}
