import { agentNotFound } from '../../core/agent/not-found.js';
import type { AgentView } from '../../core/api/replies.js';
import { CARD_FIELD, parseCard, servedCard } from '../../core/card/card.js';
import { issueCard } from '../../core/card/issue.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import { parseAgentName } from '../../core/names/names.js';
import { REMEDIES } from '../../core/remedies.js';
import type { Handlers, Services } from '../call.js';

export const cardHandlers = (services: Services) =>
  ({
    async getCard({ id: given, caller, basis }) {
      const { directory } = services.federation;
      const { org: home } = services.registry.context;
      const { id, org } = parseAgentName(given, home);
      // A stranger must not make this node ask a partner, or learn who the partners are.
      if (!caller.mayRead && org !== home) throw agentNotFound(`${id}@${org}`);
      const agent = await directory.get(given, basis);
      if (!caller.mayRead && agent.visibility !== 'public') throw agentNotFound(id);
      return cardOf(services, agent);
    },
  }) satisfies Partial<Handlers>;

export function cardOf(
  { registry, federation, url }: Services,
  agent: AgentView,
): ReturnType<typeof issueCard> {
  const { org: home, log, clock } = registry.context;
  if (!agent.can_act)
    throw new RegistryError('agent_cannot_act', `${agent.agent_id} is ${agent.status}, so it has no card.`);
  const card = servedCard(agent);
  if (!card) throw new RegistryError('not_found', whyNoCard(agent, home));
  const homeUrl = agent.org === home ? url : federation.trust.trusted(agent.org).peer.url;
  return issueCard(card, agent, { url, homeUrl, key: log.signer, now: clock.now() });
}

function whyNoCard({ agent_id, org, metadata }: AgentView, home: string): string {
  if (org !== home)
    return `${org} shares no valid A2A card for ${agent_id}. The agent has none, or its node is of release 1, which shares no cards.`;
  if (metadata[CARD_FIELD] === undefined) return `${agent_id} has no A2A card. ${REMEDIES.setCard.http}.`;
  return `The A2A card of ${agent_id} is not valid: ${faultOf(metadata[CARD_FIELD])} ${REMEDIES.setCard.http}.`;
}

function faultOf(card: unknown): string {
  try {
    parseCard(card);
    return 'It is too large.';
  } catch (error) {
    return messageOf(error);
  }
}
