import type { Webhook } from '../api/replies.js';
import { LIMITS } from '../limits.js';
import { webhookKey } from './files.js';
import { type ApiCall, differences, invalid, isEmpty, type Planner } from './planner.js';
import type { PlannedChange } from './state.js';

/** Those that have not been removed. A node may have several for one URL, where a file has one entry. */
export function liveWebhooks(webhooks: readonly Webhook[]): Map<string, Webhook[]> {
  const live = new Map<string, Webhook[]>();
  for (const webhook of webhooks.filter(({ removed_at }) => !removed_at)) {
    const key = webhookKey(webhook.url);
    live.set(key, [...(live.get(key) ?? []), webhook]);
  }
  return live;
}

export function mergedTerms(twins: readonly Webhook[]): Pick<Webhook, 'events' | 'headers_file'> {
  return {
    events: [...new Set(twins.flatMap(({ events }) => events))],
    headers_file: twins[0]?.headers_file,
  };
}

const removal = ({ id }: Webhook): ApiCall => ({ operation: 'removeWebhook', id });

/** A webhook cannot be changed, so a new one is added before the old one goes. */
export function planWebhooks(planner: Planner): void {
  const { setup, state } = planner;
  const live = liveWebhooks(state.webhooks);
  let count = [...live.values()].flat().length;

  planner.each(setup.webhooks, ({ key, entry, placeOf }) => {
    const { events = ['*'], headers_file = null } = entry;
    const wanted = { events, headers_file };
    const twins = live.get(key) ?? [];
    const removedAt = state.webhooks
      .flatMap(({ url, removed_at }) => (url === entry.url && removed_at) || [])
      .sort()
      .at(-1);
    const isHeld =
      twins.length === 0 && removedAt !== undefined && !planner.mayUndo('webhook', key, removedAt);
    const fields = differences(twins.length > 0 ? mergedTerms(twins) : undefined, wanted);
    // A run that was cut off may have added it already.
    const kept = twins.find((twin) => isEmpty(differences(twin, wanted)));
    const adds = !isHeld && !kept && !isEmpty(fields);
    planner.claim('webhook', key, { isLive: twins.length > 0, isMade: adds });
    if (isHeld) return planner.leaveStopped('webhook', key, 'removed');

    const change: PlannedChange = {
      kind: 'webhook',
      key,
      action: twins.length > 0 ? 'change' : 'add',
      fields,
    };
    if (adds) {
      if (++count > LIMITS.webhooks)
        throw invalid('url', `A node has at most ${LIMITS.webhooks} webhooks. Remove one first.`);
      if (headers_file) planner.checks.push({ place: placeOf('headers_file'), body: { headers_file } });
      planner.step('webhooks', change, [{ operation: 'addWebhook', body: entry }]);
    }
    const old = adds || kept ? twins.filter((twin) => twin !== kept) : [];
    if (old.length > 0) planner.step('old webhooks', change, old.map(removal));
  });

  for (const [key, twins] of planner.pruned('webhook', live))
    planner.step(
      'old webhooks',
      { kind: 'webhook', key, action: 'remove', fields: {} },
      twins.map(removal),
      'removed_at',
    );
}
