import type { Entry } from '../core/log/entry.js';
import { readPages } from '../store/pages.js';
import type { Store, StoredEntry } from '../store/store.js';

/** The entries between `after` and `before`, newest first. */
export async function* newestEntries(
  store: Store,
  { before, after, agentId }: { before: number; after: number; agentId?: string },
): AsyncGenerator<Entry> {
  const rows = readPages<StoredEntry>(100, (last, limit) =>
    store.entriesBefore({ before: last?.seq ?? before, limit, agentId }),
  );
  for await (const { seq, json } of rows) {
    if (seq <= after) return;
    yield JSON.parse(json);
  }
}
