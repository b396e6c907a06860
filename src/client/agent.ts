import type * as replies from '../core/api/replies.js';
import type { CallPage } from '../core/calls/queries.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { hasCode, inconclusive, messageOf, RegistryError } from '../core/errors.js';
import { LIMITS, MINUTE, SECOND } from '../core/limits.js';
import { parseLocalId, parseOrg, parseUrl } from '../core/names/names.js';
import { type Clock, sleep } from '../core/time/clock.js';
import { newTrace, readTrace, traceIdOf } from '../core/trace.js';
import { createFetch } from '../network/fetch.js';
import type { TokenOptions } from './access-tokens.js';
import { AccessTokens } from './access-tokens.js';
import { paged } from './administration.js';
import { keyOf } from './agent-key.js';
import { channelOf, fetchOf, type NodeLink } from './agent-link.js';
import type { CallSearch } from './calls.js';
import type { NewDelegation } from './delegations.js';
import { Enrolment, isIssuersJwt, type Registration } from './enrolment.js';
import { defaultNodeUrl, findToken } from './environment.js';
import { unreachableService } from './failed-call.js';
import { hire } from './hire/hire.js';
import type { HireOptions, HireResult, Part } from './hire/types.js';
import { currentTrace } from './http-channel.js';
import { Registry } from './registry.js';
import type { ConsentRef } from './shown-consent.js';
import { type SignedMessage, signJwt, signMessage } from './signing.js';
import { systemClock } from './system-clock.js';
import type { NodeAccess } from './token-file.js';

export interface AgentOptions extends Partial<NodeAccess> {
  /** With its organisation, as `bot@acme.example`, no node can have the agent sign for another. */
  id: string;
  key?: PrivateKey;
  /** With an issuer's JWT as the token, a missing file is made. With no file either, the key is in memory only. */
  keyFile?: string;
  clock?: Clock;
}

export interface Found {
  agents: replies.AgentView[];
  /** The partners that did not answer, and whose agents are therefore missing. */
  failures: replies.SearchFailure[];
}

export interface CallOptions extends Omit<RequestInit, 'redirect'> {
  /** The name that the service goes by. */
  audience: string;
  /** A delegation to this agent, or its token. */
  delegation?: string | { token: string };
  /** A person's consent. It works only at a token endpoint, so the call is then made as `call` makes it. */
  consent?: ConsentRef;
}

type DelegationRef = string | { token_id: string };

/** Three attempts must fit into the minute for which a signed timestamp is good. */
const NODE_TIMEOUT_MS = 15 * SECOND;

/** One agent, with its key, at its own node. */
export class Agent {
  /** The rest of the API, reading as this agent. */
  readonly registry: Registry;
  readonly #signer: { agentId: string; key: PrivateKey };
  readonly #link: NodeLink;
  readonly #clock: Clock;
  readonly #fetch: typeof fetch;
  readonly #tokens: AccessTokens;
  readonly #enrolment: Enrolment;

  private constructor(
    /** The full ID, such as `bot@acme.example`. */
    readonly id: string,
    key: PrivateKey,
    link: NodeLink,
    { tokens, workload }: { tokens?: AccessTokens; workload?: NodeLink },
  ) {
    const [agentId = '', org] = id.split('@');
    const { clock } = link;
    const registry = new Registry(channelOf(link), { org, readAs: { agentId, key }, now: () => clock.now() });
    this.registry = registry;
    this.#signer = { agentId, key };
    this.#link = link;
    this.#clock = clock;
    this.#fetch = fetchOf(link);
    this.#tokens = new AccessTokens({ id, key, registry }, this.#fetch, clock, tokens);
    const enrolling = workload && new Registry(channelOf(workload), { org });
    this.#enrolment = new Enrolment(agentId, key, registry, enrolling);
  }

  /** `url`, `token` and `tokenFile` default to AGENT_REGISTRY_URL, AGENT_REGISTRY_TOKEN and AGENT_REGISTRY_TOKEN_FILE. */
  static async open(options: AgentOptions): Promise<Agent> {
    const { clock = systemClock, timeoutMs = NODE_TIMEOUT_MS, ca, fetch = createFetch({ ca }) } = options;
    const found = findToken(options);
    const isWorkload = isIssuersJwt(found.token);
    const key = await keyOf(options, isWorkload);
    const url = options.url ?? defaultNodeUrl();
    const bare = { url, timeoutMs, fetch, clock, trace: options.trace };
    // An issuer's JWT only enrols the agent: it may read almost nothing, and may expire long before the agent ends.
    const link = isWorkload ? bare : { ...bare, ...found };
    const workload = isWorkload ? { ...bare, ...found } : undefined;
    const org = parseOrg(options.id.split('@')[1] ?? (await new Registry(channelOf(link)).anchor()).org);
    return new Agent(`${parseLocalId(options.id, org)}@${org}`, key, link, { workload });
  }

