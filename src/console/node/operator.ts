/** What the one who is signed in may do. Who that is, is in `account.ts`. */
import { createContext } from 'preact';
import { useContext, useEffect, useMemo, useState } from 'preact/hooks';
import type { OperationId, Reply } from '../../core/api/operations.js';
import type { AgentView } from '../../core/api/replies.js';
import { mayCall } from '../../core/api/roles.js';
import { hasCode, messageOf, RegistryError } from '../../core/errors.js';
import type { CallerRole } from '../../core/issuers/rules.js';
import { claimDrafts } from '../forms/drafts.js';
import { BOUNDS } from '../limits.js';
import type { Account } from './account.js';
import { type Api, connect, type TokenSource } from './api.js';
import { useVisible } from './changes.js';

export interface Operator {
  api: Api;
  bearer: TokenSource;
  org: string;
  name: string | null;
  /** The issuer whose JWT this is. A named token has none. */
  issuer: string | undefined;
  /** A person needs none. */
  role: CallerRole | null;
  /** Who she is, if the JWT is of the issuer that has people. */
  person: { id: string } | undefined;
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

/** The role of whoever is signed in, or why she has none now. With neither, the node has not answered yet. */
export interface RoleLookup {
  operator?: Operator;
  problem?: string;
}

/** Without a role it keeps asking: an outage ends, and an admin can add a rule. */
export function useRole(account: Account): RoleLookup {
  const [lookup, setLookup] = useState<RoleLookup>({});
  const ask = useMemo(() => {
    const api = connect(account);
    const recheck = async (): Promise<void> => {
      try {
        const caller = await api('whoami');
        const latest = operatorOf(caller, { api, bearer: account.bearer, recheck });
        claimDrafts(caller.name);
        setLookup((known) =>
          known.operator?.role === latest.role &&
          known.operator.owner === latest.owner &&
          known.operator.person?.id === latest.person?.id
            ? known
            : { operator: latest },
        );
      } catch (error) {
        if (hasCode(error, 'unauthorized')) account.endBecause(error);
        // The open views report an outage, and keep what is typed in them.
        setLookup((known) =>
          known.operator && !hasCode(error, 'forbidden') ? known : { problem: messageOf(error) },
        );
      }
    };
    void recheck();
    return recheck;
  }, [account]);
  const visible = useVisible();
  const isWaiting = lookup.problem !== undefined || lookup.operator?.role === null;
  useEffect(() => {
    if (!isWaiting || !visible) return;
    const timer = setInterval(ask, BOUNDS.refreshMs);
    return () => clearInterval(timer);
  }, [ask, isWaiting, visible]);
  return lookup;
}

function operatorOf(
  { org, name, display_name, role, owner, person, server_time }: Reply<'whoami'>,
  link: Pick<Operator, 'api' | 'bearer' | 'recheck'>,
): Operator {
  if (!role && !person) throw new RegistryError('unauthorized', 'Reading from this node needs a token.');
  const offset = Date.parse(server_time) - Date.now();
  return {
    ...link,
    org,
    name: display_name ?? name,
    issuer: /^oidc:([^:]+):/.exec(name ?? '')?.[1],
    role,
    person: person && { id: person.id },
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
