/** A client of an OpenAI-style `/v1/embeddings` service, such as Ollama's or vLLM's. */
import { hasCode, RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import type { Outbound, OutboundReply } from '../core/ports/outbound.js';
import { type Clock, untilAborted, withDeadline } from '../core/time/clock.js';
import { parseRetryAfter } from '../core/time/retry-after.js';
import { type Vector, vectorOf } from './vector.js';

export interface EmbeddingService {
  url: string;
  model: string;
  key: string | undefined;
}

/** What services answer to a text that is longer than their model reads. */
const TOO_LONG = new Set([400, 413, 422]);
const SHORT_TEXT = 200;

/** Takes the service's root, its `/v1`, or the route itself. */
export function parseEmbeddingsUrl(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new RegistryError(
      'invalid_config',
      'The address for embeddings must be like http://127.0.0.1:11434/v1/embeddings, with no password in it.',
    );
  }
  const path = url.pathname.replace(/\/$/, '') || '/v1';
  url.pathname = path.endsWith('/embeddings') ? path : `${path}/embeddings`;
  return url.href;
}

export class Embeddings {
  #underWay = 0;
  #hasPatientCall = false;
  #pausedUntil = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly service: EmbeddingService,
    private readonly outbound: Outbound,
    private readonly clock: Clock,
  ) {}

  /** What is left of the pause that the service has asked for. No call is made meanwhile. */
  get pauseMs(): number {
    return Math.max(0, this.#pausedUntil - this.clock.monotonic());
  }

  /** Vectors can be compared only within one space. */
  spaceOf({ length }: Vector): string {
    return `${this.service.model} ${length}`;
  }

  /** At most `embeddingBatch` texts. One that the service refuses as too long is cut until it fits. */
  async embed(texts: readonly string[], signal: AbortSignal): Promise<Vector[]> {
    try {
      return await this.#ask(texts, signal);
    } catch (error) {
      if (!hasCode(error, 'unavailable') || !TOO_LONG.has(error.extra.status as number)) throw error;
      const [first = ''] = texts;
      if (texts.length === 1 && first.length <= SHORT_TEXT) throw error;
      const vectors: Vector[] = [];
      for (const text of texts.length === 1 ? [first.slice(0, first.length >> 1)] : texts)
        vectors.push(...(await this.embed([text], signal)));
      return vectors;
    }
  }

  async #ask(texts: readonly string[], signal: AbortSignal): Promise<Vector[]> {
    const { pauseMs } = this;
    if (pauseMs > 0) throw failed(`has asked for a pause, which ends in ${Math.ceil(pauseMs / SECOND)} s`);
    if (this.#underWay >= LIMITS.embeddingCalls) throw failed('has too many calls from this node under way');
    signal.throwIfAborted();
    const reply = this.#hasPatientCall ? this.#send(texts, signal) : this.#sendPatiently(texts);
    const { status, body } = await untilAborted(signal, reply).catch((error) => {
      throw signal.aborted ? failed('did not answer in time. It may be loading its model') : error;
    });
    // The body is not passed on: some services repeat the key in it.
    if (status === 429) throw failed('answered 429: it has had too many calls', status);
    if (status !== 200)
      throw failed(`answered ${status}. Check its address, the model's name and the key`, status);
    const vectors = vectorsIn(body);
    if (vectors?.length !== texts.length) throw failed('did not answer with one vector for each text');
    return vectors;
  }

  /**
   * Ollama stops loading a model when the call that asked for it is closed. So one call at a time stays open
   * after its caller has stopped waiting. Closing `outbound` ends it.
   */
  #sendPatiently(texts: readonly string[]): Promise<OutboundReply> {
    this.#hasPatientCall = true;
    return withDeadline(this.clock, LIMITS.embeddingLoadMs, undefined, (signal) =>
      this.#send(texts, signal),
    ).finally(() => {
      this.#hasPatientCall = false;
    });
  }

  async #send(texts: readonly string[], signal: AbortSignal): Promise<OutboundReply> {
    const { url, model, key } = this.service;
    this.#underWay += 1;
    // A cut can leave half a character, which is not text to a strict service.
    const input = texts.map((text) => Buffer.from(text).toString());
    const reply = await this.outbound
      .send({
        method: 'POST',
        url,
        headers: { 'content-type': 'application/json', ...(key && { authorization: `Bearer ${key}` }) },
        body: JSON.stringify({ model, input, encoding_format: 'float' }),
        maxBytes: LIMITS.embeddingReplyBytes,
        publicOnly: false,
        signal,
      })
      .finally(() => {
        this.#underWay -= 1;
      });
    if (reply.status !== 200 && reply.retryAfter) {
      const ms = Math.min(parseRetryAfter(reply.retryAfter, this.clock.now()), LIMITS.embeddingRetryAfterMs);
      this.#pausedUntil = Math.max(this.#pausedUntil, this.clock.monotonic() + ms);
    }
    return reply;
  }
}

function vectorsIn(body: Uint8Array): Vector[] | undefined {
  try {
    const data: { index?: number; embedding: number[] }[] = JSON.parse(Buffer.from(body).toString()).data;
    const lists = data.sort((a, b) => (a.index ?? 0) - (b.index ?? 0)).map(({ embedding }) => embedding);
    const length = lists[0]?.length ?? 0;
    const isSound = (list: number[]): boolean => list.length === length && list.every(Number.isFinite);
    return length > 0 && length <= LIMITS.embeddingDimensions && lists.every(isSound)
      ? lists.map(vectorOf)
      : undefined;
  } catch {
    return undefined;
  }
}

function failed(what: string, status?: number): RegistryError {
  return new RegistryError('unavailable', `The embedding service ${what}.`, { status });
}
