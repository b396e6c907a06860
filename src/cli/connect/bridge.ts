/** Carries messages between an MCP client on stdio and a guarded server. Every request gets an answer. */
import type { JSONRPCMessage, JSONRPCRequest, RequestId, Transport } from '@modelcontextprotocol/client';
import { systemClock } from '../../client/system-clock.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { atMost } from '../../core/time/clock.js';
import { failureOf, type StdioFailure } from './failures.js';
import { MirroredArguments } from './mirrored-arguments.js';
import { Remote, type RemoteOptions, statelessVersionOf } from './remote.js';

export interface BridgeOptions extends Omit<RemoteOptions, 'onMessage'> {
  local: Transport;
  report(text: string): void;
}

export class Bridge {
  readonly #local: Transport;
  readonly #remote: Remote;
  readonly #report: (text: string) => void;
  readonly #mirrored = new MirroredArguments();
  readonly #pending = new Map<unknown, { isStateless: boolean; stop: AbortController }>();

  constructor({ local, report, ...remote }: BridgeOptions) {
    this.#local = local;
    this.#report = report;
    this.#remote = new Remote({ ...remote, onMessage: (message) => this.#deliver(message) });
  }

  /** Resolves when the client has gone, and its session is closed. */
  async run(): Promise<void> {
    const gone = new Promise<void>((resolve) => {
      this.#local.onclose = resolve;
    });
    this.#local.onmessage = (message) => this.#forward(message);
    this.#local.onerror = () => this.#report('The client sent a line that is too long, or is not JSON-RPC.');
    await this.#remote.start();
    await this.#local.start();
    await gone;
    this.#pending.clear();
    await atMost(systemClock, LIMITS.connectCloseMs, this.#remote.endSession());
    await this.#remote.close();
  }

  #forward(message: JSONRPCMessage): void {
    if ('method' in message && 'id' in message) {
      this.#request(message).catch((error) => this.#fail(message.id, failureOf(error)));
      return;
    }
    if ('method' in message && message.method === 'notifications/cancelled') {
      const request = this.#pending.get(message.params?.requestId);
      this.#pending.delete(message.params?.requestId);
      request?.stop.abort();
      // Without a session, closing the connection is the cancellation.
      if (!request || request.isStateless) return;
    }
    this.#remote.send(message).catch((error) => this.#report(failureOf(error).message));
  }

  async #request(request: JSONRPCRequest): Promise<void> {
    const { id, method, params } = request;
    const isStateless = statelessVersionOf(request) !== undefined;
    const stop = new AbortController();
    this.#pending.set(id, { isStateless, stop });
    if (this.#pending.size > LIMITS.connectRequests)
      throw new RegistryError('limit_reached', `${LIMITS.connectRequests} requests are already under way.`);
    const mirrors = isStateless && method === 'tools/call';
    await this.#remote.send(request, {
      requestSignal: stop.signal,
      headers: mirrors ? this.#mirrored.headersFor(params?.name, params?.arguments) : undefined,
      onRequestStreamEnd: () =>
        this.#fail(
          id,
          failureOf('The connection ended before the answer. The agent may have lost its right.'),
        ),
    });
  }

  #fail(id: RequestId, error: StdioFailure): void {
    if (!this.#pending.has(id)) return;
    this.#report(error.message);
    this.#deliver({ jsonrpc: '2.0', id, error });
  }

  #deliver(message: JSONRPCMessage): void {
    if (!('method' in message)) this.#pending.delete(message.id);
    if ('result' in message) this.#mirrored.learn(message.result.tools);
    // It fails only once the client has gone, and `run` sees that.
    this.#local.send(message).catch(() => undefined);
  }
}
