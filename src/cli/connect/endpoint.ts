/** An MCP server's endpoint of Streamable HTTP. It is not the SDK's transport, which parses messages and writes them anew. */
import { createParser } from 'eventsource-parser';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { PatientInit } from '../../network/fetch.js';
import { HttpFailure } from './failures.js';

export type EndpointFetch = (url: URL, init: PatientInit) => Promise<Response>;

/** What a stream has said about resuming it. */
export interface StreamPosition {
  lastEventId?: string;
  retryMs?: number;
}

const TOO_LARGE = new RegistryError(
  'body_too_large',
  `The server sent a message of over ${LIMITS.connectMessageBytes / 2 ** 20} MiB.`,
);

export class McpEndpoint {
  constructor(
    private readonly url: URL,
    private readonly fetch: EndpointFetch,
  ) {}

  post(body: string, headers: Record<string, string>, signal: AbortSignal): Promise<Response> {
    const types = { 'content-type': 'application/json', accept: 'application/json, text/event-stream' };
    return this.#request({ method: 'POST', body, headers: { ...headers, ...types }, signal });
  }

  get(
    headers: Record<string, string>,
    { lastEventId }: StreamPosition,
    signal: AbortSignal,
  ): Promise<Response> {
    const own = { accept: 'text/event-stream', ...(lastEventId && { 'last-event-id': lastEventId }) };
    return this.#request({ method: 'GET', headers: { ...headers, ...own }, signal });
  }

  async delete(headers: Record<string, string>, signal: AbortSignal): Promise<void> {
    await (await this.#request({ method: 'DELETE', headers, signal })).body?.cancel();
  }

  /** Throws an `HttpFailure` for any status but a success. */
  async #request(init: RequestInit, url = this.url, redirects = 0): Promise<Response> {
    const response = await this.fetch(url, {
      ...init,
      redirect: 'manual',
      silenceMs: LIMITS.connectSilenceMs,
    });
    if (response.ok) return response;
    const { status, headers } = response;
    const body = await wholeTextOf(response).catch(() => '');
    const location = (status === 307 || status === 308) && headers.get('location');
    const next = location ? new URL(location, url) : undefined;
    // The token must not leave the origin that the user named.
    if (next?.origin === url.origin && redirects < LIMITS.connectRedirects)
      return this.#request(init, next, redirects + 1);
    throw new HttpFailure(status, body);
  }
}

/** The text of each message of a reply. It throws `unreachable` only if the connection breaks. */
export async function* textsOf(response: Response, position: StreamPosition = {}): AsyncGenerator<string> {
  if (!/^text\/event-stream\b/i.test(response.headers.get('content-type') ?? '')) {
    const text = await wholeTextOf(response);
    if (text.trim() !== '') yield text;
    return;
  }
  const texts: string[] = [];
  const parser = createParser({
    maxBufferSize: LIMITS.connectMessageBytes,
    onEvent({ id, event = 'message', data }) {
      position.lastEventId = id ?? position.lastEventId;
      if (event === 'message' && data !== '') texts.push(data);
    },
    onRetry(ms) {
      position.retryMs = ms;
    },
    onError({ type }) {
      if (type === 'max-buffer-size-exceeded') throw TOO_LARGE;
    },
  });
  for await (const piece of piecesOf(response)) {
    parser.feed(piece);
    yield* texts.splice(0);
  }
}

async function wholeTextOf(response: Response): Promise<string> {
  let text = '';
  for await (const piece of piecesOf(response)) {
    text += piece;
    if (text.length > LIMITS.connectMessageBytes) throw TOO_LARGE;
  }
  return text;
}

async function* piecesOf({ body }: Response): AsyncGenerator<string> {
  try {
    yield* body?.pipeThrough(new TextDecoderStream('utf-8', { fatal: true })) ?? [];
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code === 'ERR_ENCODING_INVALID_ENCODED_DATA')
      throw new RegistryError('invalid_request', 'The server sent a message that is not UTF-8.');
    const why = messageOf((cause as Error).cause ?? cause);
    throw new RegistryError(
      'unreachable',
      `The connection broke before the answer (${why}). The call may have run.`,
    );
  }
}
