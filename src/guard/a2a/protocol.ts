/** The guard's `a2a` protocol: JSON-RPC and REST, of A2A 1.0 and 0.3. */
import { systemClock } from '../../client/system-clock.js';
import { plainPathOf } from '../../core/access/conditions.js';
import type { Want } from '../../core/access/decision.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { RegistryError } from '../../core/errors.js';
import type { Clock } from '../../core/time/clock.js';
import type { GuardedRequest, Plan, Protocol, RequestHead, UpstreamRequest } from '../protocol.js';
import type { Seal } from '../seal.js';
import { baseOf, type Call, isRoute, readCall, requestIdIn, versionOf } from './call.js';
import { cancelRequest } from './cancel.js';
import { CARD_PATHS, type Endpoint, type Guarded, guardedCard } from './card.js';
import { inBinding, jsonRpcAnswerTo } from './errors.js';
import { CallerIds } from './ids.js';
import { errorIn, replyWith, resultIn, sealReply } from './reply.js';
import { SentMessages } from './sent-messages.js';
import { type Description, Service, type Sources } from './service.js';

export interface A2aOptions extends Sources {
  publicUrl: string;
  /** With `results`, A2A's own errors have the status 200 in JSON-RPC, where some SDKs read no other. */
  refusals?: 'http' | 'results';
  sealFor(callerId: string): Promise<Seal>;
  clock?: Clock;
}

