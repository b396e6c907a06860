/** The values that filters suggest. Each source is one page of what the operator may read. */
import type { AgentView } from '../../core/api/replies.js';
import { LOG_ACTIONS } from '../../core/log/actions.js';
import { BOUNDS } from '../limits.js';
import type { Api } from './api.js';

export type Suggest = (api: Api, signal: AbortSignal) => Promise<readonly string[]>;

const limit = BOUNDS.suggestionRows;

function ofAgents(pick: (agent: AgentView) => string | string[]): Suggest {
  return async (api, signal) =>
    (await api('listAgents', { query: { org: '*', limit }, signal })).agents.flatMap(pick);
}

function ofDelegations(party: 'issuer_id' | 'subject_id'): Suggest {
  return async (api, signal) => {
    const { delegations } = await api('listDelegations', { query: { order: 'newest', limit }, signal });
    return delegations.map((delegation) => delegation[party]);
  };
}

export const SUGGEST = {
  agents: ofAgents(({ agent_id }) => agent_id),
  capabilities: ofAgents(({ capabilities }) => capabilities),
  owners: ofAgents(({ owner }) => owner),
  tags: ofAgents(({ tags }) => tags),
  delegators: ofDelegations('issuer_id'),
  delegates: ofDelegations('subject_id'),
  services: async (api, signal) => (await api('listServices', { signal })).services.map(({ name }) => name),
  actions: async () => LOG_ACTIONS,
} satisfies Record<string, Suggest>;
