/**
 * Posts one batch, as OTLP/HTTP has it. The SDK only encodes. Its processors drop records when their queue is
 * full, and its exporters report a partial rejection as success, use no proxy, and cannot be cancelled.
 */
import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import { quote } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import type { Outbound, OutboundReply } from '../core/ports/outbound.js';
import { type Clock, withDeadline } from '../core/time/clock.js';
import { parseRetryAfter } from '../core/time/retry-after.js';
import type { OtlpEncoding } from './encoding.js';
import type { OtlpOptions } from './options.js';
import type { ExportedLog } from './source.js';

export interface CollectorRefusal {
  /** `too_large` and `too_slow` may not befall a smaller batch. */
  kind: 'too_large' | 'too_slow' | 'other';
  problem: string;
  retryAfterMs?: number;
}

export type CollectorAnswer = { kind: 'taken'; rejected: number; reason: string } | CollectorRefusal;

const HINTS: Readonly<Record<number, string>> = {
  401: ' Check the headers.',
  403: ' Check the headers.',
  404: ' Check the endpoint.',
  413: ' Raise its limit on the size of a request.',
  415: ' Check the protocol, and that this is not its port for gRPC.',
};

export class Collector {
  constructor(
    private readonly options: OtlpOptions,
    private readonly encoding: OtlpEncoding,
    private readonly outbound: Outbound,
    private readonly clock: Clock,
  ) {}

  async send(logs: ExportedLog[], stop: AbortSignal): Promise<CollectorAnswer> {
    const { url, timeoutMs = LIMITS.exportMs, gzip: compresses } = this.options;
    const encoded = this.encoding.encode(logs, this.clock.now());
    const body = compresses ? await promisify(gzip)(encoded) : encoded;
    const headers = {
      ...this.options.headers,
      'content-type': this.encoding.contentType,
      ...(compresses && { 'content-encoding': 'gzip' }),
    };
    const request = { url, headers, body, maxBytes: LIMITS.exportReplyBytes, publicOnly: false };
    return withDeadline(this.clock, timeoutMs, stop, (signal) =>
      this.outbound.send({ method: 'POST', ...request, signal }).then(
        (reply) => this.#read(reply),
        (error: Error) => ({ kind: signal.aborted ? 'too_slow' : 'other', problem: error.message }),
      ),
    );
  }

  #read({ status, body, contentType = '', retryAfter = '' }: OutboundReply): CollectorAnswer {
    if (status < 200 || status > 299) {
      return {
        // OpenTelemetry's own collector answers a body past its limit with 400.
        kind: status === 413 || status === 400 ? 'too_large' : 'other',
        problem: `The collector answered HTTP ${status}.${HINTS[status] ?? ''}`,
        retryAfterMs: parseRetryAfter(retryAfter, this.clock.now()),
      };
    }
    if (/html/.test(contentType))
      return { kind: 'other', problem: 'A web page answered, and not a collector. Check the endpoint.' };
    const { count, reason } = this.encoding.rejectedIn(body, contentType);
    return { kind: 'taken', rejected: count, reason: quote(this.#withoutHeaders(reason), 300) };
  }

  /** A collector's message may repeat the key that it was sent. */
  #withoutHeaders(text: string): string {
    const words = Object.values(this.options.headers ?? {}).flatMap((value) => value.match(/\S+/g) ?? []);
    return words.reduce((rest, word) => rest.replaceAll(word, '…'), text);
  }
}
