import type { IncomingMessage, ServerResponse } from 'node:http';
import { asOptions, defaultNodeUrl, findToken } from '../client/environment.js';
import type { NodeAccess } from '../client/token-file.js';
import { readAuthorization } from '../core/access/authorization.js';
import { type Allowed, callerOf, type Decision, requireYes, type Want } from '../core/access/decision.js';
import type { Caller } from '../core/api/replies.js';
import { RegistryError } from '../core/errors.js';
import { parseCapability } from '../core/names/capabilities.js';
import type { Clock } from '../core/time/clock.js';
import { readTrace } from '../core/trace.js';
import { Door } from './door.js';
import { refusalOf } from './refusal.js';
import { onResponseEnd } from './response-end.js';
import type { Visit } from './visit.js';

declare global {
  namespace Express {
    interface Request {
      /** Who is calling. It is set on the routes behind `requireAgent`. */
      agent: Admitted;
    }
  }
}

export interface Admitted extends Caller {
  /** Aborts when the caller loses its right while the response is open. */
  readonly signal: AbortSignal;
}

export interface GuardOptions<Request> extends Partial<Omit<NodeAccess, 'trace'>> {
  /** This service's name or URL. A caller's JWT must have it in `aud`, and an access token's `aud` must lie under it. */
  audience: string;
  /** What the caller must have a right to. Without it, any agent passes that can act and is not a grants-only partner's with no right. */
  capability?: string | ((request: Request) => string);
  /** What the call is about. Without it, a token that is limited to some resources is refused. */
  resource?: string | ((request: Request) => string);
  /** Evaluates a token's constraint that is not CEL. Without it, a token that has any is refused. */
  constraint?: (constraint: string, request: Request) => boolean | Promise<boolean>;
  /** Leaves an open response alone when its caller loses the right. `request.agent.signal` still aborts. */
  keepOpen?: boolean;
  clock?: Clock;
}

export interface Guard<Request> {
  (request: Request, response: ServerResponse, next: (error?: unknown) => void): Promise<void>;
  /** Stops following the node, and watching open responses. Call it once the service takes no more calls. */
  close(): Promise<void>;
}

/**
 * Express middleware that lets only agents through, and sets `request.agent`. A warm check makes no
 * network call. `url`, `token` and `tokenFile` default to AGENT_REGISTRY_URL, AGENT_REGISTRY_TOKEN and AGENT_REGISTRY_TOKEN_FILE.
 */
export function requireAgent<Request extends IncomingMessage = IncomingMessage>(
  options: GuardOptions<Request>,
): Guard<Request> {
  const { audience, url = defaultNodeUrl() } = options;
  if (!audience)
    throw new RegistryError('invalid_config', 'requireAgent needs an audience: the name of this service.');
  if (typeof options.capability === 'string') parseCapability(options.capability);
  const door = new Door({ ...options, url, ...asOptions(findToken(options)), countsClaims: true });

  const guard = async (
    request: Request,
    response: ServerResponse,
    next: (error?: unknown) => void,
  ): Promise<void> => {
    const { headers, method } = request;
    // Express cuts a router's own prefix off `url`.
    const path = (request as { originalUrl?: string }).originalUrl ?? request.url;
    // Made on first use, since few handlers want one.
    let controller: AbortController | undefined;
    const lost = (): AbortController => (controller ??= new AbortController());
    let visit: Visit;
    let decision: Allowed;
    try {
      const capability = valueFor(options.capability, request);
      const resource = valueFor(options.resource, request);
      visit = await door.authenticate({
        authorization: readAuthorization(headers.authorization),
        dpop: headers.dpop?.toString(),
        delegation: headers['agent-delegation']?.toString() || undefined,
        ...{ audience, method, path, trace: readTrace(headers) },
      });
      const holds = (constraint: string): unknown => options.constraint?.(constraint, request);
      const decided = await decideWithConstraints(visit, { capability, resource }, holds);
      decision = requireYes(await visit.commit(decided));
    } catch (error) {
      return error instanceof RegistryError ? refuse(response, error) : next(error);
    }

    (request as { agent?: Admitted }).agent = new AdmittedCaller(callerOf(decision), lost);
    next();
    if (response.writableEnded !== false || response.destroyed) return;
    const wants = decision.rulings.map(({ want }) => want);
    const release = visit.watch(
      () => wants,
      (reason) => {
        if (response.writableEnded && response.writableLength === 0) return;
        visit.recordCut(visit.refusing(wants, reason));
        if (!options.keepOpen) response.destroy();
        lost().abort(reason);
      },
    );
    onResponseEnd(response, release);
  };
  return Object.assign(guard, { close: () => door.close({ cut: false }) });
}

/** Asks the service about the constraints that only it can judge, once nothing else stands in the call's way. */
async function decideWithConstraints(
  visit: Visit,
  want: Want,
  holds: (constraint: string) => unknown,
): Promise<Decision> {
  const decision = await visit.decide([want]);
  const unconfirmed = decision.rulings[0]?.unconfirmed;
  if (!unconfirmed) return decision;
  const confirmed: string[] = [];
  try {
    for (const constraint of unconfirmed) {
      if ((await holds(constraint)) !== true) break;
      confirmed.push(constraint);
    }
  } catch (error) {
    if (error instanceof RegistryError) return visit.refusing([want], error);
    throw error;
  }
  // The service may have taken any time over it, so the facts are read again.
  return visit.decide([{ ...want, confirmed }]);
}

/** `signal` is on the prototype, so that the rest can be sent as JSON. */
class AdmittedCaller implements Admitted {
  readonly agent_id: string;
  readonly id: string;
  readonly org: string;
  readonly owner: string;
  readonly capabilities: string[];
  readonly delegation: Caller['delegation'];
  readonly #lost: () => AbortController;

  constructor(caller: Caller, lost: () => AbortController) {
    this.agent_id = caller.agent_id;
    this.id = caller.id;
    this.org = caller.org;
    this.owner = caller.owner;
    this.capabilities = caller.capabilities;
    this.delegation = caller.delegation;
    this.#lost = lost;
  }

  get signal(): AbortSignal {
    return this.#lost().signal;
  }
}

/** A function that gives nothing must not read as "no requirement". */
function valueFor<Request>(
  option: string | ((request: Request) => string) | undefined,
  request: Request,
): string | undefined {
  if (typeof option !== 'function') return option;
  const value = option(request);
  if (typeof value === 'string') return value;
  throw new RegistryError('forbidden', 'The service could not tell what this call is about.');
}

function refuse(response: ServerResponse, error: RegistryError): void {
  const { status, body } = refusalOf(error);
  response.writeHead(status, {
    'content-type': 'application/problem+json',
    ...(status === 401 && { 'www-authenticate': 'Bearer' }),
  });
  response.end(JSON.stringify(body));
}
