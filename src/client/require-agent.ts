import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Gate } from '../core/access/gate.js';
import { ABOUT_THE_CALLER, admit, refusalStatus } from '../core/access/gate.js';
import type { Caller } from '../core/api/replies.js';
import { hasCode, RegistryError } from '../core/errors.js';
import { parseCapability } from '../core/names/capabilities.js';
import type { Clock } from '../core/time/clock.js';
import { leaseClock } from '../core/time/clock.js';
import { GatewayCache } from './gateway-cache.js';
import { type HttpOptions, httpChannel } from './http-channel.js';
import { Requester } from './requester.js';
import { SpentJwts } from './spent-jwts.js';
import { systemClock } from './system-clock.js';

declare global {
  namespace Express {
    interface Request {
      /** Who is calling. It is set on the routes behind `requireAgent`. */
      agent: Caller;
    }
  }
}

export interface GuardOptions<Request> extends Partial<HttpOptions> {
  /** This service's name, which a caller's JWT must have in `aud`. */
  audience: string;
  /** What the caller must have a right to. Without it, any agent passes that can act and is not a grants-only partner's with no right. */
  capability?: string | ((request: Request) => string);
  /** What the call is about. Without it, a token that is limited to some resources is refused. */
  resource?: string | ((request: Request) => string);
  /** Evaluates a token's constraint that is not CEL. Without it, a token that has any is refused. */
  constraint?: (constraint: string, request: Request) => boolean | Promise<boolean>;
  clock?: Clock;
}

export interface Guard<Request> {
  (request: Request, response: ServerResponse, next: (error?: unknown) => void): Promise<void>;
  /** Stops following the node. Call it once the service takes no more calls. */
  close(): Promise<void>;
}

/**
 * Express middleware that lets only agents through, and sets `request.agent`. A warm check makes no
 * network call. `url` and `token` default to AGENT_REGISTRY_URL and AGENT_REGISTRY_TOKEN.
 */
export function requireAgent<Request extends IncomingMessage = IncomingMessage>(
  options: GuardOptions<Request>,
): Guard<Request> {
  const {
    audience,
    clock = systemClock,
    url = process.env.AGENT_REGISTRY_URL || 'http://127.0.0.1:7420',
  } = options;
  if (!audience)
    throw new RegistryError('invalid_config', 'requireAgent needs an audience: the name of this service.');
  if (typeof options.capability === 'string') parseCapability(options.capability);
  const token = options.token ?? (process.env.AGENT_REGISTRY_TOKEN || undefined);
  const cache = new GatewayCache(
    new Requester(httpChannel({ ...options, url, token }), {}),
    leaseClock(clock),
  );
  const spent = SpentJwts.on(clock);

  const facts: Gate['facts'] = (agentId, delegation, basis) =>
    cache.facts(agentId, delegation, basis).catch((cause) => {
      if (hasCode(cause, ...ABOUT_THE_CALLER)) throw cause;
      // The trouble is between this service and its node, and none of the caller's business.
      throw new RegistryError(
        'unavailable',
        'The registry cannot be asked, so no call is let through.',
        {},
        { cause },
      );
    });

  const guard = async (
    request: Request,
    response: ServerResponse,
    next: (error?: unknown) => void,
  ): Promise<void> => {
    try {
      const call = {
        authorization: request.headers.authorization,
        delegation: request.headers['agent-delegation']?.toString() || undefined,
        audience,
        capability: valueFor(options.capability, request),
        resource: valueFor(options.resource, request),
        method: request.method,
        // Express cuts a router's own prefix off `url`.
        path: (request as { originalUrl?: string }).originalUrl ?? request.url,
      };
      const caller = await admit(call, {
        now: () => clock.now(),
        facts,
        spend: (id, expiresAt) => spent.spend(id, expiresAt),
        satisfies: (constraint) => options.constraint?.(constraint, request) ?? false,
      });
      Object.assign(request, { agent: copyOf(caller) });
    } catch (error) {
      return error instanceof RegistryError ? refuse(response, error) : next(error);
    }
    next();
  };
  return Object.assign(guard, { close: () => cache.close() });
}

/** So that a handler cannot edit what the next call is judged by. */
function copyOf(caller: Caller): Caller {
  return caller.delegation ? structuredClone(caller) : caller;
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
  const status = hasCode(error, 'unavailable', 'peer_unavailable') ? 503 : refusalStatus(error);
  response.writeHead(status, {
    'content-type': 'application/problem+json',
    ...(status === 401 && { 'www-authenticate': 'Bearer' }),
  });
  response.end(
    JSON.stringify({
      type: 'about:blank',
      status,
      code: error.code,
      detail: error.message,
      reason: error.extra.reason,
      why: error.extra.why,
      missing: error.extra.missing,
    }),
  );
}
