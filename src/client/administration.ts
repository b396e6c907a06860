/** The parts of the API beside agents, each as a small group of calls. */
import type { BodyInput, OperationId, QueryInput, Reply } from '../core/api/operations.js';
import type * as replies from '../core/api/replies.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { RegistryError } from '../core/errors.js';
import type { TokenRole } from '../core/issuers/rules.js';
import type { Entry } from '../core/log/entry.js';
import type { Requester, RetryOptions } from './requester.js';

/** Walks a list to its end. */
export async function* paged<Page extends { next_cursor?: string }, Item>(
  fetchPage: (cursor: string | undefined) => Promise<Page>,
  itemsOf: (page: Page) => Item[],
): AsyncGenerator<Item> {
  const seen = new Set<string | undefined>();
  let cursor: string | undefined;
  do {
    seen.add(cursor);
    const page = await fetchPage(cursor);
    if (page.next_cursor && seen.has(page.next_cursor))
      throw new RegistryError('unreachable', 'The node repeated a cursor, so its list would never end.');
    yield* itemsOf(page);
    cursor = page.next_cursor;
  } while (cursor);
}

export abstract class ApiGroup {
  constructor(protected readonly requester: Requester) {}

  /** Every item of a list, over all its pages. */
  protected all<Id extends OperationId, Item>(
    operation: Id,
    itemsOf: (page: Reply<Id>) => Item[],
    filter: object = {},
  ): AsyncGenerator<Item> {
    const fetchPage = (cursor?: string) =>
      this.requester.call(operation, { query: { ...filter, cursor } as QueryInput<Id> });
    return paged(fetchPage as (cursor?: string) => Promise<Reply<Id> & { next_cursor?: string }>, itemsOf);
  }
}

export interface ApprovalOptions {
  reason?: string;
  ownerKey?: PrivateKey;
}

export class ApprovalsApi extends ApiGroup {
  list(query: Omit<QueryInput<'listApprovals'>, 'limit' | 'cursor'> = {}): AsyncGenerator<replies.Approval> {
    return this.all('listApprovals', (page) => page.approvals, query);
  }

  get(id: string): Promise<replies.Approval> {
    return this.requester.call('getApproval', { id });
  }

  approve(id: string, ruling: ApprovalOptions = {}): Promise<replies.Approval> {
    return this.#decide('approve', id, ruling);
  }

  deny(id: string, ruling: ApprovalOptions = {}): Promise<replies.Approval> {
    return this.#decide('deny', id, ruling);
  }

  async #decide(
    verdict: 'approve' | 'deny',
    id: string,
    { reason, ownerKey }: ApprovalOptions,
  ): Promise<replies.Approval> {
    const { agent_id } = await this.requester.call('getApproval', { id }, ownerKey && { ownerKey });
    const body = { approval_id: id, reason };
    return this.requester.change(verdict, {
      action: `approval.${verdict}`,
      agentId: agent_id,
      id,
      body,
      ownerKey,
    });
  }
}

export class OwnersApi extends ApiGroup {
  add(owner: BodyInput<'addOwner'>, { idempotencyKey }: RetryOptions = {}): Promise<replies.Owner> {
    return this.requester.call('addOwner', { body: owner, idempotencyKey });
  }

  list(): AsyncGenerator<replies.Owner> {
    return this.all('listOwners', (page) => page.owners);
  }

  get(id: string): Promise<replies.Owner> {
    return this.requester.call('getOwner', { id });
  }

  update(id: string, changes: BodyInput<'updateOwner'>): Promise<replies.Owner> {
    return this.requester.call('updateOwner', { id, body: changes });
  }
}

export class TokensApi extends ApiGroup {
  create(
    name: string,
    role: TokenRole,
    { expires_at, service }: Pick<BodyInput<'createToken'>, 'expires_at' | 'service'> = {},
  ): Promise<Reply<'createToken'>> {
    return this.requester.call('createToken', { body: { name, role, service, expires_at } });
  }

  list(): AsyncGenerator<replies.Token> {
    return this.all('listTokens', (page) => page.tokens);
  }

  revoke(name: string): Promise<replies.Token> {
    return this.requester.call('revokeToken', { id: name });
  }
}

export class IssuersApi extends ApiGroup {
  add(issuer: BodyInput<'addIssuer'>, { idempotencyKey }: RetryOptions = {}): Promise<replies.Issuer> {
    return this.requester.call('addIssuer', { body: issuer, idempotencyKey });
  }

  list(): AsyncGenerator<replies.Issuer> {
    return this.all('listIssuers', (page) => page.issuers);
  }

  get(id: string): Promise<replies.Issuer> {
    return this.requester.call('getIssuer', { id });
  }

  /** Each field that is given replaces the old value whole, and null removes it. */
  update(id: string, changes: BodyInput<'updateIssuer'>): Promise<replies.Issuer> {
    return this.requester.call('updateIssuer', { id, body: changes });
  }

