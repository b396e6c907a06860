/** The guard's `a2a` protocol: JSON-RPC and REST, of A2A 1.0 and 0.3. */
import { systemClock } from '../../client/system-clock.js';
import { RegistryError } from '../../core/errors.js';
import type { Clock } from '../../core/time/clock.js';
import type { GuardedRequest, Plan, Protocol, RequestHead, UpstreamRequest } from '../protocol.js';
import { type Call, readCall, versionOf } from './call.js';
import { cancelRequest, findTasks } from './cancel.js';
import { CARD_PATH, type Guarded, guardedCard, isLegacy } from './card.js';
import { Ownership } from './ownership.js';
import { replyWith, resultIn, subjectOf } from './reply.js';
import { type Description, Service, type Sources } from './service.js';

export interface A2aOptions extends Sources {
  publicUrl: string;
  clock?: Clock;
}

/** The second is from before 0.3. */
const CARD_PATHS = [CARD_PATH, '/.well-known/agent.json'];

/** RFC 6749, section 3.3. A skill's ID may be any text, and scopes go into a header. */
const SCOPE = /^[!#-[\]-~]+$/;

export function a2aProtocol(options: A2aOptions): Protocol {
  return new A2aProtocol(options);
}

class A2aProtocol implements Protocol {
  readonly #service: Service;
  readonly #ownership: Ownership;
  readonly #prefix: string;

  constructor(private readonly options: A2aOptions) {
    const clock = options.clock ?? systemClock;
    this.#service = new Service(options, clock);
    this.#ownership = new Ownership(clock);
    this.#prefix = new URL(options.publicUrl).pathname.replace(/\/$/, '');
  }

  scopes(): string[] {
    const { capability } = this.options;
    const needs = capability === undefined ? (this.#service.known?.needs ?? []) : [capability];
    return needs.filter((name) => SCOPE.test(name));
  }

  publicDocument(head: RequestHead): (() => Promise<object>) | undefined {
    if (!CARD_PATHS.includes(this.#withoutPrefix(head.path))) return undefined;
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
    const call = readCall(request, description.endpoints);
    this.#ownership.require(call.named, callerId);
    return {
      wants: () => [{ capability, also: others.map((other) => ({ capability: other })) }],
      ...(call.operation === 'card'
        ? this.#rewriteCard(call, description)
        : this.#followTask(call, callerId)),
    };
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
    return { addressOf, issuer, scopes: this.scopes() };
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
