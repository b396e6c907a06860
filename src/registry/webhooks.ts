import { base64 } from '@scure/base';
import { type Actor, nameOf } from '../core/agent/actors.js';
import type { Body, Query, Reply } from '../core/api/operations.js';
import { madeEarlier, newRecordId } from '../core/api/repeats.js';
import type * as replies from '../core/api/replies.js';
import { publicKeyBytes } from '../core/crypto/ed25519.js';
import { sameJson } from '../core/encoding/json.js';
import { quote, RegistryError } from '../core/errors.js';
import { activeKeys } from '../core/federation/identity.js';
import { LIMITS } from '../core/limits.js';
import { changeOf } from '../core/log/entry.js';
import type { WebhookRecord } from '../core/records.js';
import { REMEDIES } from '../core/remedies.js';
import { formatTime } from '../core/time/format.js';
import type { Transaction } from '../log/draft.js';
import type { Context } from './context.js';
import type { Deliveries } from './deliveries.js';
import { parseWebhookHeaders } from './webhook-request.js';

/** The URLs that admins have asked to have events sent to. */
export class Webhooks {
  /** Those being added now, which the store's index does not show yet. */
  readonly #adding = new Set<string>();

  constructor(
    private readonly context: Context,
    private readonly deliveries: Deliveries,
  ) {}

  async add(
    { url, events = ['*'], headers_file }: Body<'addWebhook'>,
    actor: Actor,
    idempotencyKey?: string,
  ): Promise<replies.Webhook> {
    const { log, secrets } = this.context;
    if (headers_file) await secrets.read(headers_file, parseWebhookHeaders);
    const id = newRecordId('wh', nameOf(actor), idempotencyKey);
    this.#adding.add(id);
    const added = log.commit(async (transaction) => {
      const terms = {
        ...(headers_file ? { url: '', with_headers: { url, headers_file } } : { url }),
        events,
      };
      const earlier = await transaction.get('webhook', id);
      if (earlier) {
        const { from_seq, created_at } = earlier;
        if (sameJson(earlier, { id, ...terms, from_seq, created_at, removed_at: null })) return earlier;
        throw madeEarlier(`the webhook ${id}`, earlier.removed_at !== null);
      }
      if ((await this.#count(transaction)) >= LIMITS.webhooks) {
        throw new RegistryError(
          'limit_reached',
          `A node has at most ${LIMITS.webhooks} webhooks. Remove one first.`,
        );
      }
      const value = {
        id,
        ...terms,
        from_seq: transaction.tip.size + 1,
        created_at: formatTime(transaction.now),
        removed_at: null,
      };
      await transaction.append(changeOf('webhook.add', actor, [{ kind: 'webhook', id, value }]));
      return value;
    });
    return this.#view(await added.finally(() => this.#adding.delete(id)));
  }

  async #count(transaction: Transaction): Promise<number> {
    const { values } = await this.context.log.records.page('webhook', ['live'], { limit: LIMITS.webhooks });
    const ids = new Set([...values.map(({ id }) => id), ...this.#adding]);
    const webhooks = await Promise.all([...ids].map((id) => transaction.get('webhook', id)));
    return webhooks.filter((webhook) => webhook && !webhook.removed_at).length;
  }

  async remove(id: string, actor: Actor): Promise<replies.Webhook> {
    const webhook = await this.context.log.commit(async (transaction) => {
      const before = await transaction.get('webhook', id);
      if (!before)
        throw new RegistryError(
          'not_found',
          `There is no webhook ${quote(id)}. ${REMEDIES.listWebhooks.http}.`,
        );
      if (before.removed_at) return before;
      const value = { ...before, removed_at: formatTime(transaction.now) };
      await transaction.append(changeOf('webhook.remove', actor, [{ kind: 'webhook', id, value }]));
      return value;
    });
    return this.#view(webhook);
  }

  async list({ status, ...paging }: Query<'listWebhooks'>): Promise<Reply<'listWebhooks'>> {
    const { values, ...more } = await this.context.log.records.page(
      'webhook',
      status === 'all' ? [] : ['live'],
      paging,
    );
    return { webhooks: await Promise.all(values.map((webhook) => this.#view(webhook))), ...more };
  }

  async #view(webhook: WebhookRecord): Promise<replies.Webhook> {
    const { from_seq: _from, with_headers, ...shown } = webhook;
    const public_keys = activeKeys(this.context.log.identity).map(
      ({ key }) => `whpk_${base64.encode(publicKeyBytes(key))}`,
    );
    return { ...shown, ...with_headers, public_keys, ...(await this.deliveries.progress(webhook)) };
  }
}