  /**
   * Needs the owner's key, an admin token or an issuer's JWT. If this key already holds the ID, it returns that
   * record unchanged. A workload whose rule is a registrar's recovers an ID that it enrolled with an earlier key.
   */
  register(
    entry: Registration = {},
    { ownerKey }: { ownerKey?: PrivateKey } = {},
  ): Promise<replies.AgentView> {
    return this.#enrolment.register(entry, ownerKey);
  }

  heartbeat(): Promise<replies.Heartbeat> {
    return this.registry.heartbeat(this.#signer.agentId, this.#signer);
  }

  /**
   * Sends a heartbeat now, and resolves to a function that stops the later ones. Until then the process
   * stays alive. They stop by themselves once the agent is revoked or its key is replaced.
   */
  async keepAlive({
    everyMs = MINUTE,
    onError = (error) => process.emitWarning(`A heartbeat of ${this.id} failed: ${messageOf(error)}`),
  }: {
    everyMs?: number;
    onError?: (error: unknown) => void;
  } = {}): Promise<() => void> {
    if (!(everyMs > 0 && everyMs < 2 ** 31))
      throw new RegistryError('invalid_config', 'everyMs must be positive, and under 24 days.');
    await this.heartbeat();
    const stopping = new AbortController();
    const beat = async (): Promise<void> => {
      for (;;) {
        await sleep(this.#clock, everyMs, stopping.signal);
        if (stopping.signal.aborted) return;
        await this.heartbeat().catch((error) => {
          if (stopping.signal.aborted) return;
          if (hasCode(error, 'agent_cannot_act', 'invalid_signature')) stopping.abort();
          onError(error);
        });
      }
    };
    void beat();
    return () => stopping.abort();
  }

  /** The other agents that hold `capability` and can act. If a partner failed and none was found, it throws. */
  async find(capability: string, { org = '*' }: { org?: string } = {}): Promise<Found> {
    const found: Found = { agents: [], failures: [] };
    const pages = paged(
      (cursor) => this.registry.list({ capability, org, cursor }),
      (page) => [page],
    );
    for await (const { agents, failures = [] } of pages) {
      found.agents.push(
        ...agents.filter(({ agent_id, can_act }) => can_act && agent_id !== this.#signer.agentId),
      );
      found.failures.push(
        ...failures.filter(({ org }) => !found.failures.some((known) => known.org === org)),
      );
    }
    const { agents, failures } = found;
    if (agents.length > 0 || failures.length === 0) return found;
    throw inconclusive(failures);
  }

  delegate(
    subject: string | { agent_id: string },
    delegation: Omit<NewDelegation, 'subject_id'>,
  ): Promise<replies.Delegation> {
    const subject_id = typeof subject === 'string' ? subject : subject.agent_id;
    return this.registry.delegations.issue({ ...delegation, subject_id }, this.#signer);
  }

  /** Gives work to an A2A agent, here or at a partner, and resolves to its result. It needs `@a2a-js/sdk`. */
  async hire(
    subject: string | { agent_id: string },
    message: string | Part[],
    options: HireOptions = {},
  ): Promise<HireResult> {
    const trace = readTrace(options.trace) ?? currentTrace(this.#link) ?? newTrace();
    // The same agent with the same tokens, whose every call is in this trace.
    const agent = new Agent(this.id, this.#signer.key, { ...this.#link, trace }, { tokens: this.#tokens });
    const hirer = {
      agent,
      traceId: traceIdOf(trace),
      signer: this.#signer,
      clock: this.#clock,
      fetch: (url: string, init: RequestInit) => agent.#send(parseUrl(url), init, new Headers(init.headers)),
    };
    return hire(hirer, typeof subject === 'string' ? subject : subject.agent_id, message, options);
  }

  /** The delegations to this agent that carry a task and have not ended. */
  async tasks(): Promise<replies.Delegation[]> {
    // In this order, a task that is accepted between the two lists is not missed.
    const open = new Map<string, replies.Delegation>();
    for (const status of ['pending', 'accepted'] as const) {
      for await (const delegation of this.registry.delegations.list({ subject_id: this.id, status })) {
        if (delegation.task) open.set(delegation.token_id, delegation);
      }
    }
    return [...open.values()];
  }

  accept(delegation: DelegationRef): Promise<replies.Delegation> {
    return this.registry.delegations.accept(idOf(delegation), this.#signer);
  }

  complete(delegation: DelegationRef, reason?: string): Promise<replies.Delegation> {
    return this.registry.delegations.complete(idOf(delegation), this.#signer, reason);
  }

  reject(delegation: DelegationRef, reason?: string): Promise<replies.Delegation> {
    return this.registry.delegations.reject(idOf(delegation), this.#signer, reason);
  }

  /** Takes back a delegation that this agent issued. */
  withdraw(
    delegation: DelegationRef,
    options: { reason?: string; confirm?: boolean } = {},
  ): ReturnType<Registry['delegations']['revoke']> {
    return this.registry.delegations.revoke(idOf(delegation), this.#signer, options);
  }

  /** This agent's newest calls, here and at every partner. They are whole only without `gaps` and `failures`. */
  calls(search: Omit<CallSearch, 'agent'> = {}): Promise<CallPage> {
    return this.registry.calls.search({ org: '*', ...search, agent: this.id });
  }

  sign(payload: unknown): SignedMessage {
    return signMessage(this.id, this.#signer.key, payload, this.#clock.now());
  }

  /** Calls a guarded service, once. A redirect is returned and not followed, because the token would go with it. */
  async fetch(url: string | URL, { audience, delegation, consent, ...init }: CallOptions): Promise<Response> {
    if (consent !== undefined) return this.call(url, { ...init, delegation, consent });
    const target = parseUrl(String(url));
    if (!audience) throw new RegistryError('invalid_request', 'Give the name of the service as "audience".');
    const token = typeof delegation === 'object' ? delegation.token : delegation;
    // Checked here because Headers would quote a malformed token in its error.
    if (delegation !== undefined && !/^[\w.-]+$/.test(token ?? ''))
      throw new RegistryError('invalid_request', 'The delegation is not a token.');
    const headers = new Headers(init.headers);
    headers.set(
      'authorization',
      `Bearer ${await signJwt(this.id, this.#signer.key, audience, this.#clock.now())}`,
    );
    if (token) headers.set('agent-delegation', token);
    return this.#send(target, init, headers);
  }

  /** An OAuth access token for the service at `resource`, from its organisation's node. It is kept until shortly before it expires. */
  accessToken(resource: string | URL, options: TokenOptions = {}): Promise<string> {
    return this.#tokens.get(String(resource), options);
  }

  /**
   * Calls a guarded service with an access token. Unless `org`, `issuer` or a `consent` says whose service it is, the
   * service's metadata does. After a 401, or a 403 for lack of scope, it tries once more with a new token.
   */
  async call(
    url: string | URL,
    {
      org,
      issuer,
      scope,
      delegation,
      consent,
      ...init
    }: Omit<TokenOptions, 'fresh'> & Omit<RequestInit, 'redirect'> = {},
  ): Promise<Response> {
    const target = parseUrl(String(url));
    const isNamed = org !== undefined || consent !== undefined;
    const from = isNamed ? issuer : (issuer ?? (await this.#tokens.discover(target)));
    const attempt = async (fresh: boolean): Promise<Response> => {
      const token = await this.#tokens.get(target.origin + target.pathname, {
        org,
        issuer: from,
        scope,
        delegation,
        consent,
        fresh,
      });
      const headers = new Headers(init.headers);
      headers.set('authorization', `Bearer ${token}`);
      return this.#send(target, init, headers);
    };
    const response = await attempt(false);
    const mayHelp =
      response.status === 401 ||
      (response.status === 403 && /insufficient_scope/.test(response.headers.get('www-authenticate') ?? ''));
    // A stream cannot be sent twice.
    if (!mayHelp || Symbol.asyncIterator in Object(init.body)) return response;
    await response.body?.cancel();
    return attempt(true);
  }

  async #send(target: URL, init: Omit<RequestInit, 'redirect'>, headers: Headers): Promise<Response> {
    const signal = init.signal ?? AbortSignal.timeout(LIMITS.requestMs);
    try {
      return await this.#fetch(target, { ...init, headers, signal, redirect: 'manual' });
    } catch (cause) {
      if (init.signal?.aborted) throw cause;
      throw unreachableService(target, cause);
    }
  }
}

function idOf(delegation: DelegationRef): string {
  return typeof delegation === 'string' ? delegation : delegation.token_id;
}
