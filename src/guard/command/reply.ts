/** Gives a command's messages to one call as a server on HTTP would: a lone answer as JSON, and more as events. */
import type { Dispatcher } from 'undici';
import { LIMITS } from '../../core/limits.js';

export type ReplyHandler = Pick<
  Dispatcher.DispatchHandler,
  'onResponseStart' | 'onResponseData' | 'onResponseEnd'
>;

export class CommandReply implements Dispatcher.DispatchController {
  readonly headers: Record<string, string> = {};
  readonly reason = null;
  aborted = false;
  paused = false;
  /** Called once, when it has ended or its caller has left. */
  onClose: (() => void) | undefined;
  /** Called when its caller falls behind, and when it catches up. */
  onFlow: (() => void) | undefined;
  #isClosed = false;
  #isStream = false;
  #awaited = 0;
  #quietSince: number | undefined;

  /** `takesEvents` is whether the caller accepts a stream. */
  constructor(
    private readonly handler: ReplyHandler,
    readonly takesEvents: boolean,
  ) {}

  /** It ends after this many answers. */
  expect(answers: number): void {
    this.#awaited = answers;
  }

  /** With no `json`, the request was cancelled and gets no answer. */
  answer(json: string | undefined): void {
    this.#awaited -= 1;
    if (json !== undefined && !this.#isStream && this.#awaited === 0) return void this.whole(200, json);
    if (json !== undefined) this.event(json);
    if (this.#awaited === 0) this.end();
  }

  event(json: string): void {
    this.#write(`event: message\ndata: ${json.replaceAll('\r', ' ')}\n\n`);
  }

  /** Clients and proxies give up on a reply that stays silent. */
  keepAlive(now: number): void {
    this.#quietSince ??= now;
    if (this.takesEvents && !this.paused && now - this.#quietSince >= LIMITS.commandKeepAliveMs)
      this.#write(':\n\n');
  }

  whole(status: number, json = ''): void {
    if (this.#isClosed) return;
    const body = Buffer.from(json);
    const headers = { ...this.headers, 'content-length': String(body.length) };
    this.handler.onResponseStart?.(
      this,
      status,
      json ? { ...headers, 'content-type': 'application/json' } : headers,
    );
    if (json) this.handler.onResponseData?.(this, body);
    this.#finish();
  }

  beginStream(): void {
    if (this.#isStream || this.#isClosed) return;
    this.#isStream = true;
    const headers = { ...this.headers, 'content-type': 'text/event-stream', 'cache-control': 'no-store' };
    this.handler.onResponseStart?.(this, 200, headers);
  }

  end(): void {
    this.beginStream();
    this.#finish();
  }

  abort(): void {
    if (this.#isClosed) return;
    this.aborted = true;
    this.#close();
  }

  pause(): void {
    this.paused = true;
    this.onFlow?.();
  }

  resume(): void {
    this.paused = false;
    this.onFlow?.();
  }

  #write(text: string): void {
    this.#quietSince = undefined;
    this.beginStream();
    if (!this.#isClosed) this.handler.onResponseData?.(this, Buffer.from(text));
  }

  #finish(): void {
    if (this.#isClosed) return;
    this.#close();
    this.handler.onResponseEnd?.(this, {});
  }

  #close(): void {
    this.#isClosed = true;
    this.onClose?.();
    if (this.paused) this.resume();
  }
}
