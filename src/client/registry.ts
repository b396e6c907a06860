import type { BodyInput, OperationId, QueryInput, Reply, Stream } from '../core/api/operations.js';
import type * as replies from '../core/api/replies.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import type { SignedIdentity } from '../core/federation/identity.js';
import { LIMITS } from '../core/limits.js';
import { formatTime } from '../core/time/format.js';
import {
  ApprovalsApi,
  AuditApi,
  IssuersApi,
  OwnersApi,
  PeersApi,
  paged,
  TokensApi,
  WebhooksApi,
} from './administration.js';
import { CallApprovalsApi } from './call-approvals.js';
import { CallsApi } from './calls.js';
import type { Channel } from './channel.js';
import { DelegationsApi } from './delegations.js';
import { GrantsApi } from './grants.js';
import { HardwareApi } from './hardware.js';
import { ManyAgentsApi } from './many-agents.js';
import { AppsApi, ConsentsApi, PeopleApi } from './people.js';
import { proxiedChannel } from './proxied-channel.js';
import type { RetryOptions } from './requester.js';
import {
  type Confirmation,
  type HardwareSigner,
  Requester,
  type RequesterOptions,
  type Signers,
} from './requester.js';
import { SetupApi } from './setup/api.js';
import type { NodeAccess } from './token-file.js';

/** A request's body, less what the client works out from the keys. */
type UnsignedBody<Id extends OperationId> = Omit<
  BodyInput<Id>,
  `${string}signature` | `signed_by_${string}` | 'public_key' | 'new_public_key'
>;

/** A registry's whole API. `RegistryClient` reaches one over HTTP, and `openRegistry` opens one in the process. */
export class Registry {
  readonly approvals: ApprovalsApi;
  readonly apps: AppsApi;
  readonly audit: AuditApi;
  readonly callApprovals: CallApprovalsApi;
  readonly calls: CallsApi;
  readonly consents: ConsentsApi;
  readonly delegations: DelegationsApi;
  readonly grants: GrantsApi;
  readonly hardware: HardwareApi;
  readonly issuers: IssuersApi;
  readonly many: ManyAgentsApi;
  readonly owners: OwnersApi;
  readonly peers: PeersApi;
  readonly people: PeopleApi;
  readonly setup: SetupApi;
  readonly tokens: TokensApi;
  readonly webhooks: WebhooksApi;
  readonly #requester: Requester;

  constructor(channel: Channel, options: RequesterOptions = {}) {
    const requester = new Requester(channel, options);
    this.#requester = requester;
    this.approvals = new ApprovalsApi(requester);
    this.apps = new AppsApi(requester);
    this.audit = new AuditApi(requester);
    this.callApprovals = new CallApprovalsApi(requester);
    this.calls = new CallsApi(requester);
    this.consents = new ConsentsApi(requester);
    this.delegations = new DelegationsApi(requester);
    this.grants = new GrantsApi(requester);
    this.hardware = new HardwareApi(requester);
    this.issuers = new IssuersApi(requester);
    this.many = new ManyAgentsApi(requester);
    this.owners = new OwnersApi(requester);
    this.peers = new PeersApi(requester);
    this.people = new PeopleApi(requester);
    this.setup = new SetupApi(requester);
    this.tokens = new TokensApi(requester);
    this.webhooks = new WebhooksApi(requester);
  }

  /** Looks up `bot`, or a partner's `bot@globex.example`. */
  get(agentId: string): Promise<replies.AgentView> {
    return this.#requester.call('getAgent', { id: agentId });
  }

  /** Up to 100 at once. Those that it could not look up are in `failures`. */
  getMany(agentIds: string[]): Promise<replies.Lookups> {
    return this.#requester.call('getAgents', { body: { agent_ids: agentIds } });
  }

  entry(agentId: string): Promise<replies.AgentEntry> {
    return this.#requester.call('getEntry', { id: agentId });
  }

  /** The agent's A2A 1.0 card, signed by this node, with the skills that it holds now. */
  card(agentId: string): Promise<replies.SignedCard> {
    return this.#requester.call('getCard', { id: agentId });
  }

