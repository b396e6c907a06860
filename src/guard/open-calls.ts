/** The calls under way: sends each upstream, and ends it when its caller leaves or loses the right. */

import type { IncomingMessage } from 'node:http';
import { systemClock } from '../client/system-clock.js';
import type { Standing } from '../core/access/decision.js';
import { type IdentityHeaders, identityHeaders } from '../core/access/identity-headers.js';
import { isLocal } from '../core/access/principal.js';
import { RegistryError } from '../core/errors.js';
import type { Clock } from '../core/time/clock.js';
import { childOf } from '../core/trace.js';
import { USER_AGENT } from '../core/version.js';
import { Roster } from '../enforce/roster.js';
import type { Visit } from '../enforce/visit.js';
import { invitingNoRetry, knownError, sendJson, sendRefusal } from './answers.js';
import type { CallContext, ProxiedCall } from './call.js';
import type { DecisionLog } from './decision-log.js';
import { Flushes } from './flushes.js';
import type { Head } from './head.js';
import { eventOf } from './messages.js';
import type { AskAsCaller, CallerTasks, UpstreamRequest } from './protocol.js';
import type { Resource } from './resource.js';
import type { RunningTasks } from './running-tasks.js';
import { StallWatch } from './stalls.js';
import { Turns } from './turns.js';
import type { Upstream } from './upstream.js';
import { isIdempotent } from './upstream-sockets.js';

export const STOPPING = new RegistryError('unavailable', 'The guard is stopping. Try again.');

export class OpenCalls implements CallContext {
  readonly flushes = new Flushes();
  readonly stalls: StallWatch;
  /** It measures real load, so it goes by real time. */
  readonly turns = new Turns(systemClock);
  readonly #calls = new Roster<ProxiedCall>();
  readonly #forwarded: string[];
  /** Tells this service's tasks from the others', and from those of the service that a reload replaces. */
  readonly #serviceId = crypto.randomUUID();
  #onAllEnded: (() => void) | undefined;
  #whyClosed: RegistryError | undefined;

  constructor(
    readonly upstream: Upstream,
    private readonly resource: Resource,
    private readonly decisions: DecisionLog,
    private readonly tasks: RunningTasks,
    clock: Clock,
  ) {
    this.stalls = new StallWatch(clock);
    const { host, protocol } = new URL(resource.origin);
    this.#forwarded = ['x-forwarded-host', host, 'x-forwarded-proto', protocol.slice(0, -1)];
  }

