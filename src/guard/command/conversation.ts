/** All that passes between one caller and one process, from the wait for room to the process's exit. */
import type { Want } from '../../core/access/decision.js';
import { isObject } from '../../core/encoding/json.js';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { Visit } from '../../enforce/visit.js';
import { answerTo } from '../mcp/refusals.js';
import { RightWatch } from '../right-watch.js';
import type { CallerVariables } from './environment.js';
import { CommandProcess, type Launch } from './process.js';
import { CommandReply } from './reply.js';
import { at, type PendingRequest, PendingRequests, replacing, valueAt } from './requests.js';
import { LIST_ROOTS, ROOTS_CHANGED } from './roots.js';

/** It outlives its process, since few clients open a session again when they are told that theirs is lost. */
export interface CommandSession {
  callerId: string;
  /** The `initialize` that opened it, once a process has accepted that. */
  handshake?: string;
  /** Its GET streams. */
  listeners: Set<CommandReply>;
}

export interface ConversationParts extends Launch {
  /** What a caller must hold to have a process at all. */
  wants(): readonly Want[];
}

const CANCELLED = 'notifications/cancelled';
const CANCELLED_ID = ['params', 'requestId'];
const INITIALIZED = '{"jsonrpc":"2.0","method":"notifications/initialized"}';
const UNKNOWN_METHOD = '"error":{"code":-32601,"message":"The client does not offer this."}';

export class Conversation {
  /** Whether it takes no more messages. Its process may still be exiting. */
  isOver = false;
  usedAt: number;
  readonly #requests = new PendingRequests();
  readonly #rightWatch: RightWatch;
  /** The IDs of the server's requests that the client was given. An answer to any other is dropped. */
  readonly #asked = new Set<unknown>();
  readonly #behind = new Set<CommandReply>();
  /** The server's messages that wait for a stream. */
  readonly #unsent: string[] = [];
  /** The client's messages that wait for the process to be ready. */
  #waiting: { texts: string[]; bytes: number } | undefined = { texts: [], bytes: 0 };
  #process: CommandProcess | undefined;

  /** `onGone` is called once no process is left of it. */
  constructor(
    private readonly parts: ConversationParts,
    readonly callerId: string,
    private readonly variables: CallerVariables,
    readonly session: CommandSession | undefined,
    private readonly onGone: () => void,
  ) {
    this.usedAt = parts.clock.monotonic();
    this.#rightWatch = new RightWatch(parts.wants, (reason) => this.kill(reason));
  }

  get isBusy(): boolean {
    return this.#requests.size > 0;
  }

  get isListenedTo(): boolean {
    return Boolean(this.session?.listeners.size);
  }

