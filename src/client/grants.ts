import type { BodyInput, QueryInput, Reply } from '../core/api/operations.js';
import type * as replies from '../core/api/replies.js';
import { paged } from './administration.js';
import type { Requester } from './requester.js';

export type NewGrant = BodyInput<'addGrant'>;

/** What this organisation lets agents use. Only an admin changes them. */
export class GrantsApi {
  constructor(private readonly requester: Requester) {}

  add(grant: NewGrant): Promise<replies.Grant> {
    return this.requester.call('addGrant', { body: grant });
  }

  list(query: Pick<QueryInput<'listGrants'>, 'to' | 'status'> = {}): AsyncGenerator<replies.Grant> {
    return paged(
      (cursor) => this.requester.call('listGrants', { query: { ...query, cursor } }),
      (page) => page.grants,
    );
  }

  get(id: string): Promise<replies.Grant> {
    return this.requester.call('getGrant', { id });
  }

  /** With `confirm`, it resolves once no replica or guard of this node still honours the grant. */
  remove(id: string, { confirm }: { confirm?: boolean } = {}): Promise<Reply<'removeGrant'>> {
    return this.requester.call('removeGrant', { id, query: { confirm } });
  }
}
