import { base64 } from '@scure/base';
import type { AgentAction } from '../core/agent/requests.js';
import { signingInput } from '../core/agent/signing-input.js';
import type { BodyInput, OperationId, QueryInput, Reply } from '../core/api/operations.js';
import type { Progress } from '../core/api/replies.js';
import { formatSignature, type PrivateKey } from '../core/crypto/ed25519.js';
import { fingerprintOf } from '../core/crypto/public-key.js';
import type { DelegationAction } from '../core/delegation/requests.js';
import { inputOf } from '../core/delegation/token.js';
import { utf8 } from '../core/encoding/bytes.js';
import type { JsonObject, JsonText } from '../core/encoding/json.js';
import { parseLocalId } from '../core/names/names.js';
import { errorFor } from '../core/remedies.js';
import type { Trace } from '../core/trace.js';
import type { Channel, ChannelCall } from './channel.js';
import { signJwt } from './signing.js';

/** Who signs a change. With neither, it rests on the client's admin token. */
export interface Signers {
  /** The agent's current key. */
  key?: PrivateKey;
  ownerKey?: PrivateKey;
}

/** Signs `input` with the bound TPM key, using ECDSA and SHA-256. Returns a TPMT_SIGNATURE, or DER. */
export type HardwareSigner = (input: Uint8Array) => Uint8Array | Promise<Uint8Array>;

export interface Confirmation {
  /** Wait until every partner has applied the change, or its lease has run out. */
  confirm?: boolean;
  onProgress?: (progress: Progress) => void;
}

/** Who reads, on a node that asks for credentials, when there is no token. */
export type Reader = { agentId: string; key: PrivateKey } | { ownerKey: PrivateKey };

/** An agent and its key, or for the root of a chain, an owner and its key. */
export type Delegator = { agentId: string; key: PrivateKey } | { ownerId: string; ownerKey: PrivateKey };

export interface RequesterOptions {
  /** The organisation that the node must belong to. By default, the node is asked. */
  org?: string;
  readAs?: Reader;
  /** Unix milliseconds. Replaces `Date.now`. */
  now?: () => number;
}

export interface RetryOptions {
  /** Any unique text, such as a UUID. If the reply is lost, the same call with the same key makes no second record. */
  idempotencyKey?: string;
}

export interface Input<Id extends OperationId> {
  id?: string;
  query?: QueryInput<Id>;
  body?: BodyInput<Id> | JsonText<BodyInput<Id>>;
  idempotencyKey?: string;
  signal?: AbortSignal;
  trace?: Trace;
  onProgress?: Confirmation['onProgress'];
}

export interface ChangeRequest extends Signers, Confirmation, RetryOptions {
  action: AgentAction | 'heartbeat';
  agentId: string;
  /** The route's `{id}`, where it is not the agent's. */
  id?: string;
  body: object;
  /** Further members to sign in, beside `signature` and `owner_signature`. */
  proofs?: Record<string, PrivateKey | undefined>;
  hardwareSigner?: HardwareSigner;
}

/** Makes calls over a channel, and signs those that need it. */
export class Requester {
  readonly #channel: Channel;
  readonly #readAs: Reader | undefined;
  readonly now: () => number;
  #org: string | undefined;

  constructor(channel: Channel, options: RequesterOptions) {
    this.#channel = (call) =>
      channel(call).catch((error: unknown) => {
        throw errorFor('library', error);
      });
    this.#readAs = options.readAs;
    this.#org = options.org;
    this.now = options.now ?? Date.now;
  }

