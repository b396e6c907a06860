/** The agents' page searches in three ways: by ID, by meaning, and by the very words. */
import { matchesFacets } from '../../core/agent/filter.js';
import type { Query } from '../../core/api/operations.js';
import type { AgentPage, AgentView, SearchResult } from '../../core/api/replies.js';
import { messageOf, tried } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { type AgentName, parseAgentName } from '../../core/names/names.js';
import type { Api } from '../node/api.js';

export type AgentCriteria = Omit<Query<'listAgents'>, 'q' | 'cursor'>;

interface AgentSearch {
  home: string;
  filters: AgentCriteria;
  text: string | undefined;
  cursor: string | undefined;
}

/** The agent that the text would name, if the filter on organisations allows it. */
function nameIn({ home, filters: { org = home }, text = '' }: AgentSearch): AgentName | undefined {
  const name = tried(() => parseAgentName(text.toLowerCase(), org === '*' ? home : org));
  return org === '*' || name?.org === org ? name : undefined;
}

/**
 * The first page has the agent with that very ID, and then the best for the text. All others that have its words
 * follow, since an operator also looks for agents that cannot act. Later pages leave out what the first has shown.
 */
export async function findAgents(
  api: Api,
  search: AgentSearch,
  signal: AbortSignal,
): Promise<AgentPage & Pick<SearchResult, 'notes'>> {
  const { filters, text, cursor } = search;
  const name = nameIn(search);
  const q = text?.slice(0, LIMITS.nameLength);
  const [ranked, listed] = await Promise.allSettled([
    text ? api('searchAgents', { query: { ...filters, q: text }, signal }) : undefined,
    api('listAgents', { query: { ...filters, q, cursor }, signal }),
  ]);
  const best = ranked.status === 'fulfilled' ? ranked.value : undefined;
  // With a partner down, a query that finds nothing fails, although the other query may have found agents.
  if (listed.status === 'rejected' && (!best || cursor)) throw listed.reason;
  const page: AgentPage = listed.status === 'fulfilled' ? listed.value : (best as SearchResult);

  const found = [...(best?.agents ?? []), ...page.agents];
  const namesakes = found.filter(({ agent_id }) => agent_id.split('@')[0] === name?.id);
  let named: AgentView | undefined = namesakes.find(({ org }) => org === name?.org);
  // An organisation's name is not among an agent's words.
  if (name && !named && (cursor || page.next_cursor || text?.includes('@'))) {
    // Most texts name no agent, and the list already reports a partner that does not answer.
    const agent = await api('getAgent', { id: `${name.id}@${name.org}`, signal }).catch(() => undefined);
    if (agent && matchesFacets(agent, filters)) named = agent;
  }

  const first = [...(named ? [named] : []), ...(best?.agents ?? [])];
  const shown = new Set(first.map(({ agent_id }) => agent_id));
  const rest = page.agents.filter(({ agent_id }) => !shown.has(agent_id));
  const ordered = cursor ? rest : [...(named ? [named] : []), ...namesakes, ...first, ...rest];
  return {
    ...page,
    agents: [...new Map(ordered.map((agent) => [agent.agent_id, agent])).values()],
    notes:
      ranked.status === 'rejected'
        ? [`Only exact words were searched. ${messageOf(ranked.reason)}`]
        : best?.notes,
  };
}
