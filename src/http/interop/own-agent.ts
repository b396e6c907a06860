import type { Services } from '../../api/call.js';
import { agentNotFound } from '../../core/agent/not-found.js';
import type { AgentView } from '../../core/api/replies.js';
import { parseAgentName } from '../../core/names/names.js';
import type { Incoming } from '../endpoint.js';

/** The route's agent, if it is this node's own. One that the caller may not see looks like a missing one. */
export async function ownAgent(
  { registry }: Services,
  { request, caller, basis }: Incoming,
): Promise<AgentView> {
  const { agents, context } = registry;
  const { id, org } = parseAgentName(String(request.params.id), context.org);
  if (org !== context.org) throw agentNotFound(`${id}@${org}`);
  const agent = await agents.get(id, basis);
  if (!caller.mayRead && agent.visibility !== 'public') throw agentNotFound(id);
  return agents.view(agent);
}
