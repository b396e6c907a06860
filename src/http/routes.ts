import { setMaxListeners } from 'node:events';
import type { Socket } from 'node:net';
import type { Express, NextFunction, Request, Response } from 'express';
import { answer } from '../api/answer.js';
import { requireReader } from '../api/authorise.js';
import type { Services } from '../api/call.js';
import { CORS_HEADERS, preflightHeaders } from '../core/api/cors.js';
import { OPERATIONS, type OperationId, routeOf } from '../core/api/operations.js';
import type { Progress } from '../core/api/replies.js';
import { hasCode, OVERLOADED, quote, RegistryError } from '../core/errors.js';
import { FEDERATION, type FederationOp } from '../core/federation/operations.js';
import { REMEDIES } from '../core/remedies.js';
import { readTrace, traceIdOf } from '../core/trace.js';
import type { Turns } from '../network/intake.js';
import { Admission, type Admitted, type Policy, type Terms, termsOf } from './admission.js';
import { Bodies } from './body.js';
import { CONSOLE_ROUTE, consoleReply, redirectToConsole } from './console.js';
import type { AddRoute, Endpoint } from './endpoint.js';
import { rewriteEnvoyCheck } from './envoy-check.js';
import { mountArd } from './interop/ard.js';
import { mountCompanion } from './interop/companion.js';
import { mountDid } from './interop/did.js';
import { mountMcp } from './interop/mcp.js';
import { Metrics } from './metrics.js';
import { mountOauth } from './oauth.js';
import { openApiDocument } from './openapi.js';
import { createEndpoints } from './operate.js';
import { problemOf } from './problem.js';
import { allowsPages, isForAnyPage } from './public-routes.js';
import {
  emptyReply,
  jsonReply,
  requestIdOf,
  sendProblem,
  sendProgress,
  textReply,
  withHeaders,
} from './replies.js';
import { shortcutFor } from './shortcuts.js';

interface Route extends Terms {
  path: string;
  endpoint: Endpoint;
}

const GATEWAY_CHECK = routeOf('checkCall').path;

