import { messageOf } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { writesOf } from '../core/log/entry.js';
import { covers } from '../core/names/capabilities.js';
import type { WebhookRecord } from '../core/records.js';
import { backoff, sleep, withDeadline, withSignals } from '../core/time/clock.js';
import { formatTime } from '../core/time/format.js';
import { parseRetryAfter } from '../core/time/retry-after.js';
import { Notes } from '../store/notes.js';
import type { Context } from './context.js';
import { followLog } from './events.js';
import {
  messageOfEvent,
  parseWebhookHeaders,
  type WebhookMessage,
  webhookRequest,
} from './webhook-request.js';

interface DeliveryProgress {
  next_seq: number;
  last_error: string | null;
  /** The receiver asked to be left alone until then. */
  retry_at: string | null;
  /** When the receiver said that it is gone for good. */
  disabled_at: string | null;
}

/** A receiver's answer other than 2xx, and what it asks of the sender. */
class DeliveryRefused extends Error {
  constructor(
    message: string,
    readonly asked: Partial<DeliveryProgress> = {},
  ) {
    super(message);
  }
}

/**
 * Sends each webhook its events, in order and at least once. The log is the queue: all that is kept
 * for a webhook is how far it has got.
 */
export class Deliveries {
  readonly #progress: Notes<DeliveryProgress>;
  readonly #cancels = new Map<string, () => void>();

  constructor(private readonly context: Context) {
    this.#progress = new Notes(context.store, 'note:delivery');
  }

  async start(): Promise<void> {
    const { log } = this.context;
    log.subscribe((entry) => {
      for (const { value } of writesOf(entry, 'webhook')) this.#track(value);
    });
    for await (const { value } of log.records.scan('webhook', { terms: [['live']] })) this.#track(value);
  }

