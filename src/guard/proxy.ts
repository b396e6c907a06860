/** Takes one request through its steps: read the head, authenticate, plan, decide, commit, and send it on. */

import type { IncomingMessage } from 'node:http';
import type { Decision } from '../core/access/decision.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';
import { readTrace } from '../core/trace.js';
import type { Door } from '../enforce/door.js';
import type { Visit } from '../enforce/visit.js';
import { knownError, sendPublicly, sendRefusal } from './answers.js';
import { readBody } from './body.js';
import type { Account, Budget } from './budget.js';
import { ProxiedCall } from './call.js';
import type { DecisionLog } from './decision-log.js';
import { type Head, readHead } from './head.js';
import type { OpenCalls } from './open-calls.js';
import type { Protocol } from './protocol.js';
import type { Resource } from './resource.js';
import type { Serve } from './server.js';

export interface ProxyParts {
  door: Door;
  protocol: Protocol;
  resource: Resource;
  calls: OpenCalls;
  budget: Budget;
  decisions: DecisionLog;
  clock: Clock;
  forAgent: string | undefined;
}

export function createProxy(parts: ProxyParts): Serve {
  const { door, protocol, resource, calls, budget, decisions, clock } = parts;

  return async (request, response, upgrade) => {
    let head: Head | undefined;
    let visit: Visit | undefined;
    let account: Account | undefined;
    let call: ProxiedCall | undefined;
    let isGone = false;
    response.on('close', () => {
      isGone = true;
      account?.close();
      if (call) calls.end(call);
      if (!request.complete) discardRest(request, clock);
    });

    const refuse = (refusal: RegistryError): void => {
      if (response.headersSent) response.destroy();
      else sendRefusal(response, refusal, resource, head);
    };
    const commit = async (visit: Visit, decided: Decision): Promise<Decision> => {
      const decision = await visit.commit(decided);
      decisions.write(decision.refusal ? 'refused' : 'allowed', head as Head, decision);
      return decision;
    };

    try {
      head = readHead(request);
      const { method, path, query, headers, target, authorization, dpop, delegation, trace } = head;
      const document = publicDocumentAt(head, parts);
      if (document) return await sendPublicly(response, method, document);

      const presented = {
        authorization,
        dpop,
        delegation,
        audience: resource.url,
        method,
        path: target,
        trace,
      };
      visit = await door.authenticate(presented, parts.forAgent);
      // Before the body is read, so that neither a stranger nor a revoked agent can make the guard hold anything.
      await visit.requireStanding();
      if (isGone) return;
      account = budget.open(visit.id);

      const reading = judgesBody(protocol, head, upgrade)
        ? readBody(request, head, account, clock)
        : undefined;
      const body = reading instanceof Promise ? await reading : reading;
      if (protocol.prepare) await protocol.prepare();
      const plan = protocol.plan({ method, path, target, query, headers, callerId: visit.id, body });
      const decided = await visit.decide(plan.wants());
      if (isGone && !decided.refusal) return;
      const decision = await commit(visit, decided);
      if (decision.refusal) return refuse(decision.refusal);
      call = new ProxiedCall(calls, head, response, visit, plan, decision, account);
      calls.start(call, request, plan.body ?? body, upgrade);
    } catch (thrown) {
      if (call) return calls.onFailure(call, thrown);
      const error = knownError(thrown);
      const trace = head ? head.trace : readTrace(request.headers);
      if (error !== thrown) decisions.failed(visit?.id, thrown, trace);
      if (visit) await commit(visit, visit.refusing([], error));
      else decisions.writeStranger(head ?? { trace }, error);
      refuse(error);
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
