import { setMaxListeners } from 'node:events';
import type { RequestListener } from 'node:http';
import type { Socket } from 'node:net';
import type { Express, NextFunction, Request, Response } from 'express';
import { answer, type Effect } from '../api/answer.js';
import { requireReader } from '../api/authorise.js';
import type { Services } from '../api/call.js';
import { effectOf } from '../api/dispatch.js';
import { CORS_HEADERS, preflightHeaders } from '../core/api/cors.js';
import {
  OPERATIONS,
  type Operation,
  type OperationId,
  type RouteTerms,
  routeOf,
} from '../core/api/operations.js';
import type { Progress } from '../core/api/replies.js';
import { hasCode, OVERLOADED, quote, RegistryError } from '../core/errors.js';
import { FEDERATION, type FederationOp } from '../core/federation/operations.js';
import { SECOND } from '../core/limits.js';
import { REMEDIES } from '../core/remedies.js';
import { readTrace, traceIdOf } from '../core/trace.js';
import { Intake } from '../network/intake.js';
import { Admission, type AdmissionPolicy, type AdmittedRequest } from './admission.js';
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
import {
  emptyReply,
  jsonReply,
  requestIdOf,
  sendProblem,
  sendProgress,
  textReply,
  withHeaders,
} from './replies.js';
import { requestKinds } from './request-kinds.js';
import { cachedLookup, idLookedUpBy } from './shortcuts.js';
import { allowsPages, isForAnyPage } from './web-pages.js';

interface NodeRoute extends RouteTerms {
  method: string;
  effect: Effect;
  path: string;
  endpoint: Endpoint;
}

/** Serves the API table, the node-to-node protocol, the adapters and the OpenAPI document. */
export class Routes {
  readonly #intake: Intake;
  readonly #admission: Admission;
  readonly #metrics: Metrics;
  readonly #bodies = new Bodies();
  readonly #signals = new WeakMap<Socket, AbortSignal>();
  readonly #lookupRoute = routeFor('GET', '/v1/registry/:id', noRoute, OPERATIONS.getAgent);
  #underWay = 0;

  constructor(
    private readonly services: Services,
    policy: AdmissionPolicy,
    yieldToRequests: () => Promise<void>,
  ) {
    this.#intake = new Intake(services.registry.context.clock, yieldToRequests);
    this.#admission = new Admission(services.registry, policy, this.#intake);
    this.#metrics = new Metrics(services);
  }

