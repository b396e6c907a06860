/** `suspend` and `unsuspend` with a partner's agent, which act at this organisation only. */
import { Basis } from '../../core/access/basis.js';
import { blankView } from '../../core/access/local-suspension.js';
import { mayTake } from '../../core/agent/actors.js';
import type { Changed } from '../../core/api/replies.js';
import { fullName } from '../../core/delegation/token.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import type { Entry } from '../../core/log/entry.js';
import type { AgentName } from '../../core/names/names.js';
import { requireRole } from '../authorise.js';
import type { OperationCall, Services } from '../call.js';
import { confirm } from './confirmation.js';

function requireBearerAlone(
  action: string,
  { caller, body }: Pick<OperationCall<'unsuspend'>, 'caller' | 'body'>,
  { id, org }: AgentName,
): void {
  if (body.signature !== undefined || body.owner_signature !== undefined)
    throw new RegistryError(
      'forbidden',
      `${id}@${org} belongs to ${org}. Only an admin or a responder can suspend it here, with a token and no signature.`,
    );
  requireRole(caller, (role) => mayTake(role, action));
}

export function requireNoRevocation(body: { on_expiry?: string }, name: AgentName): void {
  if (body.on_expiry === 'revoke')
    throw new RegistryError(
      'invalid_request',
      `Only ${name.org} can revoke its agent. Suspend it here with no end.`,
      { field: 'on_expiry' },
    );
}

export async function suspendForeign(
  { federation }: Services,
  name: AgentName,
  call: OperationCall<'suspend'>,
): Promise<Changed> {
  const { body, query, actor } = call;
  requireBearerAlone('here.suspend', call, name);
  requireNoRevocation(body, name);
  const { suspension, size } = await federation.suspensions.suspend(
    fullName(name),
    body,
    actor,
    query.confirm ?? false,
  );
  const committed = {
    ...federation.resolver.suspended(name, suspension),
    suspended_at: suspension.suspended_at,
  };
  if (!query.confirm) return committed;
  call.onProgress({ committed });
  const entry = (): Promise<Entry | undefined> =>
    federation.receipts.entryOf('local_suspension', fullName(name), ({ seq }) => seq < size);
  return { ...committed, ...(await confirm(federation, { size, reach: 'here', entry }, call)) };
}

export async function unsuspendForeign(
  { federation }: Services,
  name: AgentName,
  call: OperationCall<'unsuspend'>,
): Promise<Changed> {
  requireBearerAlone('here.unsuspend', call, name);
  const lifted = await federation.suspensions.unsuspend(fullName(name), call.body, call.actor);
  // The change is made, and must be reported whether or not the partner answers.
  return federation.resolver.resolve(name, new Basis(call.basis.trace)).catch((error) => ({
    ...blankView(lifted),
    notice: `It is no longer suspended here, but its status is not known. ${messageOf(error)}`,
  }));
}
