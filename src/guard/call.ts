/** One call that was let through, from its request upstream to its end. */

import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { type Duplex, PassThrough } from 'node:stream';
import type { Dispatcher } from 'undici';
import type { Allowed } from '../core/access/decision.js';
import { RegistryError } from '../core/errors.js';
import type { RequestEnd } from '../enforce/record/trail.js';
import { endOf } from '../enforce/response-end.js';
import type { Visit } from '../enforce/visit.js';
import type { Account } from './account.js';
import type { Collector } from './collector.js';
import type { Flushable, Flushes } from './flushes.js';
import { type Head, HOP_BY_HOP, namedBy } from './head.js';
import { EventEditor, editBody, eventOf, messageCollector } from './messages.js';
import { keepOwnCors } from './origins.js';
import { Outbox } from './outbox.js';
import type { Holdable, Plan } from './protocol.js';
import type { StallWatch } from './stalls.js';
import { tunnel } from './tunnel.js';
import { KEY_REFUSED, NO_ANSWER, type Upstream, type UpstreamConnection } from './upstream.js';

type Controller = Dispatcher.DispatchController;

export interface CallContext {
  upstream: Upstream;
  flushes: Flushes;
  stalls: StallWatch;
  /** What the caller should be told in place of an address at the upstream. */
  publicAddressOf(location: string): string;
  /** The call cannot go on. `cause` is for the log. */
  onFailure(call: ProxiedCall, error: unknown, cause?: unknown): void;
}

const COMPRESSED = new RegistryError(
  'unreachable',
  'The service compressed a reply that the guard must read.',
);

export class ProxiedCall implements Dispatcher.DispatchHandler, Flushable {
  /** Whether it has no end of its own to wait for: a WebSocket, or a stream that was opened with GET. */
  isEndless = false;
  isStopped = false;
  /** From then on the call may have run, so no answer may invite its caller to send it again. */
  wasSent = false;
  /** The code with which the guard itself ended it. */
  failure: string | undefined;
  /** Called when the upstream's reply begins. */
  onAnswer: (() => void) | undefined;
  /** Called when the caller's end has closed. */
  onEnd: (() => void) | undefined;
  readonly #outbox: Outbox;
  #controller: Controller | undefined;
  /** What is left of a reply of a stated length. */
  #unread = Number.NaN;
  #awaitsRoom = false;
  #isCorked = false;
  #hasEnded = false;
  #client: UpstreamConnection | undefined;
  #webSocket: Duplex | undefined;
  #events: EventEditor | undefined;
  #whole: { status: number; headers: IncomingHttpHeaders; body: Collector } | undefined;

  constructor(
    private readonly context: CallContext,
    readonly head: Head,
    readonly response: ServerResponse,
    readonly visit: Visit,
    readonly plan: Plan,
    readonly decision: Allowed,
    private readonly account: Account,
    /** Gives a refusal as the protocol's own reply, where the guard answers so. */
    readonly answerFor?: (refusal: RegistryError) => string | undefined,
    /** Set if the reply was begun as a stream while the call was held. The upstream's then goes on in that. */
    private readonly held?: Holdable,
  ) {
    this.#outbox = new Outbox(response, account, () => this.#pace());
    account.onDrop = (reason) => this.#fail(reason);
  }

