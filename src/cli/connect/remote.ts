/** A guarded MCP server, spoken to in whichever revision each message is written. */
import type { JsonSpan } from '../../core/encoding/json-span.js';
import { LIMITS } from '../../core/limits.js';
import { withDeadline } from '../../core/time/clock.js';
import { textsOf } from './endpoint.js';
import { isAnswer, methodOf, statelessVersionOf } from './envelope.js';
import { HttpFailure } from './failures.js';
import { StatelessHeaders } from './headers.js';
import { McpSession, type OutgoingLine, type SessionParts } from './session.js';

export class Remote {
  readonly headers = new StatelessHeaders();
  readonly #closing = new AbortController();
  #session: McpSession;
  #handshake: JsonSpan | undefined;
  /** The session's next message waits for this, so that it does not overtake the handshake. */
  #ready: Promise<unknown> = Promise.resolve();
  /** Requests that find a session lost together open one new one. */
  readonly #recoveries = new WeakMap<McpSession, Promise<HttpFailure | undefined>>();

  constructor(private readonly parts: SessionParts) {
    this.#session = new McpSession(parts);
  }

  /** Resolves when the server's reply has been delivered. */
  send(outgoing: OutgoingLine): Promise<void> {
    const { json } = outgoing;
    const version = statelessVersionOf(json);
    if (version !== undefined) return this.#sendStateless(outgoing, version);
    // The server may be holding the handshake for this answer.
    if (isAnswer(json)) return this.#sendInSession(outgoing);
    const method = methodOf(json);
    const sent = this.#ready.then(async () => {
      if (method === 'initialize') return this.#open(outgoing);
      await this.#sendInSession(outgoing);
      if (method === 'notifications/initialized') void this.#session.listen();
    });
    if (method === 'initialize' || method === 'notifications/initialized')
      this.#ready = sent.catch(() => undefined);
    return sent;
  }

  close(): Promise<void> {
    this.#closing.abort();
    return this.#session.end();
  }

  async #sendStateless({ json, signal }: OutgoingLine, version: string): Promise<void> {
    const { endpoint, deliver } = this.parts;
    const response = await endpoint.post(json.source, this.headers.of(json, version), signal);
    for await (const text of textsOf(response)) await deliver(text);
  }

  #open(handshake: OutgoingLine): Promise<void> {
    void this.#session.end();
    this.#session = new McpSession(this.parts);
    this.#handshake = handshake.json;
    return this.#session.open(handshake);
  }

  /** A client on stdio cannot know that its session is lost. A request is sent again only if it cannot have run. */
  async #sendInSession(outgoing: OutgoingLine): Promise<void> {
    let session = this.#session;
    const response = await session.post(outgoing).catch(async (error) => {
      if (!mayMeanLost(error) || !session.hasId || !outgoing.isAwaited()) throw error;
      const loss = await this.#recoverOnce(session);
      // A 400 for any other reason may have come after the work, even if the session is lost as well.
      if (!loss || (error.status === 400 && error.message !== loss.message)) throw error;
      session = this.#session;
      return session.post(outgoing);
    });
    await session.follow(response, outgoing);
  }

  async #recoverOnce(session: McpSession): Promise<HttpFailure | undefined> {
    const recovery =
      this.#recoveries.get(session) ??
      withDeadline(this.parts.clock, LIMITS.requestMs, this.#closing.signal, (signal) =>
        this.#recover(session, signal),
      );
    this.#recoveries.set(session, recovery);
    try {
      return await recovery;
    } finally {
      if (this.#session === session) this.#recoveries.delete(session);
    }
  }

  /** If the server refuses even a ping in this session, it opens a new one, and gives that refusal. */
  async #recover(old: McpSession, signal: AbortSignal): Promise<HttpFailure | undefined> {
    const loss = await refusalOfPing(old, signal);
    if (!loss) return undefined;
    const session = new McpSession(this.parts);
    await session.reopen(this.#handshake as JsonSpan, signal);
    // A server that refuses every ping has said nothing about the old session.
    if (loss.status === 400 && (await refusalOfPing(session, signal))) {
      await session.end();
      return undefined;
    }
    old.abandon();
    this.#session = session;
    void session.listen();
    this.parts.report('The server lost the session. A new one is open, without the state of the old one.');
    return loss;
  }
}

/** MCP says 404, but many servers answer 400, as the SDK's examples do. */
function mayMeanLost(error: unknown): error is HttpFailure {
  return error instanceof HttpFailure && (error.status === 404 || error.status === 400);
}

function refusalOfPing(session: McpSession, signal: AbortSignal): Promise<HttpFailure | undefined> {
  return session.ping(signal).then(
    () => undefined,
    (error) => (mayMeanLost(error) ? error : undefined),
  );
}
