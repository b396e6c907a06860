/** Who is signed in. The token lasts as long as the tab, and is never in a URL or in localStorage. */
import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { OperationId } from '../../core/api/operations.js';
import type { AgentView } from '../../core/api/replies.js';
import { mayCall } from '../../core/api/roles.js';
import type { CallerRole } from '../../core/issuers/rules.js';
import { type Api, connect, NODE_URL } from './api.js';

export interface Operator {
  api: Api;
  token: string | undefined;
  org: string;
  name: string | null;
  role: CallerRole;
  /** The owner as which an issuer's rule lets this person act. */
  owner: string | undefined;
  isAdmin: boolean;
  may(operation: OperationId): boolean;
  /** The same, except that an owner manages only its own agents. */
  mayManage(operation: OperationId, agent: Pick<AgentView, 'org' | 'owner'>): boolean;
  /** The node's time, so that a wrong clock on this computer does not bend a countdown. */
  now(): number;
}

// Two nodes can share an origin, under different prefixes.
const KEY = `agent-registry token ${NODE_URL}`;

/** An empty string stands for reading without a token. */
export function rememberedToken(): string | null {
  return sessionStorage.getItem(KEY);
}

export function forgetToken(): void {
  sessionStorage.removeItem(KEY);
}

export async function signIn(given: string, onRefused: (error: Error) => void): Promise<Operator> {
  const token = given.trim() || undefined;
  const { org, name, role, owner, server_time } = await connect(token)('whoami');
  if (!role) throw new Error('Reading from this node needs a token.');
  sessionStorage.setItem(KEY, token ?? '');
  const offset = Date.parse(server_time) - Date.now();
  return {
    api: connect(token, onRefused),
    token,
    org,
    name,
    role,
    owner,
    isAdmin: role === 'admin',
    may: (operation) => mayCall(role, operation),
    mayManage: (operation, agent) =>
      mayCall(role, operation) && (owner === undefined || (agent.org === org && agent.owner === owner)),
    now: () => Date.now() + offset,
  };
}

export const OperatorContext = createContext<Operator | undefined>(undefined);

export function useOperator(): Operator {
  const operator = useContext(OperatorContext);
  if (!operator) throw new Error('Nobody is signed in.');
  return operator;
}
