import type { Bearer } from '../core/agent/actors.js';
import { OPERATIONS, type Operation, type OperationId } from '../core/api/operations.js';
import { mayCall, readsEverything } from '../core/api/roles.js';
import { quote, RegistryError } from '../core/errors.js';
import type { CallerRole } from '../core/issuers/rules.js';
import { REMEDIES } from '../core/remedies.js';

export interface ApiCaller {
  bearer: Bearer | undefined;
  /** Whether it may read everything. A route that knows no finer rule treats any other caller as a stranger. */
  mayRead: boolean;
  /** Under `--reads scoped`, the agent that is calling. */
  scopedTo?: string;
  /** Set if it may not read only because it called the node by a name that is not this machine's. */
  foreignHost?: string;
  /** Rejects if the credential no longer holds. It returns nothing when that takes no looking. */
  recheck(): Promise<unknown> | undefined;
}

const LIMITATIONS: Record<Exclude<CallerRole, 'admin'>, string> = {
  reader: 'This credential can only read',
  auditor: 'An auditor can only read',
  responder: 'A responder can only read, suspend, pause, revoke and remove grants',
  guard: 'This credential is only for what a guard asks',
  owner: 'An owner can only read, and manage its own agents',
  registrar: 'A registrar can only register and recover its own agents',
};

export function authorise(id: OperationId, caller: ApiCaller): void {
  const { access, scoped, gatewaysOnly } = OPERATIONS[id] as Operation;
  if (access === 'records') requireRecordReader(caller, id);
  if (access === 'person' && !mayCall(caller.bearer?.role, id)) requirePerson(caller);
  if (access !== 'admin' && access !== 'reader') return;
  const { bearer, scopedTo } = caller;
  if (scopedTo !== undefined && scoped) return;
  const hasRole = bearer?.kind === 'token' || bearer?.kind === 'issuer';
  if (hasRole || access === 'admin') requireRole(caller, (role) => mayCall(role, id));
  else requireReader(caller);
  if (gatewaysOnly && bearer && !hasRole)
    throw new RegistryError(
      'forbidden',
      "A gateway needs a guard or reader token, not an agent's or an owner's JWT.",
    );
}

/** An agent, an owner or a person is let in, and is then shown only what is its own. */
function requireRecordReader({ bearer }: ApiCaller, id: OperationId): void {
  if (bearer?.kind === 'agent' || bearer?.kind === 'owner' || bearer?.person || mayCall(bearer?.role, id))
    return;
  throw new RegistryError(
    bearer ? 'forbidden' : 'unauthorized',
    'The record of calls and consents are shown only to an admin, a responder or an auditor, and to the person, the agent or its owner. ' +
      'An admin can create a token with the role auditor.',
  );
}

/** Her ID. */
export function requirePerson({ bearer }: ApiCaller): string {
  if (bearer?.person) return bearer.person;
  throw new RegistryError(
    bearer ? 'forbidden' : 'unauthorized',
    `This needs a person's own JWT, from the issuer that has people. ${bearer?.whyNoPerson ?? 'Sign in with `agent-registry login`.'}`,
  );
}

/** A guard's token may be confined to one service. */
export function requireService({ bearer }: ApiCaller, name: string): void {
  const confinedTo = bearer?.kind === 'token' ? bearer.service : undefined;
  if (confinedTo === undefined || confinedTo === name) return;
  throw new RegistryError('forbidden', `This token is only for the service ${quote(confinedTo)}.`);
}

export function requireRole({ bearer }: ApiCaller, suffices: (role: CallerRole) => boolean): void {
  // The advice names a weaker token where that will do.
  const weaker = (['reader', 'guard'] as const).find(suffices);
  if (!bearer) {
    throw new RegistryError(
      'unauthorized',
      weaker
        ? `This needs a ${weaker} token, as "Authorization: Bearer". An admin can create one.`
        : 'This needs an admin token, as "Authorization: Bearer". The first is in admin-token in the data folder.',
    );
  }
  if (bearer.role === null)
    throw new RegistryError(
      'forbidden',
      'You have no role here, so you see only your own consents and calls.',
    );
  if (bearer.role === 'admin' || suffices(bearer.role)) return;
  const remedy = weaker ? `Use a ${weaker} token` : 'Use an admin token';
  throw new RegistryError('forbidden', `${LIMITATIONS[bearer.role]}. ${remedy}.`);
}

export function requireReader(caller: ApiCaller): void {
  const { bearer, mayRead, scopedTo, foreignHost } = caller;
  if (mayRead) return;
  if (scopedTo !== undefined) throw beyondScope();
  if (bearer && bearer.kind !== 'agent') requireRole(caller, readsEverything);
  throw new RegistryError(
    'unauthorized',
    foreignHost === undefined
      ? 'Reading from this node needs a token, or a JWT signed by an agent, as "Authorization: Bearer".'
      : `By default this node lets only callers that name it as localhost read without a token, and this one named ${quote(foreignHost)}. ` +
          `Send a token, or ${REMEDIES.openReads.http}.`,
  );
}

export function beyondScope(): RegistryError {
  return new RegistryError(
    'forbidden',
    'Here an agent reads only what a partner would, its own record and its own delegations. For more, use a reader or guard token.',
  );
}
