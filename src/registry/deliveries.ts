import { base64 } from '@scure/base';
import type { Event } from '../core/api/replies.js';
import { messageOf } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { writesOf } from '../core/log/entry.js';
import { covers } from '../core/names/capabilities.js';
import type { Webhook } from '../core/records.js';
import { backoff, sleep, withDeadline, withSignals } from '../core/time/clock.js';
import { Notes } from '../store/notes.js';
import type { Context } from './context.js';
import { followLog } from './events.js';

interface Progress {
  next_seq: number;
  last_error: string | null;
}

/**
 * Sends each webhook its events, in order and at least once. The log is the queue: all that is kept
 * for a webhook is how far it has got.
 */
export class Deliveries {
  readonly #progress: Notes<Progress>;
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

  async progress(webhook: Webhook): Promise<Progress> {
    return (await this.#progress.get(webhook.id)) ?? { next_seq: webhook.from_seq, last_error: null };
  }

  #track(webhook: Webhook): void {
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

  async #serve(webhook: Webhook, signal: AbortSignal): Promise<void> {
    const { clock, random, background, replica } = this.context;
    for (let failures = 0; !signal.aborted; failures++) {
      // One replica sends. When it falls silent, the next takes over from what it had saved.
      while (!replica.leads && !signal.aborted)
        await replica.roundEnded.wait(clock, LIMITS.replicaRenewalMs, signal);
      try {
        await this.#sendAll(webhook, signal, () => {
          failures = 0;
        });
      } catch (error) {
        if (signal.aborted) return;
        await background.attempt('webhook', () => this.#save(webhook, { last_error: messageOf(error) }));
        await sleep(clock, backoff(failures, SECOND, LIMITS.webhookBackoffMs, random), signal);
      }
    }
  }

  async #sendAll(webhook: Webhook, signal: AbortSignal, onSent: () => void): Promise<void> {
    let saved = (await this.progress(webhook)).next_seq;
    for await (const event of followLog(this.context, saved - 1, signal)) {
      if (!this.context.replica.leads) return;
      if (!event) continue;
      const wanted = webhook.events.some((name) =>
        name === 'alerts' ? event.alert : covers(name, event.type),
      );
      if (wanted) {
        await this.#send(webhook, event, signal);
        onSent();
      }
      // Skipped events are saved only now and then: reading a few again costs less than a write for each.
      if (wanted || event.seq - saved >= LIMITS.feedEntries) {
        saved = event.seq + 1;
        await this.#save(webhook, { next_seq: saved, last_error: null });
      }
    }
  }

  async #save(webhook: Webhook, news: Partial<Progress>): Promise<void> {
    await this.#progress.update(webhook.id, (before = { next_seq: webhook.from_seq, last_error: null }) => ({
      ...before,
      ...news,
      next_seq: Math.max(before.next_seq, news.next_seq ?? 0),
    }));
  }

  /** Standard Webhooks, in its asymmetric form: the node's own key signs, so no secret is shared. */
  async #send({ id: webhookId, url }: Webhook, event: Event, stop: AbortSignal): Promise<void> {
    const { clock, log, outbound } = this.context;
    const id = `msg_${webhookId}_${event.seq}`;
    const timestamp = String(Math.floor(clock.now() / SECOND));
    const body = JSON.stringify({ type: event.type, timestamp: event.timestamp, data: event });
    const headers = {
      'content-type': 'application/json',
      'webhook-id': id,
      'webhook-timestamp': timestamp,
      'webhook-signature': `v1a,${base64.encode(log.signer.sign(`${id}.${timestamp}.${body}`))}`,
    };
    const { status } = await withDeadline(clock, LIMITS.webhookMs, stop, (signal) =>
      outbound.send({ method: 'POST', url, headers, body, maxBytes: 0, publicOnly: false, signal }),
    );
    if (status < 200 || status > 299)
      throw new Error(`The receiver answered event ${event.seq} with HTTP ${status}.`);
  }
}
