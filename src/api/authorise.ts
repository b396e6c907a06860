import type { Bearer } from '../core/agent/authenticate.js';
import type { Operation } from '../core/api/operations.js';
import { quote, RegistryError } from '../core/errors.js';
import { REMEDIES } from '../core/remedies.js';

export interface Caller {
  bearer: Bearer | undefined;
  mayRead: boolean;
  /** Set if it may not read only because it called the node by a name that is not this machine's. */
  foreignHost?: string;
  /** Rejects if the credential no longer holds. It returns nothing when that takes no looking. */
  recheck(): Promise<unknown> | undefined;
}

export function authorise(
  { access }: Pick<Operation, 'access'>,
  { bearer, mayRead, foreignHost }: Caller,
): void {
  if (access === 'reader' && !mayRead && foreignHost !== undefined) {
    throw new RegistryError(
      'unauthorized',
      `By default this node lets only callers that name it as localhost read without a token, and this one named ${quote(foreignHost)}. ` +
        `Send a token, or ${REMEDIES.openReads.http}.`,
    );
  }
  if (access === 'reader' && !mayRead) {
    throw new RegistryError(
      'unauthorized',
      'Reading from this node needs a token, or a JWT signed by an agent, as "Authorization: Bearer".',
    );
  }
  if (access !== 'admin' || bearer?.role === 'admin') return;
  if (bearer) throw new RegistryError('forbidden', 'This credential can only read. Use an admin token.');
  throw new RegistryError(
    'unauthorized',
    'This needs an admin token, as "Authorization: Bearer". The first is in admin-token in the data folder.',
  );
}
