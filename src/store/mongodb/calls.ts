import { randomUUID } from 'node:crypto';
import { Binary, type ClientSession, type Collection } from 'mongodb';
import type { CallRow, CallStore, CallsCommit, CallsHead, KeyRange } from '../calls.js';
import type { Connection } from './connection.js';
import { BOUNDED } from './reads.js';

const HEAD = 'calls';

const bytesOf = (value: Binary): Buffer => Buffer.from(value.value());

/** Two collections of its own, so that no transaction here conflicts with one of the log's. */
export class MongoCalls implements CallStore {
  readonly #head: Collection<{ _id: string; commit?: string } & CallsHead>;
  readonly #rows: Collection<{ _id: string; value: Binary }>;
  #isPrepared = false;

  constructor(private readonly connection: Connection) {
    this.#head = connection.db.collection('calls_head');
    this.#rows = connection.db.collection('calls');
  }

  async head(): Promise<CallsHead | undefined> {
    const head = await this.#readHead();
    return head?.version ? { version: head.version, json: head.json } : undefined;
  }

  async get(keys: readonly string[]): Promise<(Buffer | undefined)[]> {
    if (keys.length === 0) return [];
    const rows = await this.connection.run((session) =>
      this.#rows.find({ _id: { $in: keys } }, { session, batchSize: keys.length + 1, ...BOUNDED }).toArray(),
    );
    const found = new Map(rows.map(({ _id, value }) => [_id, bytesOf(value)]));
    return keys.map((key) => found.get(key));
  }

  async list({ after, before }: KeyRange, limit: number): Promise<CallRow[]> {
    const options = { sort: { _id: 1 }, limit, batchSize: limit + 1, ...BOUNDED } as const;
    const rows = await this.connection.run((session) =>
      this.#rows.find({ _id: { $gt: after, $lt: before } }, { session, ...options }).toArray(),
    );
    return rows.map(({ _id, value }) => ({ key: _id, value: bytesOf(value) }));
  }

  async commit({ expected, head, rows }: CallsCommit): Promise<boolean> {
    if (expected === 0) await this.#prepare();
    const commit = randomUUID();
    const puts = [...rows].flatMap(([_id, value]) =>
      value
        ? { replaceOne: { filter: { _id }, replacement: { value: new Binary(value) }, upsert: true } }
        : [],
    );
    const drops = [...rows].flatMap(([key, value]) => (value ? [] : key));
    const write = async (session: ClientSession): Promise<boolean> => {
      const moved = await this.#head.updateOne(
        { _id: HEAD, version: expected },
        { $set: { version: expected + 1, json: head, commit } },
        { session },
      );
      if (moved.matchedCount === 0) return false;
      if (puts.length > 0) await this.#rows.bulkWrite(puts, { session });
      if (drops.length > 0) await this.#rows.deleteMany({ _id: { $in: drops } }, { session });
      return true;
    };
    // A commit that was made, and at once followed by another replica's, reads as not made. That is safe, since
    // its writer then decides again on what is there, and finds its reports taken.
    const settle = async (): Promise<boolean | undefined> => {
      const found = await this.#readHead();
      return found?.version === expected ? undefined : found?.commit === commit;
    };
    return this.connection.transact(write, settle);
  }

  #readHead(): Promise<({ commit?: string } & CallsHead) | null> {
    return this.connection.run((session) => this.#head.findOne({ _id: HEAD }, { session, ...BOUNDED }));
  }

  /** A transaction that reads from a snapshot cannot create a collection. */
  async #prepare(): Promise<void> {
    if (this.#isPrepared) return;
    await this.connection.write(async (session) => {
      await this.#rows.createIndex({ _id: 1 }, { session });
      const empty = { $setOnInsert: { version: 0, json: '' } };
      await this.#head.updateOne({ _id: HEAD }, empty, { session, upsert: true });
    });
    this.#isPrepared = true;
  }
}
