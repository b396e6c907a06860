/** A guarded MCP server, spoken to one message at a time, in whichever revision each message is written. */
import {
  isJSONRPCRequest,
  type JSONRPCMessage,
  type JSONRPCRequest,
  PROTOCOL_VERSION_META_KEY,
  SdkHttpError,
  StreamableHTTPClientTransport,
} from '@modelcontextprotocol/client';
import { withoutChallenge } from './failures.js';

type SendOptions = Parameters<StreamableHTTPClientTransport['send']>[1];

export interface RemoteOptions {
  url: URL;
  fetch(url: string | URL, init?: RequestInit): Promise<Response>;
  onMessage(message: JSONRPCMessage): void;
}

const RENEWAL_ID = 'agent-registry/initialize';

/** The revision that a message names. Only those of the stateless revisions do. */
export function statelessVersionOf(message: JSONRPCMessage): string | undefined {
  const version = 'method' in message ? message.params?._meta?.[PROTOCOL_VERSION_META_KEY] : undefined;
  return typeof version === 'string' ? version : undefined;
}

export class Remote {
  /** Each revision has a transport, because a client may try both and their headers differ. */
  readonly #stateless: StreamableHTTPClientTransport;
  readonly #session: StreamableHTTPClientTransport;
  #handshake: JSONRPCRequest | undefined;
  /** The session's next message waits for this, so that it does not overtake the handshake. */
  #ready: Promise<unknown> = Promise.resolve();
  #renewal: { of: string; done: Promise<void> } | undefined;
  #onRenewed: (() => void) | undefined;

  constructor({ url, fetch, onMessage }: RemoteOptions) {
    const options: Pick<RemoteOptions, 'fetch'> = {
      fetch: (...call) => fetch(...call).then(withoutChallenge),
    };
    this.#stateless = new StreamableHTTPClientTransport(url, options);
    this.#session = new StreamableHTTPClientTransport(url, options);
    this.#stateless.onmessage = onMessage;
    this.#session.onmessage = (message) => {
      if ('result' in message && message.id === this.#handshake?.id)
        this.#session.setProtocolVersion(
          String(message.result.protocolVersion ?? this.#session.protocolVersion),
        );
      if ('id' in message && message.id === RENEWAL_ID) this.#onRenewed?.();
      else onMessage(message);
    };
  }

  async start(): Promise<void> {
    await Promise.all([this.#stateless.start(), this.#session.start()]);
  }

  async send(message: JSONRPCMessage, options?: SendOptions): Promise<void> {
    const version = statelessVersionOf(message);
    if (version !== undefined) {
      this.#stateless.setProtocolVersion(version);
      return this.#stateless.send(message, options);
    }
    if (isJSONRPCRequest(message) && message.method === 'initialize') this.#handshake = message;
    const sent = this.#ready.then(() => this.#sendInSession(message, options));
    if ('method' in message && /^(initialize|notifications\/initialized)$/.test(message.method))
      this.#ready = sent.catch(() => undefined);
    return sent;
  }

  endSession(): Promise<void> {
    return this.#session.terminateSession();
  }

  async close(): Promise<void> {
    await Promise.all([this.#stateless.close(), this.#session.close()]);
  }

  /** A client on stdio cannot know that its session expired. A 404 means that nothing ran, so a retry is safe. */
  async #sendInSession(message: JSONRPCMessage, options: SendOptions): Promise<void> {
    const session = this.#session.sessionId;
    try {
      await this.#session.send(message, options);
    } catch (error) {
      const hasExpired = error instanceof SdkHttpError && error.status === 404 && session !== undefined;
      if (!hasExpired || !this.#handshake || !isJSONRPCRequest(message)) throw error;
      if (this.#renewal?.of !== session) {
        this.#renewal = { of: session, done: this.#renew(this.#handshake) };
        this.#ready = this.#renewal.done.catch(() => (this.#renewal = undefined));
      }
      await this.#renewal.done;
      await this.#session.send(message, options);
    }
  }

  async #renew(handshake: JSONRPCRequest): Promise<void> {
    await new Promise<void>((resolve, reject) => {
      this.#onRenewed = resolve;
      this.#session.send({ ...handshake, id: RENEWAL_ID }, { onRequestStreamEnd: resolve }).catch(reject);
    });
    await this.#session.send({ jsonrpc: '2.0', method: 'notifications/initialized' });
  }
}
