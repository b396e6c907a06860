/** Reads that are bounded by bytes. MongoDB limits a reply only by its count, and at 16 MiB. */
import type { Collection, Document, Filter, FindOptions } from 'mongodb';
import { LIMITS } from '../../core/limits.js';
import { Page, type Row } from '../pages.js';
import type { Stored } from '../store.js';
import type { Collections } from './collections.js';
import type { Connection } from './connection.js';

export const BOUNDED = { maxTimeMS: LIMITS.storeMs };

const KEYS_PER_QUERY = 512;

/** A row whose text was left out for its size has that size, in bytes, in its place. */
type Measured<T extends Row> = Omit<T, 'json'> & { json: string | number };

const isWhole = <T extends Row>(row: Measured<T>): row is Measured<T> & T => typeof row.json === 'string';

/** Projects `json` only where `count` such rows would fit one reply. Usual rows do, and so take one round trip. */
function jsonOrSize(count: number): Document {
  const size = { $strLenBytes: '$json' };
  return { $cond: [{ $lte: [size, LIMITS.pageBytes / count] }, '$json', size] };
}

/** How many of `rows` make a page. */
function countFitting(rows: readonly Measured<Row>[]): number {
  let bytes = 0;
  const last = rows.findIndex(({ json }) => {
    bytes += typeof json === 'string' ? Buffer.byteLength(json) : json;
    return bytes >= LIMITS.readBytes;
  });
  return last < 0 ? rows.length : last + 1;
}

/** One page. `projection` names the fields other than `json`. */
export function readPage<T extends Row, Schema extends Document>(
  connection: Connection,
  collection: Collection<Schema>,
  filter: Filter<Schema>,
  { projection, ...options }: FindOptions & { limit: number },
): Promise<T[]> {
  const { limit } = options;
  return connection.run(async (session) => {
    const find = <Found extends Document>(json: Document | 1, batchSize: number) =>
      collection.find<Found>(filter, {
        ...options,
        ...BOUNDED,
        session,
        batchSize,
        projection: { ...projection, json },
      });
    const measured = await find<Measured<T>>(jsonOrSize(limit), limit + 1).toArray();
    const fitting = measured.slice(0, countFitting(measured));
    if (fitting.every(isWhole<T>)) return fitting;
    // The rows may have changed since they were measured, so their sizes only set the size of a batch.
    const page = new Page<T>(limit);
    for await (const row of find<T>(1, fitting.length)) {
      page.add(row);
      if (page.isFull) break;
    }
    return page.rows;
  });
}

type Keyed = Stored & { _id: string };

interface Gathering {
  keys: Set<string>;
  found: Promise<Map<string, Stored | Promise<Stored | undefined>>>;
}

/** Reads documents by key. The reads of one turn of the event loop share a query. */
export class GatheredReads {
  #gathering: Gathering | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly documents: Collections['documents'],
  ) {}

  async get(key: string): Promise<Stored | undefined> {
    if (!this.#gathering || this.#gathering.keys.size >= KEYS_PER_QUERY) this.#gathering = this.#gather();
    const { keys, found } = this.#gathering;
    keys.add(key);
    return (await found).get(key);
  }

  #gather(): Gathering {
    const keys = new Set<string>();
    const found = new Promise(setImmediate).then(async () => {
      if (this.#gathering?.keys === keys) this.#gathering = undefined;
      const rows = await this.#query<Measured<Keyed>>([...keys], jsonOrSize(keys.size));
      const small = rows.filter(isWhole<Keyed>).map(({ _id, ...stored }) => [_id, stored] as const);
      const large = this.#readInPages(rows.filter((row) => !isWhole<Keyed>(row)));
      return new Map<string, Stored | Promise<Stored | undefined>>([...small, ...large]);
    });
    return { keys, found };
  }

  /** One page after another, so that each page's readers parse it in a turn of their own. */
  *#readInPages(rows: Measured<Keyed>[]): Generator<[string, Promise<Stored | undefined>]> {
    for (let previous: Promise<unknown> = Promise.resolve(); rows.length > 0; ) {
      const keys = rows.splice(0, countFitting(rows)).map(({ _id }) => _id);
      const page = previous
        .then(() => this.#query<Keyed>(keys, 1))
        .then((found) => new Map(found.map(({ _id, ...stored }) => [_id, stored])));
      for (const key of keys) yield [key, page.then((found) => found.get(key))];
      previous = page;
    }
  }

  #query<T extends Document>(keys: string[], json: Document | 1): Promise<T[]> {
    const options = { projection: { id: 1, version: 1, json }, batchSize: keys.length + 1, ...BOUNDED };
    return this.connection.run((session) =>
      this.documents.find<T>({ _id: { $in: keys } }, { session, ...options }).toArray(),
    );
  }
}
