import type { BodyInput, QueryInput } from '../core/api/operations.js';
import type { AgentPage, AgentView, DelegationVerdict, SearchResult, Verdict } from '../core/api/replies.js';

/** The reads that ARD and MCP are built on. */
export interface AgentReads {
  list(query: QueryInput<'listAgents'>): Promise<AgentPage>;
  search(query: QueryInput<'searchAgents'>): Promise<SearchResult>;
  get(agentId: string): Promise<AgentView>;
  verify(signed: BodyInput<'verifyMessage'>): Promise<Verdict>;
  verifyDelegation(check: BodyInput<'verifyDelegation'>): Promise<DelegationVerdict>;
}