/** Serves the API table, the node-to-node protocol, the adapters and the OpenAPI document. */
export class Routes {
  readonly #admission: Admission;
  readonly #metrics: Metrics;
  readonly #bodies = new Bodies();
  readonly #signals = new WeakMap<Socket, AbortSignal>();
  readonly #shortcutRoutes = {
    getAgent: routeFor('GET', '/v1/registry/:id', noRoute),
    checkCall: routeFor('GET', GATEWAY_CHECK, noRoute),
  };
  #underWay = 0;

  constructor(
    private readonly services: Services,
    policy: Policy,
    turns: Turns,
  ) {
    this.#admission = new Admission(services.registry, policy, turns);
    this.#metrics = new Metrics(services);
  }

  /** False if the request must go through the router. */
  answerAtOnce(request: Request, response: Response): boolean {
    rewriteEnvoyCheck(request);
    const shortcut = shortcutFor(this.services, request);
    if (!shortcut || this.services.federation.learningBack.opening) return false;
    const route = this.#shortcutRoutes[shortcut.operation];
    const started = this.services.registry.context.clock.monotonic();
    const admitted = this.#admission.admitAtOnce(request, route, shortcut.replyTo);
    if (!admitted) return false;
    admitted.reply(response);
    this.#report(response, route, shortcut.path, started, admitted.account);
    return true;
  }

  mount(app: Express): void {
    const paths = new Map<string, Map<string, Route>>();
    this.#addAll((method, path, endpoint) => {
      paths.set(path, (paths.get(path) ?? new Map()).set(method, routeFor(method, path, endpoint)));
    });
    for (const [path, routes] of paths) {
      const methods = [...routes.keys()];
      const refusal = routeFor('', path, wrongMethod(methods));
      if (allowsPages(refusal.publicity))
        routes.set(
          'OPTIONS',
          routeFor('OPTIONS', path, async () => withHeaders(preflightHeaders(methods), emptyReply)),
        );
      app.all(path, (request, response) => {
        // Envoy asks with the method of the call that it is deciding on.
        const method = request.method === 'HEAD' || path === GATEWAY_CHECK ? 'GET' : request.method;
        void this.#serve(request, response, routes.get(method) ?? refusal);
      });
    }
    const none = routeFor('', 'none', noRoute);
    app.use((request, response) => this.#serve(request, response, none));
    app.use((error: unknown, _request: Request, response: Response, _next: NextFunction) =>
      this.#fail(response, error, false),
    );
  }

  /** Express tries routes in this order. */
  #addAll(add: AddRoute): void {
    const { services } = this;
    const endpointOf = createEndpoints(services);
    const addOperation = (id: OperationId): void => {
      const { methods, path } = routeOf(id);
      for (const method of methods) add(method, path.replace('{id}', ':id'), endpointOf(id));
    };
    // The lookup is asked for most. It follows only the paths that would pass for an agent's ID.
    for (const id of ['register', 'challenge', 'getAgent'] as const) addOperation(id);
    mountOauth(add, services);
    for (const op of Object.keys(FEDERATION) as FederationOp[]) {
      add('POST', `/v1/federation/${op}`, async ({ signal, readBody, basis }) =>
        jsonReply(
          200,
          await services.federation.responder.respond(
            op,
            await readBody(),
            services.delegation.sync,
            signal,
            basis.trace,
          ),
        ),
      );
    }
    // Before the table, or /v1/identity/register would be read as an agent's ID.
    mountCompanion(add);
    for (const id of Object.keys(OPERATIONS) as OperationId[]) addOperation(id);
    add('GET', '/metrics', async ({ caller }) => {
      requireReader(caller);
      const { type, text } = await this.#metrics.render();
      return textReply(200, type, text);
    });
    add('GET', '/', async () => redirectToConsole(services.url));
    add('GET', CONSOLE_ROUTE, ({ request }) =>
      consoleReply(request, () => services.registry.issuers.signIns()),
    );
    for (const mount of [mountArd, mountDid, mountMcp]) mount(add, services);
    let openApi: Promise<string> | undefined;
    add('GET', '/openapi.json', async () => {
      openApi ??= openApiDocument(services.url).then((document) => JSON.stringify(document));
      return textReply(200, 'application/json', await openApi);
    });
  }

  async #serve(request: Request, response: Response, route: Route): Promise<void> {
    const { clock, replica } = this.services.registry.context;
    const started = clock.monotonic();
    const signal = this.#signalOf(request.socket);
    const trace = readTrace(request.headers);
    let admitted: Admitted | undefined;
    // Before admission, so that a page can read a refusal too.
    if (isForAnyPage(route.publicity, request)) response.set(CORS_HEADERS);
    this.#underWay += 1;
    try {
      // The responder holds partners' questions itself: it must answer those of a partner that is starting too.
      const { opening } = this.services.federation.learningBack;
      if (opening && route.effect !== 'probe' && !route.path.startsWith('/v1/federation/')) await opening;
      admitted = await this.#admission.admit(request, route, started, this.#underWay);
      const { caller, account } = admitted;
      let body: Promise<unknown> | undefined;
      const readBody = (): Promise<unknown> =>
        (body ??= this.#bodies.read(request, caller.bearer?.role === 'admin').finally(caller.recheck));
      let text: Promise<string> | undefined;
      const readText = (): Promise<string> =>
        (text ??= this.#bodies.readBytes(request, false).then(String).finally(caller.recheck));
      const onProgress = (progress?: Progress): void => sendProgress(response, progress, clock);
      const send = await answer(
        replica,
        caller,
        route.effect,
        (basis) =>
          route.endpoint({ request, caller, basis, account, signal, readBody, readText, onProgress }),
        trace,
      );
      const streaming = send(response);
      if (streaming) await streaming;
    } catch (error) {
      this.#fail(response, error, admitted?.caller.mayRead ?? false);
    }
    this.#underWay -= 1;
    this.#bodies.release(request);
    this.#report(response, route, request.path, started, admitted?.account);
  }

  #report(response: Response, route: Route, path: string, started: number, caller: string | undefined): void {
    const { clock, logger } = this.services.registry.context;
    const { statusCode: status, req } = response;
    const { method } = req;
    const took = clock.monotonic() - started;
    this.#metrics.requests.observe(method, route.path, status, took);
    if (route.effect === 'probe' && status === 200) return;
    const [request_id, trace_id] = [requestIdOf(response), traceIdOf(readTrace(req.headers))];
    const fields = { request_id, trace_id, method, path, status, ms: Math.round(took * 10) / 10, caller };
    if (logger.request) logger.request(fields);
    else logger.info(fields, 'request');
  }

  /** Aborts when the caller goes away. It is the connection's, since making one costs a fifth of a lookup. */
  #signalOf(socket: Socket): AbortSignal {
    const known = this.#signals.get(socket);
    if (known) return known;
    const gone = new AbortController();
    setMaxListeners(0, gone.signal);
    if (socket.destroyed) gone.abort();
    else socket.once('close', () => gone.abort());
    this.#signals.set(socket, gone.signal);
    return gone.signal;
  }

  #fail(response: Response, error: unknown, mayRead: boolean): void {
    const problem = problemOf(error, mayRead);
    const { method, path } = response.req;
    if (problem.status === 500 || (hasCode(error, 'unavailable') && error !== OVERLOADED)) {
      const { logger } = this.services.registry.context;
      const trace_id = traceIdOf(readTrace(response.req.headers));
      logger.error(
        { err: error, request_id: requestIdOf(response), trace_id, method, path },
        'request failed',
      );
    }
    if (!response.headersSent) sendProblem(response, problem);
    else response.end(method === 'GET' ? `: ${problem.code}\n\n` : `${JSON.stringify({ problem })}\n`);
  }
}

function routeFor(method: string, path: string, endpoint: Endpoint): Route {
  return { ...termsOf(method, path), path, endpoint };
}

function wrongMethod(allowed: string[]): Endpoint {
  return async ({ request }) => {
    const refusal = new RegistryError(
      'method_not_allowed',
      `This route takes ${allowed.join(' or ')}, not ${request.method}.`,
    );
    return withHeaders({ allow: allowed.join(', ') }, (response) =>
      sendProblem(response, problemOf(refusal, false)),
    );
  };
}

const noRoute: Endpoint = async ({ request }) => {
  throw new RegistryError(
    'route_not_found',
    `There is no route ${quote(request.path)}. ${REMEDIES.listRoutes.http}.`,
  );
};