/** RFC 6749, section 3.3. Scopes go into a header. */
const SCOPE = /^[!#-[\]-~]+$/;

export function a2aProtocol(options: A2aOptions): Protocol {
  return new A2aProtocol(options);
}

class A2aProtocol implements Protocol {
  readonly #service: Service;
  readonly #messages: SentMessages;
  readonly #prefix: string;
  readonly answerRefusal: Protocol['answerRefusal'];

  constructor(private readonly options: A2aOptions) {
    const clock = options.clock ?? systemClock;
    this.#service = new Service(options, clock);
    this.#messages = new SentMessages(options.upstream);
    this.#prefix = new URL(options.publicUrl).pathname.replace(/\/$/, '');
    if (options.refusals === 'results')
      this.answerRefusal = (_body, refusalAt) => jsonRpcAnswerTo(refusalAt(0));
  }

  scopes(): string[] {
    const { capability } = this.options;
    const needs = capability === undefined ? (this.#service.known?.needs ?? []) : [capability];
    return needs.filter((name) => SCOPE.test(name));
  }

  publicDocument(head: RequestHead): (() => Promise<object>) | undefined {
    const path = this.#withoutPrefix(head.path);
    const base = this.#withoutPrefix(baseOf(this.options.upstreamPath ?? ''));
    if (!CARD_PATHS.some((place) => path === place || path === base + place)) return undefined;
    return async () => {
      const description = await this.#service.describe();
      return guardedCard(description.card, this.#guarded(description), versionOf(head));
    };
  }

  readsBody(): boolean {
    return true;
  }

  wantsIn(body: Buffer): Want[] {
    const method = JsonSpan.parse(body).get('method')?.value;
    const capability = this.#service.known?.needs[0];
    return typeof method === 'string' ? [{ capability, recorded: { method } }] : [];
  }

  async prepare(): Promise<void> {
    await this.#service.describe();
  }

  async plan(request: GuardedRequest): Promise<Plan> {
    const ids = new CallerIds(await this.options.sealFor(request.callerId));
    const description = this.#service.known;
    const [capability, ...others] = description?.needs ?? [];
    if (!description || capability === undefined)
      throw new RegistryError(
        'forbidden',
        "The agent's card names no skill, so no right covers a call. Its operator can add one, or give the guard --capability.",
      );
    const inside = this.#atUpstream(request, description.endpoints);
    const call = this.#admit(inside, description.endpoints, ids);
    const wants = wantsOf(capability, others, call.method);
    return {
      target: call.target,
      body: call.body,
      wants,
      ...(call.operation === 'card'
        ? this.#rewriteCard(call, description)
        : this.#followTask(call, request, ids, wants)),
    };
  }

  /** A public path is the upstream's own, under the public URL's, which a proxy in front may or may not take off. */
  #atUpstream(request: GuardedRequest, endpoints: Endpoint[]): GuardedRequest {
    const prefix = this.#prefix;
    if (prefix === '' || isRoute(request, endpoints)) return request;
    const { path, target, query } = request;
    const [sent = ''] = target.split('?', 1);
    const search = query && `?${query}`;
    const others = [
      {
        ...request,
        path: this.#withoutPrefix(path) || '/',
        target: (this.#withoutPrefix(sent) || '/') + search,
      },
      { ...request, path: prefix + path, target: prefix + (sent === '/' ? '' : sent) + search },
    ];
    // What is judged and what is sent must be one path.
    const isSound = (other: GuardedRequest): boolean =>
      baseOf(plainPathOf(other.target) ?? '?') === baseOf(other.path);
    return others.find((other) => isSound(other) && isRoute(other, endpoints)) ?? request;
  }

  #admit(request: GuardedRequest, endpoints: Endpoint[], ids: CallerIds): Call {
    try {
      return readCall(request, endpoints, ids);
    } catch (error) {
      throw inBinding(error, requestIdIn(request, endpoints));
    }
  }

  #rewriteCard(call: Call, description: Description): Pick<Plan, 'onMessage'> {
    return {
      onMessage: (text) => {
        const card = resultIn(text, call.endpoint.binding);
        return card && replyWith(call, guardedCard(card, this.#guarded(description), call.version));
      },
    };
  }

  #followTask(
    call: Call,
    { callerId, identity, tasks }: GuardedRequest,
    ids: CallerIds,
    wants: Plan['wants'],
  ): Pick<Plan, 'onStart' | 'onMessage' | 'onCut' | 'errorOf'> {
    let running: string | undefined;
    let isAnswered = false;
    let error: string | undefined;
    const note = (id: string): void => {
      running = id;
      tasks.note(id, { wants, cancellation: cancelRequest(call, identity, id) });
    };
    return {
      onStart: () => {
        this.#messages.note(call, callerId);
        if (call.operation === 'send' || call.operation === 'subscribe') call.named.tasks.forEach(note);
      },
      onMessage: (text) => {
        isAnswered = true;
        const reply = sealReply(text, call.endpoint.binding, ids);
        if (!reply) error = errorIn(text, call.endpoint.binding) ?? error;
        // To look at a task that has failed is no failure.
        else if (call.operation === 'send' || call.operation === 'subscribe') error ??= reply.task?.failure;
        if (reply?.task && reply.task.id !== running)
          this.#messages.requireOwnAnswer(call, callerId, reply.task.id);
        if (reply?.task?.isOver) {
          running = undefined;
          tasks.forget(reply.task.id);
        } else if (reply?.task && reply.task.id !== running) note(reply.task.id);
        return reply?.text;
      },
      errorOf: () => error,
      onCut: (): UpstreamRequest[] => {
        // The caller is already cut off, and there is nobody to tell of a failure.
        if (!isAnswered && running === undefined)
          this.#messages.cancelTaskOf(call, { callerId, identity }).catch(() => {});
        // The table of running tasks cancels those that it has room for.
        return running === undefined || tasks.has(running) ? [] : [cancelRequest(call, identity, running)];
      },
    };
  }

  #guarded({ issuer }: Description): Guarded {
    const { origin } = new URL(this.options.publicUrl);
    const addressOf = (path: string): string => origin + this.#prefix + this.#withoutPrefix(path);
    return { addressOf, issuer, resource: this.options.publicUrl, scopes: this.scopes() };
  }

  /** A proxy in front may or may not take the public URL's own path off. */
  #withoutPrefix(path: string): string {
    return `${path}/`.startsWith(`${this.#prefix}/`) ? path.slice(this.#prefix.length) : path;
  }
}

/** A running task keeps this, so it is made where it can hold on to no request. */
function wantsOf(capability: string, others: string[], method: string | undefined): () => Want[] {
  return () => [{ capability, also: others.map((other) => ({ capability: other })), recorded: { method } }];
}
