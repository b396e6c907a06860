/** Connections in memory, so that Node's own HTTP server runs at times that a seed can repeat. */
import type { Server } from 'node:http';
import { Duplex } from 'node:stream';
import type { Request } from './http.js';

/** The caller's end of a connection that carries one request. */
export class Connection extends Duplex {
  readonly remoteAddress = '127.0.0.1';
  /** The reply so far, with its head. */
  received = '';

  constructor(
    server: Server,
    { method, path, headers, body = '' }: Request,
    private readonly onStatus: (status: number) => void,
  ) {
    super();
    const length = body && { 'content-length': Buffer.byteLength(body) };
    const fields = Object.entries({ host: 'service.example', connection: 'close', ...length, ...headers });
    server.emit('connection', this);
    this.push(
      `${method} ${path} HTTP/1.1\r\n${fields.map((field) => `${field.join(': ')}\r\n`).join('')}\r\n${body}`,
    );
  }

  override _read() {}

  override _write(chunk: Buffer, _encoding, done: () => void) {
    if (!this.received) this.onStatus(Number(chunk.toString().split(' ')[1]));
    this.received += chunk;
    done();
  }

  override _final(done: () => void) {
    done();
    this.destroy();
  }
}

/** What the code behind a door can do with a call that was let in. */
export interface Reply {
  /** What a guard sent on. */
  body?: string;
  write(text: string): void;
  end(): void;
  /** Until then it works for the caller. */
  isClosed(): boolean;
}

/** As much of undici's `Dispatcher` as the guard uses: one connection to an upstream that answers 200. */
export class UpstreamConnection {
  #isClosed = false;

  constructor(private readonly serve: (path: string, reply: Reply) => void) {}

  dispatch({ path, body }, handler) {
    const controller = { paused: false, pause() {}, resume() {}, abort: () => this.destroy() };
    // A real reply never arrives within the call that sends its request.
    const send = (part: () => void) => queueMicrotask(() => this.#isClosed || part());
    handler.onRequestStart(controller, {});
    send(() => handler.onResponseStart(controller, 200, { 'content-type': 'text/event-stream' }));
    this.serve(path, {
      body: body?.toString(),
      write: (text) => send(() => handler.onResponseData(controller, Buffer.from(text))),
      end: () => send(() => handler.onResponseEnd(controller, {})),
      isClosed: () => this.#isClosed,
    });
    return true;
  }

  async destroy() {
    this.#isClosed = true;
  }

  close() {
    return this.destroy();
  }
}