  async progress(webhook: WebhookRecord): Promise<DeliveryProgress> {
    return { ...startOf(webhook), ...(await this.#progress.get(webhook.id)) };
  }

  /** Sends news that is not in the log, from this replica. It is tried a few times, while `isCurrent` holds. */
  notify(notice: Omit<WebhookMessage, 'timestamp'>, isCurrent: () => Promise<boolean>): void {
    const { background, clock, log } = this.context;
    const message = { ...notice, timestamp: formatTime(clock.now()) };
    background.run('webhook', async () => {
      for await (const { value } of log.records.scan('webhook', { terms: [['live']] }))
        if (value.events.some((name) => covers(name, message.type)))
          background.run('webhook', () => this.#sendNotice(value, message, isCurrent));
    });
  }

  async #sendNotice(
    webhook: WebhookRecord,
    message: WebhookMessage,
    isCurrent: () => Promise<boolean>,
  ): Promise<void> {
    const { background, clock, logger, random } = this.context;
    const { signal } = background;
    for (let failures = 0; failures < LIMITS.noticeAttempts && !signal.aborted; failures++) {
      const { disabled_at, retry_at } = await this.progress(webhook);
      if (disabled_at || !this.#cancels.has(webhook.id) || (failures > 0 && !(await isCurrent()))) return;
      let pauseUntil = retry_at;
      try {
        if (!retry_at || Date.parse(retry_at) <= clock.now())
          return await this.#send(webhook, message, signal);
      } catch (error) {
        logger.warn(
          { webhook: webhook.id, type: message.type, error: messageOf(error) },
          'a notice was not delivered',
        );
        const asked = error instanceof DeliveryRefused ? error.asked : {};
        if (asked.disabled_at) return this.#save(webhook, { last_error: messageOf(error), ...asked });
        pauseUntil = asked.retry_at ?? null;
      }
      const askedMs = pauseUntil ? Date.parse(pauseUntil) - clock.now() : 0;
      await sleep(
        clock,
        Math.max(askedMs, backoff(failures, SECOND, LIMITS.webhookBackoffMs, random)),
        signal,
      );
    }
  }

  #track(webhook: WebhookRecord): void {
    const { background } = this.context;
    this.#cancels.get(webhook.id)?.();
    this.#cancels.delete(webhook.id);
    if (webhook.removed_at) return;
    background.run('webhook', () =>
      withSignals([background.signal], (signal, cancel) => {
        this.#cancels.set(webhook.id, cancel);
        return this.#serve(webhook, signal);
      }),
    );
  }

  async #serve(webhook: WebhookRecord, signal: AbortSignal): Promise<void> {
    const { clock, random, background, replica } = this.context;
    let failures = 0;
    let waitedFor: string | null = null;
    while (!signal.aborted) {
      // One replica sends. When it falls silent, the next takes over from what it had saved.
      await replica.untilLeading(signal);
      try {
        const { next_seq, retry_at, disabled_at } = await this.progress(webhook);
        if (disabled_at) return;
        // Each is waited for once, so that a clock which is set back cannot prolong it.
        if (retry_at && retry_at !== waitedFor) {
          waitedFor = retry_at;
          const leftMs = Math.min(Date.parse(retry_at) - clock.now(), LIMITS.webhookRetryAfterMs);
          if (leftMs > 0) await sleep(clock, leftMs, signal);
          continue;
        }
        await this.#sendAll(webhook, next_seq, signal, () => {
          failures = 0;
        });
      } catch (error) {
        if (signal.aborted) return;
        const asked = error instanceof DeliveryRefused ? error.asked : {};
        await background.attempt('webhook', () =>
          this.#save(webhook, { last_error: messageOf(error), ...asked }),
        );
        await sleep(clock, backoff(failures++, SECOND, LIMITS.webhookBackoffMs, random), signal);
      }
    }
  }

  async #sendAll(
    webhook: WebhookRecord,
    from: number,
    signal: AbortSignal,
    onSent: () => void,
  ): Promise<void> {
    let saved = from;
    for await (const event of followLog(this.context, saved - 1, signal)) {
      if (!this.context.replica.leads) return;
      if (!event) continue;
      const wanted = webhook.events.some((name) =>
        name === 'alerts' ? event.alert : covers(name, event.type),
      );
      if (wanted) {
        await this.#send(webhook, messageOfEvent(event), signal);
        onSent();
      }
      // Skipped events are saved only now and then: reading a few again costs less than a write for each.
      if (wanted || event.seq - saved >= LIMITS.feedEntries) {
        saved = event.seq + 1;
        await this.#save(webhook, { next_seq: saved, last_error: null, retry_at: null });
      }
    }
  }

  async #save(webhook: WebhookRecord, news: Partial<DeliveryProgress>): Promise<void> {
    await this.#progress.update(webhook.id, (before = startOf(webhook)) => ({
      ...before,
      ...news,
      next_seq: Math.max(before.next_seq, news.next_seq ?? 0),
    }));
  }

  async #send(webhook: WebhookRecord, message: WebhookMessage, stop: AbortSignal): Promise<void> {
    const { clock, log, logger, outbound, secrets } = this.context;
    const { id, with_headers } = webhook;
    const { url } = with_headers ?? webhook;
    const added = with_headers && (await secrets.read(with_headers.headers_file, parseWebhookHeaders));
    const { headers, body } = webhookRequest(id, message, log.signer, clock.now());
    const request = { url, headers: { ...added, ...headers }, body };
    const { status, retryAfter } = await withDeadline(clock, LIMITS.webhookMs, stop, (signal) =>
      outbound.send({ method: 'POST', ...request, maxBytes: 0, publicOnly: false, signal }),
    );
    if (status >= 200 && status <= 299) return;

    const now = clock.now();
    const answered = `The receiver answered event ${message.id} with HTTP ${status}`;
    if (status === 410) {
      logger.warn({ webhook: id, seq: message.id }, 'webhook disabled: its receiver answered 410');
      throw new DeliveryRefused(
        `${answered}, so nothing more is sent. Remove this webhook, and add another.`,
        {
          disabled_at: formatTime(now),
        },
      );
    }
    const waitMs = status === 429 || status === 503 ? parseRetryAfter(retryAfter ?? '', now) : 0;
    if (waitMs === 0) throw new DeliveryRefused(`${answered}.`);
    throw new DeliveryRefused(`${answered}, and asked for a pause.`, {
      retry_at: formatTime(now + Math.min(waitMs, LIMITS.webhookRetryAfterMs)),
    });
  }
}

function startOf({ from_seq }: WebhookRecord): DeliveryProgress {
  return { next_seq: from_seq, last_error: null, retry_at: null, disabled_at: null };
}