  call<Id extends OperationId>(
    operation: Id,
    input: Input<Id> = {},
    reader = this.#readAs,
  ): Promise<Reply<Id>> {
    const credential = reader && ((): Promise<string> => this.#jwt(reader));
    return this.#channel({ operation, ...input, credential } as ChannelCall) as Promise<Reply<Id>>;
  }

  async change<Id extends OperationId>(operation: Id, request: ChangeRequest): Promise<Reply<Id>> {
    const { action, agentId, key, ownerKey, confirm, onProgress } = request;
    const { signatures, revision } = await this.#sign(request, {
      signature: key,
      owner_signature: ownerKey,
      ...request.proofs,
    });
    // A new key's signature authorises nothing: registering and recovering also need an owner or an admin.
    const signed = Boolean(ownerKey || (action !== 'register' && (key || request.proofs?.signed_by_old_key)));
    const call = {
      operation,
      id: request.id ?? agentId,
      body: { ...request.body, ...signatures },
      signed,
      onProgress,
      idempotencyKey: request.idempotencyKey,
    };
    const query = confirm || revision !== undefined ? { confirm, revision } : undefined;
    return (await this.#channel({ ...call, query })) as Reply<Id>;
  }

  /** A call that leaves records alone: it is signed at revision 0, and sending it twice does no harm. */
  async signed<Id extends OperationId>(
    operation: Id,
    action: DelegationAction,
    fields: object,
    signer: Delegator | undefined,
    { confirm, onProgress }: Confirmation = {},
  ): Promise<Reply<Id>> {
    const body: JsonObject = JSON.parse(JSON.stringify(fields));
    if (signer) {
      const [field, key, party] =
        'key' in signer
          ? (['signature', signer.key, { type: 'agent', id: signer.agentId }] as const)
          : (['owner_signature', signer.ownerKey, { type: 'owner', id: signer.ownerId }] as const);
      body[field] = formatSignature(key.sign(inputOf(await this.organisation(), action, party, body)));
    }
    const call = {
      operation,
      body,
      signed: Boolean(signer),
      query: confirm ? { confirm } : undefined,
      onProgress,
    };
    return (await this.#channel(call)) as Reply<Id>;
  }

  /** Returns the signatures, and the revision if the node wants it in the request. */
  async #sign(
    request: ChangeRequest,
    proofs: Record<string, PrivateKey | undefined>,
  ): Promise<{ signatures?: object; revision?: number }> {
    const signers = Object.entries(proofs).filter(
      (proof): proof is [string, PrivateKey] => proof[1] !== undefined,
    );
    if (signers.length === 0) return {};
    const org = await this.organisation();
    const agentId = parseLocalId(request.agentId, org);
    const { revision, name_revision } = await this.#challenge({ ...request, agentId });
    // Built here, never taken from the node: a key signs only what its holder meant.
    const input = signingInput(
      { org, action: request.action, agentId, revision },
      JSON.parse(JSON.stringify(request.body)),
    );
    const { hardwareSigner } = request;
    const signatures = {
      ...Object.fromEntries(signers.map(([field, key]) => [field, formatSignature(key.sign(input))])),
      ...(hardwareSigner && { hardware_signature: base64.encode(await hardwareSigner(utf8(input))) }),
    };
    return { signatures, revision: name_revision && revision };
  }

  async #challenge({
    action,
    agentId,
    ownerKey,
    key,
    proofs,
  }: ChangeRequest): Promise<Pick<Reply<'challenge'>, 'revision' | 'name_revision'>> {
    if (action === 'register' || action === 'heartbeat') return { revision: 0 };
    const agentKey = key ?? proofs?.signed_by_old_key;
    const reader = ownerKey ? { ownerKey } : agentKey && { agentId, key: agentKey };
    return this.call('challenge', { body: { action, agent_id: agentId } }, reader);
  }

  async #jwt(reader: Reader): Promise<string> {
    const org = await this.organisation();
    return 'ownerKey' in reader
      ? signJwt(fingerprintOf(reader.ownerKey.publicKey), reader.ownerKey, org, this.now())
      : signJwt(reader.agentId, reader.key, org, this.now());
  }

  async organisation(): Promise<string> {
    this.#org ??= ((await this.#channel({ operation: 'getAnchor' })) as Reply<'getAnchor'>).org;
    return this.#org;
  }
}
