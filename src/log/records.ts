/** How records lie in the store: what is indexed, and how they are read back. */

import { grantTerms } from '../core/access/grants.js';
import { nextDeadline } from '../core/agent/lifecycle.js';
import { nextCursor, type Paging, positionOf, takePage } from '../core/api/paging.js';
import { isOpen } from '../core/delegation/chain.js';
import { delegationTerms } from '../core/delegation/record.js';
import { canonicalJson } from '../core/encoding/json.js';
import { LIMITS } from '../core/limits.js';
import { consentTerms } from '../core/people/consent.js';
import type { RecordKind, RecordSource, Records } from '../core/records.js';
import type { Versioned } from '../store/notes.js';
import { Pacer } from '../store/pacer.js';
import { type Document, type Search, type Store, type Stored, scan } from '../store/store.js';

export type StoredRecord = { [K in RecordKind]: { kind: K; id: string; value: Records[K] } }[RecordKind];

export function documentOf(write: StoredRecord, indexed = true): Document {
  return {
    kind: write.kind,
    id: write.id,
    json: canonicalJson(write.value),
    terms: indexed ? indexTerms(write) : [],
    due: dueOf(write),
  };
}

function dueOf({ kind, value }: StoredRecord): number | null {
  if (kind === 'agent') return nextDeadline(value)?.at ?? null;
  if (kind === 'grant' || kind === 'consent')
    return !value.ended && value.until ? Date.parse(value.until) : null;
  if (kind === 'local_suspension') return !value.ended_at && value.until ? Date.parse(value.until) : null;
  return kind === 'delegation' && isOpen(value.status) ? Date.parse(value.expires_at) : null;
}

/** Agents have an index of their own, in `search/`. */
export function indexTerms({ kind, value }: StoredRecord): string[] {
  switch (kind) {
    case 'approval':
      return [`status=${value.status}`, `agent=${value.agent_id}`];
    case 'consent':
      return consentTerms(value);
    case 'delegation':
      return delegationTerms(value);
    case 'grant':
      return grantTerms(value);
    case 'local_suspension':
      return value.ended_at ? [] : ['open'];
    case 'token':
      return value.revoked_at ? [] : [`hash=${value.hash}`, `role=${value.role}`];
    case 'app':
    case 'issuer':
    case 'webhook':
      return value.removed_at ? [] : ['live'];
    default:
      return [];
  }
}

export function parseStored<T>(stored: Stored | undefined): Versioned<T> | undefined {
  return stored && { value: JSON.parse(stored.json), version: stored.version };
}

/** This many of the largest agents fill about one page. */
const READS_AT_ONCE = 32;

export class CommittedRecords implements RecordSource {
  constructor(private readonly store: Store) {}

  /** `version` is the `seq` of the entry that wrote it. */
  async read<K extends RecordKind>(kind: K, id: string): Promise<Versioned<Records[K]> | undefined> {
    return parseStored(await this.store.get(kind, id));
  }

  async get<K extends RecordKind>(kind: K, id: string): Promise<Records[K] | undefined> {
    return (await this.read(kind, id))?.value;
  }

  async *scan<K extends RecordKind>(
    kind: K,
    search?: Partial<Search>,
  ): AsyncGenerator<Versioned<Records[K]> & { id: string }> {
    for await (const { id, json, version } of scan(this.store, kind, search))
      yield { id, value: JSON.parse(json), version };
  }

  /** The records that `ids` name, in that order. They are read a few at a time, and never from a cache. */
  async *each<K extends RecordKind>(
    kind: K,
    ids: AsyncIterable<string> | Iterable<string>,
  ): AsyncGenerator<Versioned<Records[K]> & { id: string }> {
    const { store } = this;
    const pacer = new Pacer();
    // Reads are batched only for a database server, where each would be a round trip.
    const atOnce = store.shared ? READS_AT_ONCE : 1;
    const waiting: string[] = [];
    async function* read(): AsyncGenerator<Versioned<Records[K]> & { id: string }> {
      for (const row of await Promise.all(waiting.splice(0).map((id) => store.get(kind, id)))) {
        if (!row) continue;
        await pacer.pace();
        yield { id: row.id, value: JSON.parse(row.json), version: row.version };
      }
    }
    for await (const id of ids) if (waiting.push(id) === atOnce) yield* read();
    yield* read();
  }

  /** One page of the records that have all of `terms`. */
  async page<K extends RecordKind>(
    kind: K,
    terms: string[],
    { limit = LIMITS.pageDefault, cursor }: Paging = {},
  ): Promise<{ values: Records[K][]; next_cursor?: string }> {
    const search = { terms: terms.map((term) => [term]), after: positionOf(cursor), limit: limit + 1 };
    const page = await takePage(this.scan(kind, search), limit);
    return { values: page.items.map(({ value }) => value), ...nextCursor(page, ({ id }) => id) };
  }
}
