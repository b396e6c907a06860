/** Both ends of the question "what have you granted our agent?". */
import { atOneMoment, type Basis } from '../../core/access/basis.js';
import { principalOf } from '../../core/access/principal.js';
import { canAct } from '../../core/agent/lifecycle.js';
import { agentNotFound } from '../../core/agent/not-found.js';
import { takePage } from '../../core/api/paging.js';
import type { PartnerRights, Service } from '../../core/api/replies.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import type { Identity } from '../../core/federation/identity.js';
import type { Answer, Question } from '../../core/federation/operations.js';
import { isShared } from '../../core/federation/shared.js';
import { LIMITS, MINUTE } from '../../core/limits.js';
import { anyOverlap, coveredBy, intersect } from '../../core/names/capabilities.js';
import { parseAgentName } from '../../core/names/names.js';
import type { Agent, GrantRecord, PeerRecord } from '../../core/records.js';
import { rightOfGrant } from '../../core/review/held-rights.js';
import { Allowance } from '../../core/time/allowance.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Federation } from '../../federation/federation.js';
import type { RightsAnswering } from '../../federation/serve/responder.js';
import { invalidAnswer } from '../../federation/trust/peer-http.js';
import type { Context } from '../../registry/context.js';
import { Pacer } from '../../store/pacer.js';
import type { AnnouncedServices } from '../announced-services.js';
import type { Grants } from '../grants.js';

type GrantShown = Answer<'rights'>['grants'][number];

/** A partner is shown its own agent's grants and the services that they open. It sees no reason, condition, approver or other service. */
export class GrantedAnswers implements RightsAnswering {
  readonly #allowance: Allowance;
  readonly #pacer = new Pacer();

  constructor(
    private readonly context: Context,
    private readonly federation: Federation,
    private readonly grants: Grants,
    private readonly announced: AnnouncedServices,
  ) {
    this.#allowance = new Allowance(LIMITS.rightsQuestionsPerMinute, MINUTE, context.clock);
  }

  readonly rights = async (
    { org }: Identity,
    { agent_id }: Question<'rights'>,
  ): Promise<Answer<'rights'>> => {
    if (!this.#allowance.spend(org))
      throw new RegistryError('rate_limited', `${org} is asking about rights too often.`, { retry_after: 1 });
    const caller = principalOf({ id: agent_id, org });
    const { services } = await this.announced.list();
    const { items: grants, more } = await atOneMoment(async (basis) => {
      const held = await Promise.all(
        [false, true].map((forPeople) => this.grants.to(caller, forPeople, basis)),
      );
      return takePage(this.#shown(held.flat(), services), LIMITS.grantsPerAnswer, LIMITS.grantedBytes);
    });
    const opened = new Set(grants.flatMap((grant) => grant.services));
    const page = await takePage(
      services.flatMap(({ name, url, protocol, alive }) =>
        opened.has(name) ? { name, url, protocol, alive } : [],
      ),
      LIMITS.services,
      LIMITS.grantedBytes,
    );
    return { agent_id, grants, services: page.items, more: more || page.more };
  };

  async *#shown(grants: GrantRecord[], services: Service[]): AsyncGenerator<GrantShown> {
    const { org: home, clock } = this.context;
    const scene = { home, now: clock.now(), peerOf: (org: string) => this.federation.trust.get(org) };
    for await (const grant of this.#pacer.each(grants)) {
      const { id: grant_id, capabilities, acting_for, holding, when, until } = rightOfGrant(grant, scene);
      if (capabilities.length === 0) continue;
      const names: string[] = [];
      for (const service of services) {
        if (this.#pacer.isDue) await this.#pacer.pace();
        if (anyOverlap(capabilities, service.capabilities)) names.push(service.name);
      }
      yield {
        grant_id,
        capabilities,
        acting_for,
        holding,
        conditional: when !== null,
        ...(grant.limit && { limit: grant.limit }),
        ...(grant.approvers && { needs_approval: true }),
        until,
        services: names,
      };
    }
  }
}

export async function askForRights(
  { org: home, log, clock }: Context,
  { trust, asker }: Federation,
  { agentId, org }: { agentId: string; org: string },
  signal: AbortSignal,
  { trace }: Basis,
): Promise<PartnerRights> {
  const name = parseAgentName(agentId, home);
  if (name.org !== home || org === home)
    throw new RegistryError('invalid_request', `Name an agent of ${home}, and a partner at which to ask.`);
  const agent = await log.records.get('agent', name.id);
  if (!agent) throw agentNotFound(name.id);
  const { peer } = trust.trusted(org);
  // To ask would tell the partner the ID of an agent that is hidden from it.
  if (!isShared(agent, peer.share))
    throw new RegistryError(
      'invalid_request',
      `${name.id} is not shared with ${org}, so it can use nothing there. See its visibility, and that peer's share.`,
    );
  const { body } = await withDeadline(clock, LIMITS.peerRequestMs, signal, (timed) =>
    asker.ask(org, 'rights', { agent_id: name.id }, timed, { trace }),
  ).catch((error) => {
    if (!hasCode(error, 'peer_unavailable') || error.extra.refusal !== 'route_not_found') throw error;
    const detail = `${org} runs an earlier release, which cannot say what it has granted. Ask its operator.`;
    throw new RegistryError('peer_too_old', detail, { org });
  });
  if (body.agent_id !== name.id) throw invalidAnswer(org, 'It is about another agent.');
  const grants = body.grants.map((grant) => ({ ...grant, blocked: whyUnusable(grant, agent, peer) }));
  return { ...body, org, grants };
}

function whyUnusable({ holding }: GrantShown, agent: Agent, { org, share }: PeerRecord): string | null {
  if (!canAct(agent.status)) return `${agent.agent_id} is ${agent.status}.`;
  if (holding === null || coveredBy(intersect(agent.capabilities, share))(holding)) return null;
  return `${agent.agent_id} does not hold ${holding}, as far as ${org} is shown.`;
}
