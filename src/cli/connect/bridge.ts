/** Carries messages between an MCP client on stdio and a guarded server, as they are written. Every request gets an answer. */
import { addAbortSignal, type Readable, type Writable } from 'node:stream';
import { JsonSpan } from '../../core/encoding/json-span.js';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { atMost, type Clock, untilAborted } from '../../core/time/clock.js';
import { readClientLines } from './client-lines.js';
import { type EndpointFetch, McpEndpoint } from './endpoint.js';
import { isAnswer, isRequest, keyOf, messagesIn, methodOf, statelessVersionOf } from './envelope.js';
import { answerFor, jsonIn, reasonOf } from './failures.js';
import { Remote } from './remote.js';

export interface BridgeOptions {
  url: URL;
  fetch: EndpointFetch;
  input: Readable;
  output: Writable;
  clock: Clock;
  report(text: string): void;
}

/** A line of the client's, from when it is read until the server's reply has ended. */
interface Transfer {
  json: JsonSpan;
  /** Its requests that have no answer yet, by the keys of their IDs. */
  awaited: Map<string, JsonSpan>;
  stop: AbortController;
  cancelTimer?: () => void;
}

const UNANSWERED = new RegistryError(
  'unreachable',
  'The reply ended without an answer. The call may have run.',
);
const CLOSING = new RegistryError('unavailable', 'connect ended before the answer. The call may have run.');

export class Bridge {
  readonly #remote: Remote;
  readonly #transfers = new Map<Transfer, Promise<void>>();
  /** By the key of a request's ID, since a session's answer may come on any of its streams. */
  readonly #awaiting = new Map<string, Transfer>();
  #heldLength = 0;

  constructor(private readonly options: BridgeOptions) {
    const { url, fetch, clock, report } = options;
    const endpoint = new McpEndpoint(url, fetch);
    this.#remote = new Remote({ endpoint, clock, report, deliver: (text) => this.#deliver(text) });
  }

  /** Resolves when the input has ended or `signal` has aborted, all is answered, and the session is closed. */
  async run(signal: AbortSignal): Promise<void> {
    const { input, clock } = this.options;
    try {
      for await (const line of readClientLines(addAbortSignal(signal, input), LIMITS.connectMessageBytes)) {
        if (line.fault) await this.#turnAway(line.json, line.fault);
        else await this.#forward(line.json);
      }
      // A script may close its end as soon as it has written. A subscription would never finish.
      const finishing = [...this.#transfers].flatMap(([{ json }, done]) =>
        methodOf(json) === 'subscriptions/listen' ? [] : [done],
      );
      await atMost(clock, LIMITS.connectDrainMs, untilAborted(signal, Promise.all(finishing)));
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      await Promise.all([...this.#transfers.keys()].map((transfer) => this.#fail(transfer, CLOSING)));
      await this.#remote.close();
    }
  }

  async #forward(json: JsonSpan): Promise<void> {
    if (methodOf(json) === 'notifications/cancelled') return this.#cancel(json);
    const requests = messagesIn(json).filter(isRequest);
    const awaited = new Map(requests.map((request) => [keyOf(request.get('id')), request]));
    const fault = this.#whyNot(json, awaited);
    return fault ? this.#turnAway(json, fault) : this.#start(json, awaited);
  }

  #whyNot({ source }: JsonSpan, awaited: Transfer['awaited']): RegistryError | undefined {
    if ([...awaited.keys()].some((key) => this.#awaiting.has(key)))
      return new RegistryError('invalid_request', 'A request with this ID is already under way.');
    // The requests under way may be waiting for the client's answers, so those have room of their own.
    const share = awaited.size > 0 ? 1 : 2;
    const isFull =
      this.#transfers.size >= share * LIMITS.connectRequests ||
      this.#heldLength + source.length > share * LIMITS.connectHeldBytes;
    return isFull ? new RegistryError('limit_reached', 'Too much is already under way.') : undefined;
  }

  #start(json: JsonSpan, awaited: Transfer['awaited'] = new Map()): void {
    const transfer: Transfer = { json, awaited, stop: new AbortController() };
    for (const key of awaited.keys()) this.#awaiting.set(key, transfer);
    const hasRequests = awaited.size > 0;
    const { signal } = transfer.stop;
    const carry = async (): Promise<void> => {
      try {
        await this.#remote.send({ json, signal, isAwaited: () => awaited.size > 0 });
        if (awaited.size > 0) throw UNANSWERED;
      } catch (error) {
        if (hasRequests) await this.#fail(transfer, error);
        else if (!signal.aborted) this.options.report(`A message was not carried. ${reasonOf(error)}`);
      }
      transfer.cancelTimer?.();
      this.#transfers.delete(transfer);
      this.#heldLength -= json.source.length;
    };
    this.#heldLength += json.source.length;
    this.#transfers.set(transfer, Promise.resolve().then(carry));
  }

  #cancel(notification: JsonSpan): void {
    const transfer = this.#settle(keyOf(notification.get('params')?.get('requestId')));
    if (!transfer) return;
    if (transfer.awaited.size === 0) transfer.stop.abort();
    // Without a session, closing the connection is the cancellation.
    if (statelessVersionOf(transfer.json) === undefined) this.#start(notification);
  }

  #settle(key: string): Transfer | undefined {
    const transfer = this.#awaiting.get(key);
    this.#awaiting.delete(key);
    transfer?.awaited.delete(key);
    return transfer;
  }

  async #fail({ json, awaited, stop }: Transfer, error: unknown): Promise<void> {
    const requests = [...awaited.values()];
    for (const key of [...awaited.keys()]) this.#settle(key);
    stop.abort();
    if (requests.length === 0) return;
    this.options.report(reasonOf(error));
    await this.#answer(json, requests, error);
  }

  /** Whoever waits because of a line that cannot be carried is told: the client, or for an answer, the server. */
  async #turnAway(json: JsonSpan | undefined, fault: RegistryError): Promise<void> {
    this.options.report(reasonOf(fault));
    if (!json) return this.#write(answerFor(undefined, fault));
    if (isAnswer(json) && fault.code !== 'limit_reached')
      return this.#forward(JsonSpan.parse(answerFor(json, fault)));
    await this.#answer(json, messagesIn(json).filter(isRequest), fault);
  }

  async #answer(line: JsonSpan, requests: JsonSpan[], error: unknown): Promise<void> {
    const answers = requests.map((request) => answerFor(request, error)).join();
    if (answers !== '') await this.#write(Array.isArray(line.value) ? `[${answers}]` : answers);
  }

  async #deliver(text: string): Promise<void> {
    const json = jsonIn(text);
    if (typeof json?.value !== 'object')
      return this.options.report(`The server sent what is not JSON-RPC: ${quote(text, 200)}`);
    for (const answer of messagesIn(json).filter(isAnswer)) {
      const transfer = this.#settle(keyOf(answer.get('id')));
      // A server may keep a stream open after its last answer.
      if (transfer?.awaited.size === 0)
        transfer.cancelTimer = this.options.clock.after(LIMITS.connectCloseMs, () => transfer.stop.abort());
      this.#remote.headers.learn(answer);
    }
    await this.#write(json.source);
  }

  /** In JSON a line break is only ever white space, and on stdio it would end the message. */
  #write(json: string): Promise<void> {
    const line = `${json.replace(/[\r\n]/g, ' ')}\n`;
    return new Promise((resolve) => this.options.output.write(line, () => resolve()));
  }
}
