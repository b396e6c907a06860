/** The calls under way: sends each upstream, and ends it when its caller leaves or loses the right. */
import type { IncomingMessage } from 'node:http';
import { childOf } from '../core/trace.js';
import { USER_AGENT } from '../core/version.js';
import { type Refusal, refusalFor, sendRefusal } from './answers.js';
import type { Call, CallContext } from './call.js';
import type { Decisions } from './decisions.js';
import { Flushes } from './flushes.js';
import type { Resource } from './resource.js';
import type { Upstream } from './upstream.js';

export class OpenCalls implements CallContext {
  readonly flushes = new Flushes();
  /** Each with what ends the door's watch on it. */
  readonly #calls = new Map<Call, () => void>();
  readonly #forwarded: string[];

  constructor(
    readonly upstream: Upstream,
    private readonly resource: Resource,
    private readonly decisions: Decisions,
  ) {
    const { host, protocol } = new URL(resource.origin);
    this.#forwarded = ['x-forwarded-host', host, 'x-forwarded-proto', protocol.slice(0, -1)];
  }

  /** It never waits, so nothing can change between the door's yes and the watch. */
  start(call: Call, request: IncomingMessage, body: Buffer | undefined, upgrade: boolean): void {
    const { visit, plan, head } = call;
    const release = visit.watch(plan.check, (reason) => this.cut(call, reason));
    this.#calls.set(call, release);
    if (call.isStopped) return;
    this.decisions.record('allowed', head, visit.id, plan.capability);
    call.send(request, this.#headersFor(call, request), body, upgrade);
  }

  /** When the caller's end has closed, for whatever reason. */
  end(call: Call): void {
    call.stop();
    this.#calls.get(call)?.();
    this.#calls.delete(call);
  }

  /** Closes both ends before it returns. */
  cut(call: Call, reason: unknown): void {
    if (call.isStopped) return;
    const { visit, plan, head } = call;
    const refusal = refusalFor(reason);
    this.#abort(call, refusal);
    this.decisions.record('cut', head, visit.id, plan.capability, refusal);
    this.#stopWork(call).catch((error) => this.decisions.failed(visit.id, error?.cause ?? error, head.trace));
  }

  cutWhere(reasonFor: (call: Call) => unknown): void {
    for (const call of [...this.#calls.keys()]) {
      const reason = reasonFor(call);
      if (reason) this.cut(call, reason);
    }
  }

  onFailure(call: Call, error: unknown, cause: unknown = error): void {
    this.#abort(call, refusalFor(error));
    this.decisions.failed(call.visit.id, cause, call.head.trace);
  }

  publicAddressOf(location: string): string {
    const { origin } = this.upstream;
    // A server that believes `X-Forwarded-Proto` puts our scheme before its own host.
    const [, host, path = ''] = /^https?:\/\/([^/?#]*)(.*)$/.exec(location) ?? [];
    const isOwn = host !== undefined && origin.endsWith(`//${host}`);
    return isOwn ? this.resource.origin + this.resource.publicPathOf(path) : location;
  }

  /** A reply that has begun is broken off, so that the caller cannot take it for a whole one. */
  #abort(call: Call, refusal: Refusal): void {
    call.stop();
    if (call.hasBegun) call.response.destroy();
    else sendRefusal(call.response, refusal, this.resource, call.head);
  }

  async #stopWork({ head, visit, plan }: Call): Promise<void> {
    const identity = { 'agent-id': visit.id, 'agent-org': visit.org };
    const requests = (plan.onCut?.() ?? []).map((one) => ({
      ...one,
      headers: { ...one.headers, ...identity, ...childOf(head.trace) },
    }));
    await Promise.all(requests.map((request) => this.upstream.ask(request)));
  }

  #headersFor({ head, visit, plan }: Call, request: IncomingMessage): string[] {
    const headers = ['agent-id', visit.id, 'agent-org', visit.org, ...this.#forwarded];
    headers.push('x-forwarded-for', request.socket.remoteAddress ?? 'unknown');
    if (head.trace) headers.push(...Object.entries({ ...childOf(head.trace) }).flat());
    for (const name in head.headers) {
      // A reply that the protocol reads must come whole and plain.
      if (plan.onMessage && (name === 'accept-encoding' || name === 'range')) continue;
      headers.push(name, head.headers[name] as string);
    }
    if (head.headers['user-agent'] === undefined) headers.push('user-agent', USER_AGENT);
    if (plan.onMessage) headers.push('accept-encoding', 'identity');
    return headers;
  }
}
