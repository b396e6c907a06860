/** The guard's `a2a` protocol: JSON-RPC and REST, of A2A 1.0 and 0.3. */
import { systemClock } from '../../client/system-clock.js';
import { plainPathOf } from '../../core/access/conditions.js';
import { RegistryError } from '../../core/errors.js';
import type { Clock } from '../../core/time/clock.js';
import type { GuardedRequest, Plan, Protocol, RequestHead, UpstreamRequest } from '../protocol.js';
import { baseOf, type Call, isRoute, readCall, requestIdIn, versionOf, withQuery } from './call.js';
import { cancelRequest, findTasks } from './cancel.js';
import { CARD_PATHS, type Endpoint, type Guarded, guardedCard, isLegacy } from './card.js';
import { inBinding, jsonRpcAnswerTo } from './errors.js';
import { Ownership } from './ownership.js';
import { replyWith, resultIn, subjectOf } from './reply.js';
import { type Description, Service, type Sources } from './service.js';

export interface A2aOptions extends Sources {
  publicUrl: string;
  /** With `results`, A2A's own errors have the status 200 in JSON-RPC, where some SDKs read no other. */
  refusals?: 'http' | 'results';
  clock?: Clock;
}

/** RFC 6749, section 3.3. Scopes go into a header. */
const SCOPE = /^[!#-[\]-~]+$/;

export function a2aProtocol(options: A2aOptions): Protocol {
  return new A2aProtocol(options);
}

class A2aProtocol implements Protocol {
  readonly #service: Service;
  readonly #ownership: Ownership;
  readonly #prefix: string;
  readonly answerRefusal: Protocol['answerRefusal'];

  constructor(private readonly options: A2aOptions) {
    const clock = options.clock ?? systemClock;
    this.#service = new Service(options, clock);
    this.#ownership = new Ownership(clock);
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

  async prepare(): Promise<void> {
    await this.#service.describe();
  }

  plan(request: GuardedRequest): Plan {
    const description = this.#service.known;
    const [capability, ...others] = description?.needs ?? [];
    if (!description || capability === undefined)
      throw new RegistryError(
        'forbidden',
        "The agent's card names no skill, so no right covers a call. Its operator can add one, or give the guard --capability.",
      );
    const { callerId } = request;
    const inside = this.#atUpstream(request, description.endpoints);
    const call = this.#admit(inside, description.endpoints);
    return {
      target: withQuery(inside.target, call.endpoint),
      wants: () => [{ capability, also: others.map((other) => ({ capability: other })) }],
      ...(call.operation === 'card'
        ? this.#rewriteCard(call, description)
        : this.#followTask(call, callerId)),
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

  #admit(request: GuardedRequest, endpoints: Endpoint[]): Call {
    try {
      const call = readCall(request, endpoints);
      this.#ownership.require(call.named, request.callerId);
      return call;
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

  #followTask(call: Call, callerId: string): Pick<Plan, 'onMessage' | 'onCut'> {
    const running = new Set(
      call.operation === 'send' || call.operation === 'subscribe' ? call.named.tasks : [],
    );
    let isAnswered = false;
    for (const id of call.named.messages) this.#ownership.noteMessage(id, callerId);
    return {
      onMessage: (text) => {
        isAnswered = true;
        const result = resultIn(text, call.endpoint.binding);
        if (!result) return undefined;
        const subject = subjectOf(result);
        if (!this.#ownership.learn(subject, callerId)) throw withheld();
        if (subject.task === undefined || call.operation === 'get') return undefined;
        // A call is about one task, so this stays small whatever the upstream sends.
        running.clear();
        if (!subject.isOver) running.add(subject.task);
        return undefined;
      },
      onCut: (): UpstreamRequest[] => {
        // The caller is already cut off, and there is nobody to tell of a failure.
        if (!isAnswered && running.size === 0) this.#cancelUnnamed(call, callerId).catch(() => {});
        return [...running].map((id) => cancelRequest(call, callerId, id));
      },
    };
  }

  async #cancelUnnamed(call: Call, callerId: string): Promise<void> {
    const [messageId] = call.named.messages;
    // 0.3 cannot list tasks.
    if (messageId === undefined || isLegacy(call.version)) return;
    const { upstream } = this.options;
    for (const task of await findTasks(upstream, call, callerId, messageId)) {
      const isCallers =
        this.#ownership.isOnlySender(messageId, callerId) &&
        this.#ownership.learn({ task, context: undefined }, callerId);
      if (isCallers) await upstream(cancelRequest(call, callerId, task));
    }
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

function withheld(): RegistryError {
  return new RegistryError(
    'forbidden',
    'The agent answered with a task or a context that cannot be tied to this caller, so the reply is withheld.',
  );
}
