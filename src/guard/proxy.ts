/** Takes one request through its steps: read the head, identify the caller, plan, judge, and send it on. */
import type { IncomingMessage } from 'node:http';
import type { Door } from '../client/door.js';
import type { Visit } from '../client/visit.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';
import { readTrace } from '../core/trace.js';
import { doorRefusalFor, refusalFor, sendPublicly, sendRefusal } from './answers.js';
import { readBody } from './body.js';
import type { Account, Budget } from './budget.js';
import { Call } from './call.js';
import type { Decisions } from './decisions.js';
import { type Head, readHead } from './head.js';
import type { OpenCalls } from './open-calls.js';
import type { Plan, Protocol } from './protocol.js';
import type { Resource } from './resource.js';
import type { Serve } from './server.js';

export interface ProxyParts {
  door: Door;
  protocol: Protocol;
  resource: Resource;
  calls: OpenCalls;
  budget: Budget;
  decisions: Decisions;
  clock: Clock;
  forAgent: string | undefined;
}

export function createProxy(parts: ProxyParts): Serve {
  const { door, protocol, resource, calls, budget, decisions, clock } = parts;
  const entry = { countsClaims: false, serving: parts.forAgent };

  return async (request, response, upgrade) => {
    let head: Head | undefined;
    let visit: Visit | undefined;
    let account: Account | undefined;
    let plan: Plan | undefined;
    let call: Call | undefined;
    let explain = refusalFor;
    let isGone = false;
    response.on('close', () => {
      isGone = true;
      account?.close();
      if (call) calls.end(call);
      if (!request.complete) discardRest(request, clock);
    });

    try {
      head = readHead(request);
      const { method, path, query, headers, target, authorization, dpop, delegation } = head;
      const document = publicDocumentAt(head, parts);
      if (document) return await sendPublicly(response, method, document);

      // Before the body is read, so that a stranger can make the guard hold nothing.
      explain = doorRefusalFor;
      visit = await door.enter(
        { authorization, dpop, delegation, audience: resource.url, method, path: target },
        entry,
        head.trace,
      );
      explain = refusalFor;
      if (isGone) return;
      account = budget.open(visit.id);

      const reading = judgesBody(protocol, head, upgrade)
        ? readBody(request, head, account, clock)
        : undefined;
      const body = reading instanceof Promise ? await reading : reading;
      if (protocol.prepare) await protocol.prepare();
      plan = protocol.plan({ method, path, query, headers, callerId: visit.id, body });
      await visit.require(plan.check);
      if (isGone) return;
      call = new Call(calls, head, response, visit, plan, account);
      calls.start(call, request, plan.body ?? body, upgrade);
    } catch (error) {
      call?.stop();
      const refusal = explain(error);
      const known = head ?? { trace: readTrace(request.headers) };
      if (refusal.error !== error) decisions.failed(visit?.id, error, known.trace);
      decisions.record('refused', known, visit?.id, plan?.capability, refusal);
      if (response.headersSent) response.destroy();
      else sendRefusal(response, refusal, resource, head);
    }
  };
}

function publicDocumentAt(
  head: Head,
  { resource, protocol, door }: ProxyParts,
): (() => Promise<object>) | undefined {
  if (head.method !== 'GET' && head.method !== 'HEAD' && head.method !== 'OPTIONS') return undefined;
  if (resource.isMetadata(head)) return async () => resource.metadata(head, await door.issuer());
  return protocol.publicDocument?.(head);
}

function judgesBody(protocol: Protocol, head: Head, upgrade: boolean): boolean {
  if (!upgrade && protocol.readsBody(head)) return true;
  // A server that expects no body may read one as the next request.
  const mayStream = protocol.streamsBodies && head.method !== 'GET' && head.method !== 'HEAD';
  if (head.bodyBytes === 0 || mayStream) return false;
  throw new RegistryError('invalid_request', `Send this ${head.method} request with no body.`);
}

/** To close at once could reset the connection before the caller has read its answer. */
function discardRest(request: IncomingMessage, clock: Clock): void {
  const { socket } = request;
  if (socket.destroyed) return;
  const cancel = clock.after(LIMITS.requestMs, () => socket.destroy());
  const done = (): void => {
    cancel();
    socket.off('close', done);
  };
  socket.on('close', done);
  request.on('end', done).unpipe().resume();
}
