import type { Services } from '../../api/call.js';
import { RegistryError } from '../../core/errors.js';
import { issueCard } from '../../interop/a2a.js';
import { servedCard } from '../../interop/a2a-card.js';
import type { AddRoute } from '../endpoint.js';
import { jsonReply } from '../replies.js';
import { ownAgent } from './own-agent.js';

export function mountA2a(add: AddRoute, services: Services): void {
  add('GET', '/v1/registry/:id/.well-known/agent-card.json', async (incoming) => {
    const { clock, log } = services.registry.context;
    const agent = await ownAgent(services, incoming);

    if (!agent.can_act) {
      throw new RegistryError('agent_cannot_act', `${agent.agent_id} is ${agent.status}, so it has no card.`);
    }
    const card = servedCard(agent);
    if (!card) {
      throw new RegistryError(
        'not_found',
        `${agent.agent_id} has no valid A2A 1.0 card. Put one in its metadata, as "agent_card".`,
      );
    }
    const issuer = { url: services.url, key: log.signer, now: clock.now() };
    return jsonReply(200, await issueCard(card, agent, issuer));
  });
}
