/** Who is signed in, and what they may do. */

import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { OperationId, Reply } from '../../core/api/operations.js';
import type { AgentView } from '../../core/api/replies.js';
import { mayCall } from '../../core/api/roles.js';
import { hasCode } from '../../core/errors.js';
import type { CallerRole } from '../../core/issuers/rules.js';
import { claimDrafts } from '../forms/drafts.js';
import { type Api, connect, type TokenSource } from './api.js';
import type { OperatorCredential } from './credential.js';

export interface Operator {
  api: Api;
  bearer: TokenSource;
  org: string;
  name: string | null;
  role: CallerRole;
  /** The owner that this person acts as, if an issuer's rule names one. */
  owner: string | undefined;

  may(operation: OperationId): boolean;
  /** The same, except that an owner manages only its own agents. */
  mayManage(operation: OperationId, agent: Pick<AgentView, 'org' | 'owner'>): boolean;
  /** The node's time, so that a wrong clock on this computer does not bend a countdown. */
  now(): number;
  /** Asks the node again who this is, since an issuer's rules and a person's groups change. */
  recheck(): Promise<void>;
}

export async function signIn(
  credential: OperatorCredential,
  onRefused: (error: Error) => void,
  onChanged: (operator: Operator) => void,
): Promise<Operator> {
  const { bearer } = credential;
  const api = connect(bearer, onRefused);
  const recheck = async (): Promise<void> => {
    try {
      const latest = operatorOf(await api('whoami'), { api, bearer, recheck });
      if (latest.role === operator.role && latest.owner === operator.owner) return;
      operator = latest;
      onChanged(latest);
    } catch (error) {
      // Any other failure is ignored here, because the open views report it.
      if (hasCode(error, 'forbidden')) onRefused(error);
    }
  };
  const caller = await connect(bearer)('whoami');
  let operator = operatorOf(caller, { api, bearer, recheck });
  claimDrafts(caller.name);
  credential.remember();
  return operator;
}

function operatorOf(
  { org, name, display_name, role, owner, server_time }: Reply<'whoami'>,
  link: Pick<Operator, 'api' | 'bearer' | 'recheck'>,
): Operator {
  if (!role) throw new Error('Reading from this node needs a token.');
  const offset = Date.parse(server_time) - Date.now();
  return {
    ...link,
    org,
    name: display_name ?? name,
    role,
    owner,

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
