import { PUBLIC_TERM, SHARED_TERM } from '../core/agent/filter.js';
import type { AgentView } from '../core/api/replies.js';
import { foreignView, shareOf } from '../core/federation/shared.js';
import type { Agent } from '../core/records.js';
import type { Audience } from '../search/candidates.js';
import type { Context } from './context.js';

/** A caller who sees only some agents, and only some of each. The filter is matched against what it sees. */
export interface Outsider extends Audience {
  viewOf: (agent: Agent) => AgentView | undefined;
}

/** It sees the agents of at least that visibility, as a partner would be shown them. */
export function outsiderOf({ org, clock }: Context, sees: 'public' | 'partners'): Outsider {
  return {
    terms: [[sees === 'public' ? PUBLIC_TERM : SHARED_TERM]],
    share: ['*'],
    viewOf: (agent) =>
      agent.visibility === 'public' || agent.visibility === sees
        ? { ...foreignView(shareOf(agent, ['*'], clock.now()), org, ['*']), agent_id: agent.agent_id }
        : undefined,
  };
}
