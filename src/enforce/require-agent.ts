import type { IncomingMessage, ServerResponse } from 'node:http';
import { asOptions, defaultNodeUrl, findToken } from '../client/environment.js';
import type { NodeAccess } from '../client/token-file.js';
import { readAuthorization } from '../core/access/authorization.js';
import { type Allowed, callerOf, type Decision, requireYes, type Want } from '../core/access/decision.js';
import { ServiceName } from '../core/api/fields.js';
import type { Caller } from '../core/api/replies.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseCapability } from '../core/names/capabilities.js';
import type { Clock } from '../core/time/clock.js';
import { readTrace } from '../core/trace.js';
import { Door } from './door.js';
import { processWarnings } from './process-warnings.js';
import type { ServiceRecorder } from './record/recorder.js';
import { refusalOf, retryAfterOf } from './refusal.js';
import { endOf, onResponseEnd } from './response-end.js';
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
  /** The service's name in the record of calls. By default it is that of the token, or else `audience`. */
  service?: string;
  /** A folder in which each call's record is written before the call runs, so that a crash loses none. */
  spool?: string;
  clock?: Clock;
}

export interface Guard<Request> {
  (request: Request, response: ServerResponse, next: (error?: unknown) => void): Promise<void>;
  /** Stops following the node, and watching open responses, and sends the last records. Call it once the service takes no more calls. */
  close(): Promise<void>;
}

/**
 * Express middleware that lets only agents through, and sets `request.agent`. A warm check makes no
 * network call. `url`, `token` and `tokenFile` default to AGENT_REGISTRY_URL, AGENT_REGISTRY_TOKEN and AGENT_REGISTRY_TOKEN_FILE.
 */
export function requireAgent<Request extends IncomingMessage = IncomingMessage>(
  options: GuardOptions<Request>,
): Guard<Request> {
  const { audience, service, spool, url = defaultNodeUrl() } = options;
  if (!audience)
    throw new RegistryError('invalid_config', 'requireAgent needs an audience: the name of this service.');
  if (typeof options.capability === 'string') parseCapability(options.capability);
  if (service !== undefined && !ServiceName.safeParse(service).success)
    throw new RegistryError(
      'invalid_config',
      'A service\'s name is letters, digits and "._:-", such as files.',
    );
  if (spool === '')
    throw new RegistryError('invalid_config', 'The spool is empty. Give a folder, or leave it out.');
  const door = new Door({
    ...options,
    url,
    ...asOptions(findToken(options)),
    countsClaims: true,
    honours: ['limit'],
  });
  const newRecorder = (): ServiceRecorder =>
    door.recorder(
      { service, audience: audience.slice(0, LIMITS.recordedTextLength), spool },
      processWarnings,
    );
  let recorder = newRecorder();
  // What a crash left in the spool must not wait for a call.
  if (spool !== undefined) void recorder.opening();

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
      visit = await door.authenticate(
        {
          authorization: readAuthorization(headers.authorization),
          dpop: headers.dpop?.toString(),
          delegation: headers['agent-delegation']?.toString() || undefined,
          ...{ audience, method, path, trace: readTrace(headers) },
        },
        recorder,
      );
      const holds = (constraint: string): unknown => options.constraint?.(constraint, request);
      const decided = await decideWithConstraints(visit, { capability, resource }, holds);
      recordEnd(visit, response);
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
        visit.trail.cut(reason);
        if (!options.keepOpen) response.destroy();
        lost().abort(reason);
      },
    );
    onResponseEnd(response, release);
  };
  const close = async (): Promise<void> => {
    const closing = recorder;
    // A call that still comes is recorded in a stream of its own.
    recorder = newRecorder();
    await Promise.all([door.close({ cut: false }), closing.close()]);
  };
  return Object.assign(guard, { close });
}

function recordEnd({ trail }: Visit, response: ServerResponse): void {
  // A framework's stand-in for a response may have no events.
  if (typeof response.once !== 'function') return;
  if (response.destroyed) trail.end(endOf(response));
  else onResponseEnd(response, () => trail.end(endOf(response)));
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
  readonly person?: Caller['person'];
  readonly #lost: () => AbortController;

  constructor(caller: Caller, lost: () => AbortController) {
    this.agent_id = caller.agent_id;
    this.id = caller.id;
    this.org = caller.org;
    this.owner = caller.owner;
    this.capabilities = caller.capabilities;
    this.delegation = caller.delegation;
    this.person = caller.person;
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
    ...(status === 429 && { 'retry-after': retryAfterOf(error) }),
  });
  response.end(JSON.stringify(body));
}