  /** False if the request must go through the router. */
  answerAtOnce(request: Request, response: Response): boolean {
    rewriteEnvoyCheck(request);
    const id = idLookedUpBy(request);
    if (id === undefined || this.services.federation.restoreRecovery.opening) return false;
    const started = this.services.registry.context.clock.monotonic();
    const admitted = this.#admission.admitAtOnce(request, this.#lookupRoute, ({ mayRead }) =>
      mayRead ? cachedLookup(this.services, id) : undefined,
    );
    if (!admitted) return false;
    admitted.reply(response);
    this.#report(response, this.#lookupRoute, request.url, started, admitted.account);
    return true;
  }

  /** Returns the handler for every request. The requests must have the prototypes of `app`'s. */
  mount(app: Express): RequestListener {
    const routes = this.#all();
    const kindOf = requestKinds(routes);
    const used = new WeakSet<Socket>();
    this.#route(app, routes);
    return (request, response) => {
      const serve = (): void => {
        if (!this.answerAtOnce(request as Request, response as Response)) app(request, response);
      };
      const isReused = used.has(request.socket);
      if (!isReused) used.add(request.socket);
      const kind = kindOf(request);
      if (kind === 'urgent') serve();
      // A connection's first request may be followed by a half-close, after which Node sends no reply.
      else if (kind === 'light' && isReused) this.#intake.hold(serve);
      else this.#intake.take(serve);
    };
  }

  #route(app: Express, all: NodeRoute[]): void {
    for (const path of new Set(all.map((route) => route.path))) {
      const routes = new Map(
        all.filter((route) => route.path === path).map((route) => [route.method, route]),
      );
      const [methods, [first]] = [[...routes.keys()], [...routes.values()] as [NodeRoute]];
      const { publicity, probe, servedEarly, authorization } = first;
      const ofPath = { publicity, probe, servedEarly, authorization };
      const otherwise = first.anyMethod ? first : routeFor('', path, wrongMethod(methods), ofPath);
      const preflight: Endpoint = async () => withHeaders(preflightHeaders(methods), emptyReply);
      if (allowsPages(publicity)) routes.set('OPTIONS', routeFor('OPTIONS', path, preflight, ofPath));
      // `app.all` would add a layer for every HTTP method to each path, which slows the start of a node.
      app.route(path).all((request, response) => {
        const method = request.method === 'HEAD' ? 'GET' : request.method;
        void this.#serve(request, response, routes.get(method) ?? otherwise);
      });
    }
    const none = routeFor('', 'none', noRoute);
    app.use((request, response) => this.#serve(request, response, none));
    app.use((error: unknown, _request: Request, response: Response, _next: NextFunction) =>
      this.#fail(response, error, false),
    );
  }

  /** Express tries the routes in this order. */
  #all(): NodeRoute[] {
    const { services } = this;
    const routes: NodeRoute[] = [];
    const add: AddRoute = (...route) => void routes.push(routeFor(...route));
    const endpointOf = createEndpoints(services);
    const addOperation = (id: OperationId): void => {
      const operation: Operation = OPERATIONS[id];
      const { methods, path } = routeOf(id);
      for (const method of methods)
        routes.push(routeFor(method, path.replace('{id}', ':id'), endpointOf(id), operation, effectOf(id)));
    };
    // The lookup is asked for most, so only the paths that would pass for an agent's ID come before it.
    const first: OperationId[] = ['register', 'challenge', 'getAgent'];
    for (const id of first) addOperation(id);
    mountOauth(add, services);
    for (const op of Object.keys(FEDERATION) as FederationOp[]) {
      const respond: Endpoint = async ({ signal, readBody, basis }) =>
        jsonReply(
          200,
          await services.federation.responder.respond(
            op,
            await readBody(),
            [services.delegation.sync, services.evidence.answers, services.access.grantedAnswers],
            signal,
            basis.trace,
          ),
        );
      // A partner proves itself in the body. The responder holds back early questions itself, because it
      // must answer those of a partner that is starting too.
      const terms = { publicity: 'fixed', servedEarly: true } as const;
      add(
        'POST',
        `/v1/federation/${op}`,
        respond,
        'urgent' in FEDERATION[op] ? { ...terms, urgent: true } : terms,
      );
    }
    // These come before the table, or /v1/identity/register would be read as an agent's ID.
    mountCompanion(add);
    for (const id of Object.keys(OPERATIONS) as OperationId[]) if (!first.includes(id)) addOperation(id);
    const metrics: Endpoint = async ({ caller }) => {
      requireReader(caller);
      const { type, text } = await this.#metrics.render();
      return textReply(200, type, text);
    };
    add('GET', '/metrics', metrics, { probe: true, urgent: true });
    add('GET', '/', async () => redirectToConsole(services.url), { publicity: 'fixed' });
    const consoleFile: Endpoint = ({ request }) =>
      consoleReply(request, () => services.registry.issuers.signIns());
    add('GET', CONSOLE_ROUTE, consoleFile, { publicity: 'fixed' });
    for (const mount of [mountArd, mountDid, mountMcp]) mount(add, services);
    let openApi: Promise<string> | undefined;
    const description: Endpoint = async () => {
      openApi ??= openApiDocument(services.url).then((document) => JSON.stringify(document));
      return textReply(200, 'application/json', await openApi);
    };
    add('GET', '/openapi.json', description, { publicity: 'document' });
    return routes;
  }

  async #serve(request: Request, response: Response, route: NodeRoute): Promise<void> {
    const { clock, replica } = this.services.registry.context;
    const started = clock.monotonic();
    const signal = this.#signalOf(request.socket);
    const trace = readTrace(request.headers);
    let admitted: AdmittedRequest | undefined;
    // These are set before admission, so that a page can read a refusal too.
    if (isForAnyPage(route.publicity, request)) response.set(CORS_HEADERS);
    this.#underWay += 1;
    try {
      const { opening } = this.services.federation.restoreRecovery;
      if (opening && !route.probe && !route.servedEarly) await opening;
      admitted = await this.#admission.admit(request, route, started, this.#underWay);
      const { caller, account } = admitted;
      let body: Promise<unknown> | undefined;
      const readBody = (): Promise<unknown> =>
        (body ??= this.#bodies
          .read(request, caller.bearer?.role === 'admin', route.lenientJson)
          .finally(caller.recheck));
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

  #report(
    response: Response,
    route: NodeRoute,
    path: string,
    started: number,
    caller: string | undefined,
  ): void {
    const { clock, logger } = this.services.registry.context;
    const { statusCode: status, req } = response;
    const { method } = req;
    const took = clock.monotonic() - started;
    this.#metrics.requests.observe({ route: `${method} ${route.path}`, status }, took / SECOND);
    if (route.probe && status === 200) return;
    const [request_id, trace_id] = [requestIdOf(response), traceIdOf(readTrace(req.headers))];
    const fields = { request_id, trace_id, method, path, status, ms: Math.round(took * 10) / 10, caller };
    if (logger.request) logger.request(fields);
    else logger.info(fields, 'request');
  }

  /** Aborts when the connection closes. Its requests share one signal, since making each its own slows a check by a tenth. */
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

function routeFor(
  method: string,
  path: string,
  endpoint: Endpoint,
  terms: RouteTerms = {},
  effect: Effect = 'read',
): NodeRoute {
  return { ...terms, method, path, endpoint, effect: terms.probe ? 'probe' : effect };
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
