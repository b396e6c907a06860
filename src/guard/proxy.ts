/** Takes one request through its steps: read the head, authenticate, plan, decide, commit, and send it on. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Decision, type Refused, restsOnTerms, type Want } from '../core/access/decision.js';
import { RegistryError, tried } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Clock } from '../core/time/clock.js';
import { readTrace } from '../core/trace.js';
import type { Door } from '../enforce/door.js';
import type { ServiceRecorder } from '../enforce/record/recorder.js';
import { endOf } from '../enforce/response-end.js';
import type { Visit } from '../enforce/visit.js';
import type { Account } from './account.js';
import { knownError, mayAnswerInProtocol, sendJson, sendPublicly, sendRefusal } from './answers.js';
import { bodyTooLarge, limitBody, readBody } from './body.js';
import { type Budget, GAVE_WAY } from './budget.js';
import { ProxiedCall } from './call.js';
import type { DecisionLog } from './decision-log.js';
import { type Head, readHead } from './head.js';
import { CANCELLED, type HeldCalls, Hold } from './held-calls.js';
import { eventOf } from './messages.js';
import { identityOf, type OpenCalls } from './open-calls.js';
import { judgeOrigin, ORIGIN_REFUSED, sendPreflight } from './origins.js';
import { PATH_NOT_PLAIN } from './paths.js';
import type { Protocol } from './protocol.js';
import type { Resource } from './resource.js';
import type { Serve } from './server.js';
import type { Turn } from './turns.js';

export interface ProxyParts {
  door: Door;
  protocol: Protocol;
  resource: Resource;
  calls: OpenCalls;
  held: HeldCalls;
  budget: Budget;
  decisions: DecisionLog;
  recorder: ServiceRecorder;
  clock: Clock;
  forAgent: string | undefined;
  /** The origins whose web pages may call. With none, origins are left to the upstream. */
  origins: string[] | undefined;
  maxBody: number | undefined;
}

/** All callers that cannot act share one caller's room. No agent has this ID. */
const CANNOT_ACT = '';

export function createProxy(parts: ProxyParts): Serve {
  return (request, response, upgrade) => new Exchange(parts, request, response, upgrade).serve();
}

/** One request, until it is refused or becomes an open call. */
class Exchange {
  #head: Head | undefined;
  #visit: Visit | undefined;
  #account: Account | undefined;
  #turn: Turn | undefined;
  #body: Buffer | undefined;
  #hold: Hold | undefined;
  #call: ProxiedCall | undefined;
  #isGone = false;

