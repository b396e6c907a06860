/** The node's side of the listener: the Express app, the path prefix, and holding requests until the node is up. */
import { IncomingMessage, type RequestListener, type ServerOptions, ServerResponse } from 'node:http';
import express, { type Express } from 'express';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { REMEDIES } from '../core/remedies.js';
import type { Clock } from '../core/time/clock.js';
import { type ListenAddress, type Listener, listen } from '../network/listener.js';

interface NodeBinding extends ListenAddress {
  trustProxy: string[];
  /** The path of the node's URL. Requests are served with it and without it, as proxies differ in stripping it. */
  prefix: string;
}

export interface NodeServer extends Listener {
  app: Express;
  /** Until this is called, requests wait. */
  open(handle: RequestListener): void;
}

/** Draining waits at most `drainMs` for the requests under way. */
export async function listenAsNode(binding: NodeBinding, clock: Clock): Promise<NodeServer> {
  const app = createApp(binding.trustProxy);
  const early: (() => void)[] = [];
  let handle: RequestListener | undefined;

  const onRequest: RequestListener = (request, response) => {
    // Early requests are held and not refused, so that a balancer which sees the port open loses none.
    if (!handle) return void early.push(() => onRequest(request, response));
    if (binding.prefix) request.url = withoutPrefix(request.url ?? '/', binding.prefix);
    handle(request, response);
  };
  const listener: Listener = await listen(binding, {
    ...classesFor(app, () => !listener.server.listening),
    onRequest,
    maxHeaderSize: LIMITS.issuerJwtLength,
    advice: { choosePort: REMEDIES.choosePort.library, checkAddress: REMEDIES.checkAddress.library },
  });

  return {
    ...listener,
    app,
    open(given): void {
      handle = given;
      for (const resume of early.splice(0)) resume();
    },
    async drain(): Promise<void> {
      if (!handle) listener.server.closeAllConnections();
      const cancel = clock.after(LIMITS.drainMs, () => listener.server.closeAllConnections());
      await listener.drain();
      cancel();
    },
  };
}

function withoutPrefix(url: string, prefix: string): string {
  const isRoute =
    /^\/(v1\/|oauth\/|agents\/|ard(\/|$)|mcp(\?|$)|\.well-known\/|healthz|readyz|metrics|console(\/|\?|$)|openapi\.json)/;
  const rest = url.slice(prefix.length);
  if (!url.startsWith(prefix)) return url;
  if (/^\/?(\?|$)/.test(rest) && !isRoute.test(url)) return '/';
  return isRoute.test(rest) ? rest : url;
}

function createApp(trustProxy: string[]): Express {
  const app = express().disable('x-powered-by').disable('etag').enable('case sensitive routing');
  try {
    return app.set('trust proxy', trustProxy);
  } catch (cause) {
    throw new RegistryError(
      'invalid_config',
      `${REMEDIES.checkProxies.library} addresses or CIDR ranges: ${messageOf(cause)}.`,
      {},
      { cause },
    );
  }
}

/** Express sets the prototype of each request and response, which is slow unless it is already the right one. */
function classesFor(app: Express, isDraining: () => boolean): ServerOptions {
  class Request extends IncomingMessage {}
  class Response extends ServerResponse {
    override writeHead(status: number, ...rest: [never?, never?]): this {
      if (isDraining()) this.shouldKeepAlive = false;
      return super.writeHead(status, ...rest);
    }
  }
  app.request = Object.setPrototypeOf(Request.prototype, app.request);
  app.response = Object.setPrototypeOf(Response.prototype, app.response);
  return { IncomingMessage: Request, ServerResponse: Response as typeof ServerResponse };
}