  /** What an agent or an app may do here, alone or for a `person`. With a `capability`, the reply explains that one yes or no. */
  rights(agentId: string, query: QueryInput<'getRights'> = {}): Promise<replies.Rights> {
    return this.#requester.call('getRights', { id: agentId, query });
  }

  /** What the partner `org` has granted one of this organisation's agents, and at which services. */
  rightsAt(agentId: string, org: string): Promise<replies.PartnerRights> {
    return this.#requester.call('getPartnerRights', { id: agentId, query: { org } });
  }

  /** Who may use what here, by which right, and when that right was last used. */
  review(query: Omit<QueryInput<'review'>, 'limit' | 'cursor'> = {}): AsyncGenerator<replies.HeldRight> {
    return paged(
      (cursor) => this.#requester.call('review', { query: { ...query, limit: LIMITS.pageMax, cursor } }),
      (page) => page.rights,
    );
  }

  /** What guards here have counted of an agent's calls. */
  activity(agentId: string): Promise<replies.Activity> {
    return this.#requester.call('getActivity', { id: agentId });
  }

  /** The services that guards have announced here. */
  async services(): Promise<replies.Service[]> {
    return (await this.#requester.call('listServices')).services;
  }

  /** This node and its trusted partners' nodes, its own first: the issuers of access tokens that an agent can rely on. */
  async tokenIssuers(): Promise<{ org: string; url: string }[]> {
    const [{ org, url }, { issuers }] = await Promise.all([
      this.anchor(),
      this.#requester.call('listPartnerIssuers'),
    ]);
    return [{ org, url }, ...issuers];
  }

  /** One page of agents. With `org: '*'`, check `failures` before concluding that an agent does not exist. */
  list(query: QueryInput<'listAgents'> = {}): Promise<replies.AgentPage> {
    return this.#requester.call('listAgents', { query });
  }

  /** The best agents for a text in plain words, here and at partners. Those in `failures` were not searched. */
  search(text: string, query: Omit<QueryInput<'searchAgents'>, 'q'> = {}): Promise<replies.SearchResult> {
    return this.#requester.call('searchAgents', { query: { ...query, q: text } });
  }

  verify(signed: BodyInput<'verifyMessage'>): Promise<replies.Verdict> {
    return this.#requester.call('verifyMessage', { body: signed });
  }

  /** Needs the agent's key, and the owner's key, an admin token, or an owner's or a registrar's JWT. */
  register(
    entry: UnsignedBody<'register'>,
    signers: Signers & RetryOptions & { key: PrivateKey },
  ): Promise<replies.Changed> {
    const body = { ...entry, public_key: signers.key.publicKey };
    return this.#requester.change('register', {
      action: 'register',
      agentId: entry.agent_id,
      body,
      ...signers,
    });
  }

  /** If the agent alone asks for more, nothing changes yet and the reply has an `approval_id`. */
  setCapabilities(
    agentId: string,
    body: UnsignedBody<'setCapabilities'>,
    signers: Signers = {},
  ): Promise<replies.Changed> {
    return this.#requester.change('setCapabilities', { action: 'capabilities', agentId, body, ...signers });
  }

  /** Each field that is given replaces the old value whole. */
  update(agentId: string, body: UnsignedBody<'update'>, signers: Signers = {}): Promise<replies.Changed> {
    return this.#requester.change('update', { action: 'update', agentId, body, ...signers });
  }

  /** Needs an admin token, or the keys of both owners. */
  transfer(
    agentId: string,
    body: UnsignedBody<'transfer'>,
    { ownerKey, newOwnerKey }: { ownerKey?: PrivateKey; newOwnerKey?: PrivateKey } = {},
  ): Promise<replies.Changed> {
    const proofs = { new_owner_signature: newOwnerKey };
    return this.#requester.change('transfer', { action: 'transfer', agentId, body, ownerKey, proofs });
  }

  /** Store `newKey` safely first: once this is sent, only that key can change the record. */
  rotate(
    agentId: string,
    fields: UnsignedBody<'rotate'>,
    { key, newKey, hardwareSigner }: { key: PrivateKey; newKey: PrivateKey; hardwareSigner?: HardwareSigner },
  ): Promise<replies.Changed> {
    const body = { ...fields, new_public_key: newKey.publicKey };
    const proofs = { signed_by_old_key: key, signed_by_new_key: newKey };
    return this.#requester.change('rotate', { action: 'rotate', agentId, body, proofs, hardwareSigner });
  }

  /** Signed by the new key. The old one stops working. */
  completeRotation(
    agentId: string,
    body: UnsignedBody<'completeRotation'>,
    { key }: { key: PrivateKey },
  ): Promise<replies.Changed> {
    return this.#requester.change('completeRotation', { action: 'rotate.complete', agentId, body, key });
  }

  /** Replaces the key at once. Needs the owner's key or an admin token. */
  recover(
    agentId: string,
    fields: UnsignedBody<'recover'>,
    { newKey, ...options }: { newKey: PrivateKey; ownerKey?: PrivateKey } & Confirmation,
  ): Promise<replies.Changed> {
    const body = { ...fields, new_public_key: newKey.publicKey };
    return this.#requester.change('recover', {
      action: 'recover',
      agentId,
      body,
      proofs: { signed_by_new_key: newKey },
      ...options,
    });
  }

  /** A partner's agent is suspended at this organisation only, which takes an admin token. */
  suspend(
    agentId: string,
    body: UnsignedBody<'suspend'> = {},
    options: Signers & Confirmation = {},
  ): Promise<replies.Changed> {
    return this.#requester.change('suspend', { action: 'suspend', agentId, body, ...options });
  }

  unsuspend(
    agentId: string,
    body: UnsignedBody<'unsuspend'> = {},
    signers: Signers = {},
  ): Promise<replies.Changed> {
    return this.#requester.change('unsuspend', { action: 'unsuspend', agentId, body, ...signers });
  }

  revoke(
    agentId: string,
    body: UnsignedBody<'revoke'> = {},
    options: Signers & Confirmation = {},
  ): Promise<replies.Changed> {
    return this.#requester.change('revoke', { action: 'revoke', agentId, body, ...options });
  }

  /** Waits until every change so far holds at every partner and gateway, as `confirm` does for one. */
  confirm({ onProgress }: Pick<Confirmation, 'onProgress'> = {}): Promise<replies.Confirmed> {
    return this.#requester.call('confirm', { onProgress });
  }

  heartbeat(agentId: string, { key }: { key: PrivateKey }): Promise<replies.Heartbeat> {
    const body = { timestamp: formatTime(this.#requester.now()) };
    return this.#requester.change('heartbeat', { action: 'heartbeat', agentId, body, key });
  }

  /** Resolves once the stream is open. If it ends, call again with `after` set to the last `seq`, or to the stream's own `after`. */
  events({
    signal,
    ...query
  }: QueryInput<'followEvents'> & { signal?: AbortSignal } = {}): Promise<Stream<replies.Event>> {
    return this.#requester.call('followEvents', { query, signal });
  }

  /** Whose token this client sends, and with which role. With no token, the name is null. */
  whoami(): Promise<Reply<'whoami'>> {
    return this.#requester.call('whoami');
  }

  anchor(): Promise<replies.Anchor> {
    return this.#requester.call('getAnchor');
  }

  /** What the node has learned back since its last restore. Null if it knows of none. */
  async lastRestore(): Promise<replies.RestoreReport | null> {
    return (await this.#requester.call('getRestore')).restore;
  }

  /** Adds the root key's statement of that restore, or says how long the leases before it were. */
  async updateRestore(body: {
    statement?: string;
    former_lease_ms?: number;
  }): Promise<replies.RestoreReport | null> {
    return (await this.#requester.call('updateRestore', { body })).restore;
  }

  /** Hands the node an identity that its root key has signed. */
  updateIdentity(identity: SignedIdentity): Promise<replies.NodeKeys> {
    return this.#requester.call('updateIdentity', { body: identity });
  }
}

export interface ClientOptions extends NodeAccess, RequesterOptions {}

export class RegistryClient extends Registry {
  constructor(options: ClientOptions) {
    super(proxiedChannel(options), options);
  }
}
