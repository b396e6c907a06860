import type { BodyInput, QueryInput, Reply } from '../core/api/operations.js';
import type * as replies from '../core/api/replies.js';
import type { Verb } from '../core/delegation/requests.js';
import { formatTime } from '../core/time/format.js';
import { ApiGroup } from './administration.js';
import type { Confirmation, Delegator } from './requester.js';

export type NewDelegation = Pick<
  BodyInput<'issueDelegation'>,
  'subject_id' | 'scope' | 'ttl_minutes' | 'parent_token_id' | 'task' | 'skill'
>;

export class DelegationsApi extends ApiGroup {
  /** The subject may be a partner's agent. Its node has the delegation when this resolves. */
  issue(delegation: NewDelegation, issuer: Delegator): Promise<replies.Delegation> {
    const body = {
      ...delegation,
      issuer_id: nameOf(issuer),
      nonce: crypto.randomUUID(),
      timestamp: this.#now(),
    };
    return this.requester.signed('issueDelegation', 'delegation.issue', body, issuer);
  }

  verify(check: BodyInput<'verifyDelegation'>): Promise<replies.DelegationVerdict> {
    return this.requester.call('verifyDelegation', { body: check });
  }

  accept(tokenId: string, subject: Delegator): Promise<replies.Delegation> {
    return this.#act('accept', tokenId, subject);
  }

  reject(tokenId: string, subject: Delegator, reason?: string): Promise<replies.Delegation> {
    return this.#act('reject', tokenId, subject, reason);
  }

  complete(tokenId: string, subject: Delegator, reason?: string): Promise<replies.Delegation> {
    return this.#act('complete', tokenId, subject, reason);
  }

  /** Without `issuer`, it rests on the client's admin token. */
  revoke(
    tokenId: string,
    issuer?: Delegator,
    { reason, ...confirmation }: { reason?: string } & Confirmation = {},
  ): Promise<Reply<'revokeDelegation'>> {
    return this.#act('revoke', tokenId, issuer, reason, confirmation);
  }

  get(tokenId: string, query: QueryInput<'getDelegation'> = {}): Promise<replies.Delegation> {
    return this.requester.call('getDelegation', { id: tokenId, query });
  }

  /** What has become of a revoked agent's tasks so far. */
  countTasks(agentId: string): Promise<replies.TaskCounts> {
    return this.requester.call('countTasks', { id: agentId });
  }

  list(
    query: Omit<QueryInput<'listDelegations'>, 'limit' | 'cursor'> = {},
  ): AsyncGenerator<replies.Delegation> {
    return this.all('listDelegations', (page) => page.delegations, query);
  }

  #act(
    verb: Verb,
    token_id: string,
    signer: Delegator | undefined,
    reason?: string,
    confirmation?: Confirmation,
  ): Promise<Reply<'revokeDelegation'>> {
    const body = { token_id, reason, ...(signer && { signed_by: nameOf(signer), timestamp: this.#now() }) };
    return this.requester.signed(`${verb}Delegation`, `delegation.${verb}`, body, signer, confirmation);
  }

  #now(): string {
    return formatTime(this.requester.now());
  }
}

function nameOf(signer: Delegator): string {
  return 'agentId' in signer ? signer.agentId : signer.ownerId;
}
