/** One session with a server of the 2025 revisions, and its streams. */
import { randomUUID } from 'node:crypto';
import type { JsonSpan } from '../../core/encoding/json-span.js';
import { hasCode } from '../../core/errors.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import { backoff, type Clock, sleep } from '../../core/time/clock.js';
import { type McpEndpoint, type StreamPosition, textsOf } from './endpoint.js';
import { isAnswer, keyOf } from './envelope.js';
import { HttpFailure, jsonIn, reasonOf } from './failures.js';

export interface SessionParts {
  endpoint: McpEndpoint;
  clock: Clock;
  /** Takes each message of the server's. Its stream waits for this. */
  deliver(text: string): Promise<void>;
  report(text: string): void;
}

/** A message of the client's, or a batch of them. */
export interface OutgoingLine {
  json: JsonSpan;
  signal: AbortSignal;
  /** Whether the client still waits for an answer to it. */
  isAwaited(): boolean;
}

/** How servers say that they offer no stream, or no longer know the session. */
const NO_STREAM = [400, 404, 405, 406];

export class McpSession {
  #id: string | undefined;
  #version: string | undefined;
  readonly #ending = new AbortController();

  constructor(private readonly parts: SessionParts) {}

  get hasId(): boolean {
    return this.#id !== undefined;
  }

  /** Sends the client's `initialize`, and takes the session's ID and revision from the reply. */
  async open(handshake: OutgoingLine, deliver = this.parts.deliver): Promise<void> {
    const response = await this.post(handshake);
    this.#id = response.headers.get('mcp-session-id') ?? undefined;
    await this.follow(response, handshake, (text) => {
      const version = jsonIn(text)?.get('result')?.get('protocolVersion')?.value;
      if (typeof version === 'string') this.#version ??= version;
      return deliver(text);
    });
  }

  /** Repeats a handshake that the client has already made, so the answer is not for the client. */
  async reopen(handshake: JsonSpan, signal: AbortSignal): Promise<void> {
    const own = this.#ownRequest((id) => handshake.with({ id }), signal);
    await this.open(own, own.deliver);
    if (this.#version === undefined) throw new Error('The server lost the session, and opened no new one.');
    const initialized = '{"jsonrpc":"2.0","method":"notifications/initialized"}';
    await (await this.parts.endpoint.post(initialized, this.#headers, signal)).body?.cancel();
  }

  async ping(signal: AbortSignal): Promise<void> {
    const own = this.#ownRequest((id) => `{"jsonrpc":"2.0","id":${id},"method":"ping"}`, signal);
    await this.follow(await this.post(own), own, own.deliver);
  }

  post({ json, signal }: OutgoingLine): Promise<Response> {
    return this.parts.endpoint.post(json.source, this.#headers, signal);
  }

  /** Reads a reply. A stream that ends before its answer is resumed if it has event IDs, and never sent again. */
  async follow(
    first: Response,
    { signal, isAwaited }: OutgoingLine,
    deliver = this.parts.deliver,
  ): Promise<void> {
    const position: StreamPosition = {};
    let response: Response | undefined = first;
    for (let failures = 0; ; response = undefined) {
      const mayResume = (): boolean => Boolean(position.lastEventId) && isAwaited() && !signal.aborted;
      try {
        response ??= await this.parts.endpoint.get(this.#headers, position, signal);
        failures = 0;
        for await (const text of textsOf(response, position)) await deliver(text);
        if (!mayResume()) return;
      } catch (error) {
        if (!isAwaited()) return;
        if (!mayResume() || !isPassing(error) || ++failures > LIMITS.connectResumptions) throw error;
      }
      await this.#pause(position, failures, signal);
    }
  }

  /** Keeps the stream open on which the server speaks unasked, until the session ends. */
  async listen(): Promise<void> {
    const { endpoint, deliver, report } = this.parts;
    const { signal } = this.#ending;
    const position: StreamPosition = {};
    for (let failures = 0; !signal.aborted; await this.#pause(position, failures, signal)) {
      try {
        const response = await endpoint.get(this.#headers, position, signal);
        for await (const text of textsOf(response, position)) {
          failures = 0;
          await deliver(text);
        }
      } catch (error) {
        if (signal.aborted || (error instanceof HttpFailure && NO_STREAM.includes(error.status))) return;
        if (failures++ === 0) report(`The server's own stream is interrupted. ${reasonOf(error)}`);
      }
    }
  }

  /** For a session that the server has lost. */
  abandon(): void {
    this.#ending.abort();
  }

  /** A server need not let a client end a session, and ends an idle one by itself. */
  async end(): Promise<void> {
    this.abandon();
    if (!this.hasId) return;
    const signal = AbortSignal.timeout(LIMITS.connectCloseMs);
    await this.parts.endpoint.delete(this.#headers, signal).catch(() => undefined);
  }

  get #headers(): Record<string, string> {
    return {
      ...(this.#id && { 'mcp-session-id': this.#id }),
      ...(this.#version && { 'mcp-protocol-version': this.#version }),
    };
  }

  #pause({ retryMs }: StreamPosition, failures: number, signal: AbortSignal): Promise<void> {
    const asked = failures === 0 ? retryMs : undefined;
    const ms = asked ?? backoff(failures, SECOND, LIMITS.connectPauseMs, Math.random);
    return sleep(this.parts.clock, Math.min(ms, LIMITS.connectPauseMs), signal);
  }

  /** A request of `connect`'s own. Whatever else comes on its stream is the client's. */
  #ownRequest(
    write: (id: string) => string,
    signal: AbortSignal,
  ): OutgoingLine & Pick<SessionParts, 'deliver'> {
    const id = `"agent-registry/${randomUUID()}"`;
    const answered = new AbortController();
    const deliver = async (text: string): Promise<void> => {
      const message = jsonIn(text);
      if (message && isAnswer(message) && keyOf(message.get('id')) === id) answered.abort();
      else await this.parts.deliver(text);
    };
    return {
      json: jsonIn(write(id)) as JsonSpan,
      signal: AbortSignal.any([signal, answered.signal]),
      isAwaited: () => !answered.signal.aborted,
      deliver,
    };
  }
}

function isPassing(error: unknown): boolean {
  return error instanceof HttpFailure ? error.status >= 500 : hasCode(error, 'unreachable');
}