  remove(id: string): Promise<replies.Issuer> {
    return this.requester.call('removeIssuer', { id });
  }

  /**
   * Which rule a JWT matches, or why none does. A refused JWT is a verdict, not an error.
   * With `changes`, the verdict is what the JWT would get once its issuer had them.
   */
  test(jwt: string, changes?: BodyInput<'testIssuer'>['changes']): Promise<replies.IssuerVerdict> {
    return this.requester.call('testIssuer', { body: { jwt, changes } });
  }
}

export class WebhooksApi extends ApiGroup {
  add(webhook: BodyInput<'addWebhook'>, { idempotencyKey }: RetryOptions = {}): Promise<replies.Webhook> {
    return this.requester.call('addWebhook', { body: webhook, idempotencyKey });
  }

  list(): AsyncGenerator<replies.Webhook> {
    return this.all('listWebhooks', (page) => page.webhooks);
  }

  remove(id: string): Promise<replies.Webhook> {
    return this.requester.call('removeWebhook', { id });
  }
}

export class PeersApi extends ApiGroup {
  add(peer: BodyInput<'addPeer'>): Promise<replies.Peer> {
    return this.requester.call('addPeer', { body: peer });
  }

  list(): AsyncGenerator<replies.Peer> {
    return this.all('listPeers', (page) => page.peers);
  }

  get(org: string): Promise<replies.Peer> {
    return this.requester.call('getPeer', { id: org });
  }

  update(org: string, changes: BodyInput<'updatePeer'>): Promise<replies.Peer> {
    return this.requester.call('updatePeer', { id: org, body: changes });
  }

  remove(org: string): Promise<replies.Peer> {
    return this.requester.call('removePeer', { id: org });
  }

  /** Refuses all its callers here, and keeps its grants. With `confirm`, it resolves once every guard has cut them. */
  pause(
    org: string,
    { confirm, reason }: { confirm?: boolean; reason?: string } = {},
  ): Promise<replies.PausedPeer> {
    return this.requester.call('pausePeer', { id: org, query: { confirm }, body: { reason } });
  }

  resume(org: string, { reason }: { reason?: string } = {}): Promise<replies.Peer> {
    return this.requester.call('resumePeer', { id: org, body: { reason } });
  }

  /** Ends a quarantine, and accepts the history that the peer shows from now on. */
  readmit(org: string, reason: string): Promise<replies.Peer> {
    return this.requester.call('readmitPeer', { id: org, body: { reason } });
  }

  /** The partners' agents that are suspended here. No partner is asked, so this works while one is down. */
  suspensions(
    query: Pick<QueryInput<'listSuspensions'>, 'org' | 'agent_id'> = {},
  ): AsyncGenerator<replies.SuspensionHere> {
    return this.all('listSuspensions', (page) => page.suspensions, query);
  }

  suggestions(): Promise<replies.Suggestions> {
    return this.requester.call('listSuggestions');
  }

  /** Has the node try a peer or a URL step by step. Nothing is trusted as a result. */
  diagnose(target: BodyInput<'diagnose'>): Promise<replies.Diagnosis> {
    return this.requester.call('diagnose', { body: target });
  }

  /** The trusted peers, as a JWS signed by the node. */
  async trustList(): Promise<string> {
    return (await this.requester.call('getTrustList')).trust_list;
  }

  /** What a witness server's operator needs, and how the servers that cosign this node's log are doing. */
  witnessing(): Promise<Reply<'getWitnessing'>> {
    return this.requester.call('getWitnessing');
  }
}

type AuditFilter = { agentId?: string } & Omit<QueryInput<'listEntries'>, 'cursor' | 'limit'>;

export class AuditApi extends ApiGroup {
  /** The log, oldest first by default. `involving` gives all that is about an agent, and `agentId` only its own changes. */
  entries(filter: AuditFilter = {}): AsyncGenerator<Entry> {
    const { agentId: id, after, order, since, until, involving } = filter;
    const query = { after, order, since, until, ...(involving !== undefined && { involving }), limit: 1000 };
    const operation = id === undefined ? 'listEntries' : 'listAgentEntries';
    return paged(
      (cursor) => this.requester.call(operation, { id, query: { ...query, cursor } }),
      (page) => page.entries as Entry[],
    );
  }

  /** The log's signed checkpoint, or the newest one that partners have cosigned. */
  checkpoint(query: QueryInput<'getCheckpoint'> = {}): Promise<string> {
    return this.requester.call('getCheckpoint', { query });
  }

  /** Confirms an earlier change again. The receipt has the partners' newest signatures. */
  receipt(query: QueryInput<'getReceipt'>): Promise<replies.Receipt> {
    return this.requester.call('getReceipt', { query });
  }

  async inclusionProof(seq: number, size: number): Promise<string[]> {
    return (await this.requester.call('proveInclusion', { query: { seq, size } })).proof;
  }

  async consistencyProof(from: number, to: number): Promise<string[]> {
    return (await this.requester.call('proveConsistency', { query: { from, to } })).proof;
  }
}