  /** With no `body`, the request's own is streamed. */
  send(request: IncomingMessage, headers: string[], body: Buffer | undefined, upgrade: boolean): void {
    const { method, target, bodyBytes } = this.head;
    const streams = body === undefined && bodyBytes !== 0;
    if (streams && bodyBytes !== undefined) headers.push('content-length', String(bodyBytes));
    this.#client = this.context.upstream.take(upgrade, this.visit);
    this.wasSent = true;
    this.#client.dispatch(
      {
        origin: this.context.upstream.origin,
        method,
        path: this.plan.target ?? target,
        headers,
        // undici destroys a body that it cannot send, and the caller's connection must outlive that to be told.
        body: streams ? request.pipe(new PassThrough().on('error', () => {})) : body,
        upgrade: upgrade ? 'websocket' : undefined,
      },
      this,
    );
  }

  /** Closes the upstream's end, before it returns. A request that is still waiting to connect is never sent. */
  stop(): void {
    this.isStopped = true;
    this.#client?.destroy(() => {});
    this.#webSocket?.destroy();
    this.#client = undefined;
  }

  /** undici tells its two kinds of handler apart by this method. */
  onRequestStart(): void {}

  onResponseStart(_controller: Controller, status: number, received: IncomingHttpHeaders): void {
    if (status < 200 || this.isStopped) return;
    this.onAnswer?.();
    this.#unread = Number(received['content-length']);
    try {
      this.#cork();
      this.#begin(status, this.#replyHeaders(status, received));
    } catch (error) {
      this.context.onFailure(this, error);
    }
  }

  onResponseData(controller: Controller, chunk: Buffer): void {
    if (this.isStopped) return;
    this.#controller = controller;
    this.#unread -= chunk.length;
    try {
      this.plan.onData?.(chunk);
      if (this.#whole) this.#whole.body.add(chunk);
      else {
        this.#cork();
        const out = this.#events ? Buffer.from(this.#events.push(chunk)) : chunk;
        if (out.length > 0) this.#outbox.write(out);
      }
      this.#pace();
    } catch (error) {
      this.context.onFailure(this, error);
    }
  }

  onResponseEnd(): void {
    if (!this.#client) return;
    this.context.upstream.giveBack(this.#client);
    this.#client = undefined;
    this.#hasEnded = true;
    this.#cork();
  }

  flush(): void {
    this.#isCorked = false;
    if (this.isStopped) return;
    try {
      if (this.#hasEnded) this.#outbox.end(this.#whole && this.#beginWhole());
      if (!this.response.writableEnded) this.response.socket?.uncork();
    } catch (error) {
      this.context.onFailure(this, error);
    }
  }

  onResponseError(_controller: Controller, cause: Error): void {
    if (!this.isStopped) this.context.onFailure(this, cause === KEY_REFUSED ? cause : NO_ANSWER, cause);
  }

  onRequestUpgrade(
    _controller: Controller,
    status: number,
    headers: IncomingHttpHeaders,
    socket: Duplex,
  ): void {
    this.#webSocket = socket;
    this.isEndless = true;
    this.onAnswer?.();
    this.context.stalls.watch(socket as Socket);
    if (this.isStopped) socket.destroy();
    else tunnel(this.response.socket as Socket, socket, this.#replyHeaders(status, headers));
  }

  /** Whether one more event would reach the caller whole, and with nothing of the upstream's still on its way. */
  get takesLastEvent(): boolean {
    const { writableEnded, writableLength } = this.response;
    return this.#isInEvents && !writableEnded && writableLength === 0 && this.#outbox.isEmpty;
  }

  get #isInEvents(): boolean {
    return this.#events !== undefined || this.held !== undefined;
  }

  /** For the record, once the caller's end has closed. */
  get end(): RequestEnd {
    const { status, errorOf } = this.#webSocket ? { status: 101, errorOf: undefined } : endOf(this.response);
    // To leave is the only way to end a stream that has no end of its own.
    const ofConnection = this.isEndless ? undefined : errorOf;
    return {
      status,
      errorOf: (index) => this.failure ?? this.plan.errorOf?.(index) ?? ofConnection?.(index),
    };
  }

  /** Whether it is too late to answer with a refusal. */
  get hasBegun(): boolean {
    return this.response.headersSent || this.#webSocket !== undefined;
  }

  /** Reads from the upstream only while the caller keeps up and the budget has room. */
  #pace(): void {
    const controller = this.#controller;
    // Paused at its last byte, a reply would count as broken if the upstream then closed the connection.
    if (!controller || this.isStopped || this.#hasEnded || this.#awaitsRoom || this.#unread === 0) return;
    if (this.#outbox.isBehind) return void controller.pause();
    const waiting = this.account.roomForReply();
    if (!waiting && controller.paused) controller.resume();
    if (!waiting) return;
    this.#awaitsRoom = true;
    controller.pause();
    waiting
      .then(() => {
        this.#awaitsRoom = false;
        if (!this.isStopped) controller.resume();
      })
      .catch((error) => this.#fail(error));
  }

  #fail(error: unknown): void {
    if (!this.isStopped) this.context.onFailure(this, error);
  }

  /** The socket and not the response, which on Node 24 would send its last chunk after the end. */
  #cork(): void {
    if (this.#isCorked) return;
    this.#isCorked = true;
    this.response.socket?.cork();
    this.context.flushes.add(this);
  }

  #begin(status: number, headers: IncomingHttpHeaders): void {
    const { held } = this;
    const isStream =
      (!held || status === 200) && /^text\/event-stream/i.test(String(headers['content-type']));
    this.isEndless = isStream && this.head.method === 'GET';
    // To end a stream with a refusal, the guard must know where its events end.
    const isRead = this.plan.onMessage || (isStream && this.answerFor);
    if (held || (isRead && this.head.method !== 'HEAD' && status !== 204 && status !== 304)) {
      if ((headers['content-encoding'] ?? 'identity') !== 'identity') throw COMPRESSED;
      if (!isStream) {
        this.#whole = { status, headers, body: messageCollector(this.account) };
        return;
      }
      this.#events = new EventEditor(this.account, (text) => this.#edit(text));
      delete headers['content-length'];
    }
    if (held) return;
    this.response.writeHead(status, headers);
    // The first event may be long in coming. Unlike `flushHeaders`, this shares a packet with one that is here.
    if (headers['content-length'] === undefined) this.response.write('', 'latin1');
  }

  #beginWhole(): Buffer | undefined {
    if (!this.#whole) return undefined;
    const { status, headers, body } = this.#whole;
    const edited = editBody(body.take(), String(headers['content-type']), (text) => this.#edit(text));
    if (this.held) {
      if (status >= 400) this.failure ??= `http_${status}`;
      return Buffer.from(eventOf(this.held.eventOf(status, edited.toString()) ?? ''));
    }
    headers['content-length'] = String(edited.length);
    this.response.writeHead(status, headers);
    return edited;
  }

  #edit(text: string): string | undefined {
    return this.plan.onMessage?.(text, (wants) => this.visit.couldAllow(wants));
  }

  #replyHeaders(status: number, received: IncomingHttpHeaders): IncomingHttpHeaders {
    const headers: IncomingHttpHeaders = {};
    const alsoHopByHop = namedBy(received.connection);
    for (const name in received) {
      if (name !== 'content-length' && !HOP_BY_HOP.has(name) && !alsoHopByHop.includes(name))
        headers[name] = received[name];
    }
    // Last, because Node refuses a `Content-Disposition` beyond ASCII that comes after it.
    if (received['content-length'] !== undefined) headers['content-length'] = received['content-length'];
    if (typeof headers.location === 'string')
      headers.location = this.context.publicAddressOf(headers.location);
    keepOwnCors(this.response, headers);
    this.plan.onReply?.(status, headers);
    return headers;
  }
}
