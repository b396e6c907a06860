/** Under `--reads scoped`, a request whose proof fails must not show whether a `private` agent exists. */
import { type OperationId, routeOf } from '../core/api/operations.js';
import { hasCode, quote, RegistryError, tried } from '../core/errors.js';
import { parseAgentName } from '../core/names/names.js';
import { REMEDIES } from '../core/remedies.js';
import type { Context } from '../registry/context.js';
import type { Invocation } from './call.js';

type SignedInvocation = Pick<Invocation, 'caller' | 'id' | 'sent'>;

/** What to tell the caller of a signed operation in place of `error`. */
export async function refusalHidingPrivate(
  { org, log }: Context,
  operation: OperationId,
  call: SignedInvocation,
  error: unknown,
): Promise<unknown> {
  const { mayRead, bearer } = call.caller;
  // A registrar learns which IDs are taken by registering, and needs the cause of a refused recovery.
  if (mayRead || bearer?.role === 'registrar') return error;
  const id = agentNamedBy(operation, call, org);
  if (id === undefined || (bearer?.kind === 'agent' && bearer.agentId === id)) return error;

  const isUnproved =
    hasCode(error, 'invalid_signature', 'unauthorized') || (bearer && hasCode(error, 'forbidden'));
  const agent = await log.records.get('agent', id);
  const isHidden = agent
    ? agent.visibility === 'private' && isUnproved
    : isUnproved || hasCode(error, 'agent_not_found');
  if (!isHidden) return error;
  return new RegistryError(
    'invalid_signature',
    `Either there is no agent ${quote(id)}, or this request lacks its valid signature or its owner's. ${REMEDIES.signAgain.http}.`,
  );
}

/** The local agent whose record the proofs are checked against. */
function agentNamedBy(
  operation: OperationId,
  { id, sent }: SignedInvocation,
  home: string,
): string | undefined {
  const signer = sent.owner_signature === undefined ? (sent.issuer_id ?? sent.signed_by) : undefined;
  const named = routeOf(operation).path.startsWith('/v1/registry/{id}') ? id : signer;
  // An owner's ID need not be one that an agent could have.
  const name = typeof named === 'string' ? tried(() => parseAgentName(named, home)) : undefined;
  return name?.org === home ? name.id : undefined;
}