  /** It never waits, so nothing can change between the door's yes and the watch. */
  start(call: ProxiedCall, request: IncomingMessage, body: Buffer | undefined, upgrade: boolean): void {
    if (this.#whyClosed) throw this.#whyClosed;
    const release = call.visit.watch(call.plan.wants, (reason) => this.cut(call, reason));
    const leave = this.#calls.add(call);
    call.onEnd = () => {
      release();
      leave();
    };
    call.plan.onStart?.();
    call.send(request, this.#headersFor(call, request), body, upgrade);
  }

  /** When the caller's end has closed, for whatever reason. */
  end(call: ProxiedCall): void {
    call.stop();
    call.onEnd?.();
    if (this.#calls.size === 0) this.#onAllEnded?.();
  }

  allEnded(): Promise<void> {
    return new Promise((resolve) => {
      if (this.#calls.size === 0) resolve();
      else this.#onAllEnded = resolve;
    });
  }

  /** Cuts every call, and any that is still being judged. */
  close(reason: RegistryError): void {
    this.#whyClosed = reason;
    this.cutWhere(() => reason);
    this.tasks.forgetAll(this.#serviceId);
  }

  /** Closes both ends before it returns. */
  cut(call: ProxiedCall, reason: unknown): void {
    if (call.isStopped) return;
    const { visit, decision, head } = call;
    const wants = decision.rulings.map(({ want }) => want);
    const cut = visit.refusing(wants, knownError(reason));
    this.#abort(call, cut.refusal);
    visit.trail.cut(cut.refusal);
    // A guard that is stopping may send its last report before the connection has closed.
    visit.trail.end(call.end);
    this.decisions.write('cut', head, { ...cut, rulings: decision.rulings });
    // The caller has kept its right, and can take the work up at another guard.
    if (reason === STOPPING) return;
    for (const request of call.plan.onCut?.() ?? [])
      this.#stopWork(request, visit, identityOf(visit, decision.standing), head);
  }

  cutWhere(reasonFor: (call: ProxiedCall) => unknown): void {
    for (const call of [...this.#calls]) {
      const reason = reasonFor(call);
      if (reason) this.cut(call, reason);
    }
  }

  tasksOf(visit: Visit, identity: IdentityHeaders, { trace }: Head): CallerTasks {
    return this.tasks.of(this.#serviceId, visit, (request) => {
      this.decisions.cancelledTask(visit.name, trace);
      this.#stopWork(request, visit, identity, { trace });
    });
  }

  /** For when the rules have changed. */
  reviewTasks(): void {
    this.tasks.review(this.#serviceId);
  }

  onFailure(call: ProxiedCall, error: unknown, cause: unknown = error): void {
    call.failure ??= knownError(error).code;
    this.#abort(call, knownError(error));
    this.decisions.failed(call.visit.name, cause, call.head.trace);
  }

  askingAs(visit: Visit, identity: IdentityHeaders, { trace }: Pick<Head, 'trace'>): AskAsCaller {
    return (request) =>
      this.upstream.ask(
        {
          ...request,
          headers: { ...request.headers, ...identity, ...childOf(trace) },
        },
        visit,
      );
  }

  publicAddressOf(location: string): string {
    const { origin } = this.upstream;
    // A server that believes `X-Forwarded-Proto` puts our scheme before its own host.
    const [, host, path = ''] = /^https?:\/\/([^/?#]*)(.*)$/.exec(location) ?? [];
    const isOwn = host !== undefined && origin.endsWith(`//${host}`);
    return isOwn ? this.resource.origin + this.resource.publicPathOf(path) : location;
  }

  /** A reply that has begun ends with the refusal or is broken off, so that the caller cannot take it for a whole one. */
  #abort(call: ProxiedCall, reason: RegistryError): void {
    call.stop();
    const { wasSent, head } = call;
    const refusal = wasSent ? invitingNoRetry(reason, head.method) : reason;
    // A challenge makes a client get a new token and call again.
    const challenged = wasSent && !isIdempotent(head.method) ? undefined : head;
    const answer = call.answerFor?.(refusal);
    if (answer !== undefined && call.takesLastEvent) call.response.end(eventOf(answer));
    else if (call.hasBegun) call.response.destroy();
    else if (answer !== undefined) sendJson(call.response, 200, answer);
    else sendRefusal(call.response, refusal, this.resource, challenged);
  }

  #stopWork(
    request: UpstreamRequest,
    visit: Visit,
    identity: IdentityHeaders,
    head: Pick<Head, 'trace'>,
  ): void {
    const ask = this.askingAs(visit, identity, head);
    ask({ ...request, stopsWork: true }).catch((error) =>
      this.decisions.failed(visit.name, error?.cause ?? error, head.trace),
    );
  }

  #headersFor(call: ProxiedCall, request: IncomingMessage): string[] {
    const { head, plan } = call;
    const readsReply = plan.onMessage !== undefined || call.answerFor !== undefined;
    const headers = [...this.#forwarded];
    for (const [name, value] of Object.entries(identityOf(call.visit, call.decision.standing)))
      headers.push(name, value);
    headers.push('x-forwarded-for', request.socket.remoteAddress ?? 'unknown');
    if (head.trace) headers.push(...Object.entries({ ...childOf(head.trace) }).flat());
    for (const name in head.headers) {
      // A reply that the protocol reads must come whole and plain.
      if (readsReply && (name === 'accept-encoding' || name === 'range')) continue;
      headers.push(name, head.headers[name] as string);
    }
    if (head.headers['user-agent'] === undefined) headers.push('user-agent', USER_AGENT);
    if (readsReply) headers.push('accept-encoding', 'identity');
    return headers;
  }
}

export function identityOf(
  { name, credential }: Visit,
  { agent, delegation, consent }: Standing,
): IdentityHeaders {
  const { principal } = credential;
  const caller = { agent_id: name, org: principal.org, delegation, person: consent?.person };
  return identityHeaders(caller, !isLocal(principal, agent));
}
