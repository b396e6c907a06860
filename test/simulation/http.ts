/** Hands requests to an Express app with no socket, whose timing no seed could repeat. */
import { EventEmitter } from 'node:events';
import { IncomingMessage, ServerResponse } from 'node:http';
import express from 'express';

export interface Request {
  method: string;
  path: string;
  headers?: Record<string, string>;
  body?: string;
  /** The body is sent once this resolves. */
  held?: Promise<unknown>;
}

/** One write of a reply. */
export interface Part {
  status: number;
  type: string;
  text: string;
  isLast: boolean;
}

class Incoming extends IncomingMessage {
  override _read() {}
  override _destroy(_error, done) {
    done();
  }
}

class Outgoing extends ServerResponse {
  onPart: (part: Part) => void;
  #type: string | undefined;

  override get headersSent() {
    return this.#type !== undefined;
  }

  override writeHead(status: number, headers: string[]) {
    this.statusCode = status;
    this.#type = headers[headers.indexOf('content-type') + 1];
    return this;
  }

  override write(text: string) {
    this.onPart({ status: this.statusCode, type: this.#type, text, isLast: false });
    return true;
  }

  override end(text = '') {
    this.finished = true;
    this.onPart({ status: this.statusCode, type: this.#type, text, isLast: true });
    this.emit('close');
    return this;
  }
}

Object.setPrototypeOf(Incoming.prototype, express.request);
Object.setPrototypeOf(Outgoing.prototype, express.response);

/** Returns a function that serves one request. It calls `onPart` at the very moment of each write. */
export function serverOf({ app, handle }, host: string) {
  // Express would otherwise replace both prototypes, and with them the methods above.
  Object.assign(app, { request: Incoming.prototype, response: Outgoing.prototype });
  const socket = Object.assign(new EventEmitter(), { remoteAddress: '127.0.0.1' });
  return ({ method, path, headers, body, held }: Request, onPart: (part: Part) => void) => {
    const request = Object.assign(new Incoming(socket), { app, method, url: path });
    request.headers = { host, ...headers };
    const sendBody = () => {
      if (body) request.push(Buffer.from(body));
      request.complete = true;
      request.push(null);
    };
    if (held) held.then(sendBody);
    else sendBody();
    handle(request, Object.assign(new Outgoing(request), { app, onPart }));
  };
}