  constructor(
    private readonly parts: ProxyParts,
    private readonly request: IncomingMessage,
    private readonly response: ServerResponse,
    private readonly upgrade: boolean,
  ) {
    response.on('close', () => {
      this.#isGone = true;
      this.#hold?.end(CANCELLED);
      this.#visit?.trail.end(this.#call?.end ?? endOf(response));
      this.#account?.close();
      if (this.#turn) parts.calls.turns.end(this.#turn, false);
      if (this.#call) parts.calls.end(this.#call);
      if (!request.complete) discardRest(request, parts.clock);
    });
  }

  async serve(): Promise<void> {
    const { door, resource, protocol, recorder, forAgent, origins } = this.parts;
    try {
      const origin = origins && judgeOrigin(origins, this.request, this.response);
      if (origin === 'preflight') return sendPreflight(this.request, this.response);
      const head = readHead(this.request);
      this.#head = head;
      if (!head.isPlain && !protocol.takesOddPath?.(head)) throw PATH_NOT_PLAIN;
      const { method, target: path, authorization, dpop, delegation, trace } = head;
      const document = publicDocumentAt(head, this.parts);
      if (document) return await sendPublicly(this.response, method, document);
      if (origin === 'refused') throw ORIGIN_REFUSED;
      // The upstream knows nothing of the listed origins, and its own check would refuse them.
      if (origin) delete head.headers.origin;

      const presented = { authorization, dpop, delegation, audience: resource.url, method, path, trace };
      this.#visit = await door.authenticate(presented, recorder, forAgent);
      if (this.#isGone) this.#visit.trail.end(endOf(this.response));
      await this.#admit(head, this.#visit);
    } catch (thrown) {
      await this.#fail(thrown);
    }
  }

  async #admit(head: Head, visit: Visit): Promise<void> {
    const { protocol, calls, budget, clock, maxBody } = this.parts;
    // Before the body is read, so that a revoked agent cannot make the guard hold one.
    const standing = await visit.requireStanding();
    if (this.#isGone) return;
    const account = budget.open(visit.id);
    this.#account = account;
    const turn = calls.turns.take(visit.id);
    this.#turn = turn;
    if (turn.ready) await turn.ready;
    if (this.#isGone) return;

    if (maxBody !== undefined && (head.bodyBytes ?? 0) > maxBody) throw bodyTooLarge(maxBody);
    const reading = judgesBody(protocol, head, this.upgrade)
      ? readBody(this.request, head, account, clock, maxBody)
      : undefined;
    const body = reading instanceof Promise ? await reading : reading;
    this.#body = body;
    if (calls.upstream.requireSafe) await calls.upstream.requireSafe();
    if (protocol.prepare) await protocol.prepare();
    const { method, path, isPlain, target, query, headers } = head;
    const identity = identityOf(visit, standing);
    const ofCaller = { callerId: visit.id, identity, tasks: calls.tasksOf(visit, identity, head) };
    const plan = await protocol.plan({ method, path, isPlain, target, query, headers, body, ...ofCaller });
    const preparing = plan.prepare?.(standing, calls.askingAs(visit, identity, head));
    if (preparing) await preparing;

    const decided = await visit.decide(plan.wants());
    if (this.#isGone && !decided.refusal) return;
    if (plan.holdable && restsOnTerms(decided)) {
      // A held call loads nothing, so it must not keep its caller's other calls waiting.
      const hold = new Hold(this.parts.held, visit, plan, this.response, () => calls.turns.end(turn, false));
      this.#hold = hold;
      account.onDrop = (reason) => hold.end(reason);
    }
    const decision = await this.#commit(visit, decided, plan.wants);
    if (decision.refusal) return this.#refuse(decision);
    if (this.#isGone) return;
    if (account.isClosed) throw GAVE_WAY;
    const stream = this.#hold?.stream;
    const answerFor =
      stream?.answer ?? (protocol.answerRefusal && ((refusal: RegistryError) => this.#answerFor(refusal)));
    const call = new ProxiedCall(
      calls,
      head,
      this.response,
      visit,
      plan,
      decision,
      account,
      answerFor,
      stream,
    );
    this.#call = call;
    call.onAnswer = () => calls.turns.end(turn, true);
    calls.start(call, this.request, plan.body ?? body, this.upgrade);
    if (maxBody !== undefined && body === undefined && head.bodyBytes === undefined)
      limitBody(this.request, maxBody, () => call.isStopped || calls.onFailure(call, bodyTooLarge(maxBody)));
  }

  async #commit(visit: Visit, decided: Decision, wants?: () => Want[]): Promise<Decision> {
    const decision = await visit.commit(decided, wants, this.#hold);
    const verdict = decision.refusal ? 'refused' : 'allowed';
    this.parts.decisions.write(verdict, this.#head as Head, decision);
    return decision;
  }

  async #fail(thrown: unknown): Promise<void> {
    const { calls, decisions, protocol } = this.parts;
    if (this.#call) return calls.onFailure(this.#call, thrown);
    const [visit, refusal] = [this.#visit, knownError(thrown)];
    const head = this.#head ?? { trace: readTrace(this.request.headers) };
    if (refusal !== thrown) decisions.failed(visit?.name, thrown, head.trace);
    if (visit) {
      const body = this.#body ?? (await this.#readRefused(refusal).catch(() => undefined));
      this.#body = body;
      const wants = body && tried(() => protocol.wantsIn?.(body));
      await this.#commit(visit, visit.refusing(wants ?? [], refusal));
    } else decisions.writeStranger(head, refusal);
    this.#refuse({ refusal, rulings: [] });
  }

  /**
   * A small body is read even from a caller that cannot act. It is waited for only to answer in the protocol, which
   * needs the request's ID. One that is here already also tells the record what was asked for.
   */
  async #readRefused(refusal: RegistryError): Promise<Buffer | undefined> {
    const { protocol, budget, clock } = this.parts;
    const head = this.#head as Head;
    const isSmall = head.bodyBytes !== undefined && head.bodyBytes <= LIMITS.guardRefusedBodyBytes;
    const isNeeded = protocol.answerRefusal && mayAnswerInProtocol(refusal);
    const isHere = protocol.wantsIn && this.request.readableLength === head.bodyBytes;
    if (this.#account || this.#isGone || !isSmall || !(isNeeded || isHere)) return undefined;
    this.#account = budget.open(CANNOT_ACT);
    return readBody(this.request, head, this.#account, clock);
  }

  #refuse({ refusal, rulings }: Pick<Refused, 'refusal' | 'rulings'>): void {
    const { response } = this;
    const stream = this.#hold?.stream;
    // A cancelled request gets no answer.
    if (refusal === CANCELLED) return void (stream ? response : response.writeHead(202)).end();
    if (stream) return void response.end(eventOf(stream.answer(refusal) ?? ''));
    if (response.headersSent) return void response.destroy();
    const answer = this.#answerFor(refusal, rulings);
    if (answer === undefined) sendRefusal(response, refusal, this.parts.resource, this.#head);
    else sendJson(response, 200, answer);
  }

  #answerFor(refusal: RegistryError, rulings: Refused['rulings'] = []): string | undefined {
    const { answerRefusal } = this.parts.protocol;
    if (!answerRefusal || !this.#body || !mayAnswerInProtocol(refusal)) return undefined;
    // On a 403 a client gets a new token, and its call then passes.
    if (rulings.length > 0 && this.#visit?.lacksOnlyScope(rulings.map(({ want }) => want))) return undefined;
    return answerRefusal(this.#body, (index) => {
      const ruling = rulings[index];
      return ruling ? (ruling.refusal ?? refusedWithOthers(refusal)) : refusal;
    });
  }
}

function refusedWithOthers({ code, message }: RegistryError): RegistryError {
  return new RegistryError(
    code,
    `This was not run, because another message of its batch was refused. ${message}`,
  );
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