  start(): void {
    try {
      this.#process = new CommandProcess(this.parts, this.variables, {
        onLine: (line) => this.#read(line),
        onExit: (what) => this.#gone(failure(what)),
      });
    } catch (error) {
      this.parts.logger.error({ problem: messageOf(error) }, 'the command could not be started');
      return void this.#gone(failure('could not be started'));
    }
    if (this.session?.handshake === undefined) return void this.#ready();
    const unheard = new CommandReply({}, false);
    const handshake = JsonSpan.parse(this.session.handshake);
    this.#process.write(this.#requests.add(handshake, unheard, this.parts.clock.monotonic()));
  }

  post(messages: JsonSpan[], reply: CommandReply, visit: Visit): void {
    this.usedAt = this.parts.clock.monotonic();
    const requests = messages.filter(isRequest);
    reply.expect(requests.length);
    if ((this.#waiting?.bytes ?? 0) + (this.#process?.unreadBytes ?? 0) > LIMITS.commandUnreadBytes)
      return void turnAway(requests, reply, failure('has yet to read what it was sent. Try again'));
    for (const message of messages) {
      if (isRequest(message)) this.#write(this.#requests.add(message, reply, this.usedAt));
      else this.#tell(message);
    }
    if (requests.length === 0) return void reply.whole(202);
    const release = this.#rightWatch.add(visit);
    reply.onClose = () => {
      this.usedAt = this.parts.clock.monotonic();
      release();
      // No stream can be resumed, so nobody could get the answer.
      if (reply.aborted) for (const left of this.#requests.all) if (left.reply === reply) this.#cancel(left);
    };
    this.sendUnsent();
  }

  /** Call it when the client opens a stream. */
  sendUnsent(): void {
    const stream = this.#unsent.length > 0 && this.#anyStream();
    if (stream) for (const text of this.#unsent.splice(0)) this.#send(stream, text);
  }

  /** Keeps open replies alive, and gives up on a process that does not answer its first request. */
  tick(now: number): void {
    for (const request of this.#requests.all) {
      request.reply.keepAlive(now);
      const waited = now - request.sentAt;
      if (request.method === 'initialize' && waited >= LIMITS.commandStartMs) {
        this.parts.logger.error({ agent: this.variables.AGENT_ID }, 'the command did not answer initialize');
        this.kill(failure('did not answer initialize, and was stopped'));
      }
      // An older server may ignore the probe. On an error, the client opens a session.
      else if (request.method === 'server/discover' && waited >= LIMITS.commandProbeMs)
        this.#fail(request, failure('did not answer server/discover'));
    }
  }

  review(): void {
    this.#rightWatch.review();
  }

  /** Lets the process exit by itself first. */
  end(reason = failure('was stopped')): void {
    this.#failAll(reason);
    if (this.#process) this.#process.end();
    else this.#gone(reason);
  }

  kill(reason: RegistryError): void {
    this.#process?.kill();
    this.end(reason);
  }

  #gone(reason: RegistryError): void {
    this.#failAll(reason);
    this.#rightWatch.close();
    this.onGone();
  }

  #failAll(reason: RegistryError): void {
    this.isOver = true;
    for (const request of this.#requests.all) this.#fail(request, reason);
  }

  #fail(request: PendingRequest, reason: RegistryError): void {
    this.#requests.giveUp(request);
    request.reply.answer(answerTo(request.message, reason));
  }

  #ready(first: string[] = []): void {
    const texts = [...first, ...(this.#waiting?.texts ?? [])];
    this.#waiting = undefined;
    for (const text of texts) this.#write(text);
  }

  #write(text: string): void {
    if (!this.#waiting) return void this.#process?.write(text);
    this.#waiting.texts.push(text);
    this.#waiting.bytes += text.length;
  }

  /** For a notification of the client's, or its answer to the server. */
  #tell(message: JsonSpan): void {
    const method = valueAt(message, ['method']);
    if (method === CANCELLED) {
      // Without a session, the ID may be another client's. There, a client cancels by closing its stream.
      const id = this.session && at(message, CANCELLED_ID)?.source;
      const request = this.#requests.all.find((each) => each.message.get('id')?.source === id);
      if (request) this.#cancel(request, replacing(message, CANCELLED_ID, request.id));
    } else if (method === undefined ? this.#asked.delete(valueAt(message, ['id'])) : method !== ROOTS_CHANGED)
      this.#write(message.source);
  }

  #cancel(request: PendingRequest, notice = cancellationOf(request)): void {
    this.#requests.giveUp(request);
    request.reply.answer(undefined);
    // A request that is still waiting must never be sent, or it could run after its call was cut.
    if (this.#waiting) {
      const isOther = (text: string): boolean => {
        const sent = JsonSpan.parse(text);
        return !isRequest(sent) || valueAt(sent, ['id']) !== request.id.value;
      };
      this.#waiting.texts = this.#waiting.texts.filter(isOther);
    } else this.#write(notice);
    if (request.method === 'initialize' || (!this.#process && !this.isBusy)) this.end();
  }

  #read(line: string): void {
    if (this.isOver) return;
    const messages = messagesOn(line);
    if (messages.length === 0) this.#process?.log('stdout', line);
    for (const message of messages) {
      if (isRequest(message)) this.#onRequest(message);
      else if (valueAt(message, ['method']) !== undefined) this.#onNotification(message);
      else this.#onAnswer(message);
    }
  }

  #onAnswer(answer: JsonSpan): void {
    const [request, text] = this.#requests.settle(answer) ?? [];
    const isHandshake = this.session && request?.method === 'initialize';
    const isAccepted = valueAt(answer, ['result']) !== undefined;
    if (isHandshake && isAccepted) this.session.handshake = request.message.source;
    request?.reply.answer(text);
    if (isHandshake && !isAccepted) this.end(failure('refused to open the session again'));
    else if (isHandshake && this.#waiting) this.#ready([INITIALIZED]);
  }

  #onNotification(notice: JsonSpan): void {
    const [request, text = notice.source] = this.#requests.namedBy(notice) ?? [];
    if (request?.reply.takesEvents) this.#send(request.reply, text);
    // Without a session, one that names a request which has ended could be taken for another client's.
    else if (this.session || (!request && valueAt(notice, ['method']) === 'notifications/message'))
      this.#offer(text);
  }

  #onRequest(request: JsonSpan): void {
    const [id, method] = [request.get('id') as JsonSpan, valueAt(request, ['method'])];
    const mayAsk = this.session && method !== LIST_ROOTS && method !== 'ping';
    if (mayAsk && this.#offer(request.source)) {
      this.#asked.add(id.value);
      const [oldest] = this.#asked;
      if (this.#asked.size > LIMITS.commandQuestions) this.#asked.delete(oldest);
    } else if ((this.#process?.unreadBytes ?? 0) <= LIMITS.commandUnreadBytes)
      this.#process?.write(
        `{"jsonrpc":"2.0","id":${id.source},${method === 'ping' ? '"result":{}' : UNKNOWN_METHOD}}`,
      );
  }

  /** False if it had to be dropped. */
  #offer(text: string): boolean {
    const stream = this.#anyStream();
    if (stream) this.#send(stream, text);
    else if (this.session && this.#unsent.join('').length + text.length <= LIMITS.commandUnsentBytes)
      this.#unsent.push(text);
    else return false;
    return true;
  }

  /** Standard output does not say which call a message belongs to. The latest is the likeliest. */
  #anyStream(): CommandReply | undefined {
    const carrier = this.#requests.all.findLast(
      ({ method, reply }) =>
        reply.takesEvents && method !== 'initialize' && method !== 'subscriptions/listen',
    );
    return carrier?.reply ?? [...(this.session?.listeners ?? [])].at(-1);
  }

  /** A client that falls behind holds its own process up, so that nothing piles up in the guard. */
  #send(stream: CommandReply, text: string): void {
    stream.onFlow = () => {
      if (stream.paused) this.#behind.add(stream);
      else this.#behind.delete(stream);
      this.#process?.setPaused(this.#behind.size > 0);
    };
    stream.event(text);
    if (stream.paused) stream.onFlow();
  }
}

export function isRequest({ value }: JsonSpan): boolean {
  return isObject(value) && value.method !== undefined && value.id !== undefined;
}

export function failure(what: string): RegistryError {
  return new RegistryError('unreachable', `The server behind this guard ${what}.`);
}

function turnAway(requests: JsonSpan[], reply: CommandReply, reason: RegistryError): void {
  if (requests.length === 0) reply.whole(503);
  for (const request of requests) reply.answer(answerTo(request, reason));
}

function cancellationOf({ id }: PendingRequest): string {
  return `{"jsonrpc":"2.0","method":"${CANCELLED}","params":{"requestId":${id.source},"reason":"The call has ended."}}`;
}

/** None if the line is a banner, or a log's. */
function messagesOn(line: string): JsonSpan[] {
  try {
    const json = JsonSpan.parse(line);
    const all = Array.isArray(json.value) ? json.items : [json];
    return all.filter((message) => valueAt(message, ['jsonrpc']) === '2.0');
  } catch {
    return [];
  }
}
