import { atOneMoment } from '../core/access/basis.js';
import { credentialNaming } from '../core/access/credential.js';
import { type Decision, requireYes } from '../core/access/decision.js';
import { principalOf } from '../core/access/principal.js';
import { hasCode, quote } from '../core/errors.js';
import { uncovered } from '../core/names/capabilities.js';
import { parseAgentName } from '../core/names/names.js';
import type { Trace } from '../core/trace.js';
import type { TaskIssuer, TaskRules } from '../delegation/admission.js';
import type { TrustList } from '../federation/trust/trust-list.js';
import type { Context } from '../registry/context.js';
import type { Callers } from './callers.js';

const REFUSALS = ['forbidden', 'agent_cannot_act', 'agent_not_found'] as const;

/** Who may give a task to this organisation's agents. */
export class TaskRights implements TaskRules {
  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly callers: Callers,
  ) {}

  async refusalOfActions(
    from: TaskIssuer,
    actions: readonly string[],
    trace?: Trace,
  ): Promise<string | null> {
    return this.trust.get(from.iss)?.trust_claims === false ? this.#refusal(from, actions, trace) : null;
  }

  async refusalOfSkill(
    from: TaskIssuer,
    skill: string,
    trace?: Trace,
    others: string[] = [],
  ): Promise<string | null> {
    const { org, log } = this.context;
    if (from.iss !== org || from.issuer_type === 'agent')
      return this.#refusal(from, [skill, ...others], trace);
    const owner = await log.records.get('owner', from.issuer);
    return uncovered([skill], owner?.capabilities ?? []).length === 0
      ? null
      : `${quote(skill)} is beyond the capabilities of the owner ${quote(from.issuer)}.`;
  }

  async capabilitiesOf({ issuer, issuer_type }: TaskIssuer): Promise<string[]> {
    if (issuer_type === 'owner')
      return (await this.context.log.records.get('owner', issuer))?.capabilities ?? [];
    const { standing } = await this.#decide(issuer, []);
    return standing?.rights.map(({ capability }) => capability) ?? [];
  }

  async #refusal(
    { issuer, issuer_type }: TaskIssuer,
    wanted: readonly string[],
    trace?: Trace,
  ): Promise<string | null> {
    const { org } = this.context;
    if (issuer_type !== 'agent') return `${org} takes tasks only from agents that it has given a grant.`;
    try {
      requireYes(await this.#decide(issuer, wanted, trace));
      return null;
    } catch (error) {
      if (hasCode(error, ...REFUSALS)) return `${org} takes a task only under a grant. ${error.message}`;
      throw error;
    }
  }

  /** As at the token endpoint, a partner's claims do not count. */
  #decide(agentId: string, wanted: readonly string[], trace?: Trace): Promise<Decision> {
    const credential = credentialNaming(principalOf(parseAgentName(agentId, this.context.org)), false);
    const [first, ...also] = wanted.map((capability) => ({ capability }));
    const wants = first ? [{ ...first, also }] : [];
    return atOneMoment((basis) => this.callers.decide(credential, wants, basis), trace);
  }
}
