/** Who calls: an agent or an app, with the person for whom it acts, if any. */
import { type AgentName, parseAgentId, parseAgentName } from '../names/names.js';
import { appIdIn, appName } from '../people/names.js';

/** An agent, or one of this organisation's apps. */
export interface Principal extends AgentName {
  kind: 'agent' | 'app';
  /** The ID of the person for whom it acts. */
  person?: string;
}

export function principalOf({ id, org }: AgentName): Principal {
  return { kind: 'agent', id, org };
}

/** Reads `bot`, `bot@globex.example` or `app:editor`. */
export function parsePrincipal(text: string, home: string): Principal {
  const appId = appIdIn(text);
  if (appId === undefined) return principalOf(parseAgentName(text, home));
  return { kind: 'app', id: parseAgentId(appId), org: home };
}

/** An agent's full ID, or app:ID. It leaves the person out. */
export function nameOf({ kind, id, org }: Principal): string {
  return kind === 'app' ? appName(id) : `${id}@${org}`;
}

/** What tells one caller from another. For an agent that acts for nobody it is the full ID, which sealed IDs rest on. */
export function callerIdOf(principal: Principal): string {
  return principal.person === undefined ? nameOf(principal) : `${nameOf(principal)} for ${principal.person}`;
}

/** A door does not know its node's organisation, but a node gives only its own agents' IDs without one. */
export function isLocal({ kind, id }: Principal, shown: { agent_id: string }): boolean {
  return kind === 'app' || shown.agent_id === id;
}
