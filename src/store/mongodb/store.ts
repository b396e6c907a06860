import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { Binary, type ClientSession, MongoServerError } from 'mongodb';
import { damagedStore, RegistryError } from '../../core/errors.js';
import type { Subtree } from '../../core/log/merkle.js';
import { findHash } from '../entry-hash.js';
import { readPages } from '../pages.js';
import type { Batch, Document, Note, NoteWrite, Search, Store, Stored, StoredEntry } from '../store.js';
import { MongoCalls } from './calls.js';
import { type Collections, collectionsOf, type DocumentRow, keyOf } from './collections.js';
import type { Connection } from './connection.js';
import { BOUNDED, GatheredReads, readPage } from './reads.js';

const DUPLICATE_KEY = 11000;
/** How often a store whose change stream is broken wakes its watcher. */
const POLL_MS = 100;

const nodeKey = ({ level, index }: Subtree): string => `${level}/${index}`;

function rowOf({ kind, id, json, terms, due }: Document, version: number): Omit<DocumentRow, '_id'> {
  return { kind, id, version, json, terms: [...new Set(terms)], ...(due !== null && { due }) };
}

/** Every read is of what a majority holds, so nothing that is served can be rolled back by an election. */
export class MongoStore implements Store {
  readonly shared = true;
  readonly calls: MongoCalls;
  readonly #in: Collections;
  readonly #gathered: GatheredReads;

  constructor(private readonly connection: Connection) {
    this.calls = new MongoCalls(connection);
    this.#in = collectionsOf(connection.db);
    this.#gathered = new GatheredReads(connection, this.#in.documents);
  }

  async size({ certain } = { certain: false }): Promise<number> {
    // A member that has lost its majority still answers majority reads, but not linearizable ones.
    const readConcern = { level: certain ? 'linearizable' : 'majority' } as const;
    const head = await this.connection.run(
      (session) => this.#in.meta.findOne({ _id: 'head' }, { session, readConcern, ...BOUNDED }),
      { causal: !certain },
    );
    if (head?.size === undefined)
      throw new RegistryError('unavailable', 'The registry is gone from the database. Restore it.');
    return head.size;
  }

  entries({ after, limit, agentId }: Parameters<Store['entries']>[0]): Promise<StoredEntry[]> {
    return this.#entries({ $gt: after }, 1, limit, agentId);
  }

  entriesBefore({ before, limit, agentId }: Parameters<Store['entriesBefore']>[0]): Promise<StoredEntry[]> {
    return this.#entries({ $lt: before }, -1, limit, agentId);
  }

  async entryHash(seq: number): Promise<string | undefined> {
    const row = await this.connection.run((session) =>
      this.#in.entries.findOne({ _id: seq }, { session, ...BOUNDED }),
    );
    return findHash(row?.json ?? '')?.hash;
  }

  #entries(
    range: { $gt: number } | { $lt: number },
    order: 1 | -1,
    limit: number,
    agentId: string | undefined,
  ): Promise<StoredEntry[]> {
    const filter = { _id: range, ...(agentId !== undefined && { agent_id: agentId }) };
    const options = { projection: { _id: 0, seq: '$_id' }, sort: { _id: order }, limit };
    return readPage(this.connection, this.#in.entries, filter, options);
  }

  async hashes(subtrees: readonly Subtree[]): Promise<Uint8Array[]> {
    if (subtrees.length === 0) return [];
    const keys = subtrees.map(nodeKey);
    const rows = await this.connection.run((session) =>
      this.#in.tree.find({ _id: { $in: keys } }, { session, ...BOUNDED }).toArray(),
    );
    const found = new Map(rows.map(({ _id, hash }) => [_id, hash.value()]));
    return keys.map((key) => {
      const hash = found.get(key);
      if (!hash) throw damagedStore('The Merkle tree is incomplete');
      return hash;
    });
  }

  get(kind: string, id: string): Promise<Stored | undefined> {
    return this.#gathered.get(keyOf(kind, id));
  }

  find(kind: string, { terms, after, limit }: Search): Promise<Stored[]> {
    const groups = terms.map((group) => ({ terms: { $in: [...group] } }));
    const hint = groups.length > 0 ? { kind: 1, terms: 1, id: 1 } : { kind: 1, id: 1 };
    const filter = { $and: [{ kind, id: { $gt: after } }, ...groups] };
    const projection = { _id: 0, id: 1, version: 1 };
    return readPage(this.connection, this.#in.documents, filter, {
      projection,
      sort: { id: 1 },
      limit,
      hint,
    });
  }

  count(kind: string, terms: readonly [string, ...string[]]): Promise<number> {
    const filter = { kind, $and: terms.map((term) => ({ terms: term })) };
    const hint = { kind: 1, terms: 1, id: 1 };
    return this.connection.run((session) =>
      this.#in.documents.countDocuments(filter, { session, hint, ...BOUNDED }),
    );
  }

  due(kind: string, until: number, limit: number): ReturnType<Store['due']> {
    const filter = { kind, due: { $exists: true, $lte: until } };
    const options = { projection: { _id: 0, id: 1, version: 1 }, hint: { kind: 1, due: 1 }, ...BOUNDED };
    return this.connection.run((session) =>
      this.#in.documents.find(filter, { session, sort: { due: 1 }, limit, ...options }).toArray(),
    );
  }

  notes(): AsyncGenerator<Note> {
    const projection = { _id: 0, kind: 1, id: 1, due: { $ifNull: ['$due', null] } };
    return readPages<Note>(500, (last, limit) => {
      const range = { _id: { $gt: last ? keyOf(last.kind, last.id) : 'note:', $lt: 'note;' } };
      return readPage(this.connection, this.#in.documents, range, { projection, sort: { _id: 1 }, limit });
    });
  }

  append({ entries, nodes, records }: Batch): Promise<boolean> {
    const [first, last] = [entries[0], entries.at(-1)] as [
      Batch['entries'][number],
      Batch['entries'][number],
    ];
    const { meta, tree, documents } = this.#in;
    const commit = randomUUID();
    const write = async (session: ClientSession): Promise<boolean> => {
      // Every writer moves the head, so `seq` has no gaps and follows commit order.
      const moved = await meta.updateOne(
        { _id: 'head', size: first.seq },
        { $set: { size: last.seq + 1 } },
        { session },
      );
      if (moved.matchedCount === 0) return false;
      await this.#in.entries.insertMany(
        entries.map(({ seq, agentId, json }) => ({ _id: seq, agent_id: agentId, json, commit })),
        { session },
      );
      if (nodes.length > 0)
        await tree.insertMany(
          nodes.map((node) => ({ _id: nodeKey(node), hash: new Binary(node.hash) })),
          { session },
        );
      const replacements = records.map((record) => ({
        replaceOne: {
          filter: { _id: keyOf(record.kind, record.id) },
          replacement: rowOf(record, record.version),
          upsert: true,
        },
      }));
      if (replacements.length > 0) await documents.bulkWrite(replacements, { session });
      return true;
    };
    // By name and not by content: two replicas can write the very same entry, and only one of them has made it.
    const settle = async (): Promise<boolean | undefined> => {
      if ((await this.size()) === first.seq) return undefined;
      const found = await this.connection.run((session) =>
        this.#in.entries.findOne({ _id: first.seq }, { session, ...BOUNDED }),
      );
      return found?.commit === commit;
    };
    return this.connection.transact(write, settle);
  }

  /** The server shares its journal's writes by itself. */
  putNote(note: NoteWrite): Promise<boolean> {
    return this.connection.write((session) => this.#putNote(note, session));
  }

  putNotes(notes: readonly NoteWrite[]): Promise<boolean> {
    const [only] = notes;
    if (!only) return Promise.resolve(true);
    if (notes.length === 1) return this.putNote(only);
    const write = async (session: ClientSession): Promise<boolean> => {
      for (const note of notes) if (!(await this.#putNote(note, session))) return false;
      return true;
    };
    const settle = async (): Promise<boolean | undefined> => {
      const stored = await Promise.all(notes.map(({ kind, id }) => this.get(kind, id)));
      if (notes.every(({ expected }, at) => stored[at]?.version === expected)) return undefined;
      return notes.every(({ json, expected = 0 }, at) =>
        json === null ? !stored[at] : stored[at]?.json === json && stored[at].version === expected + 1,
      );
    };
    return this.connection.transact(write, settle);
  }

  async #putNote({ json, expected, ...note }: NoteWrite, session: ClientSession): Promise<boolean> {
    const { documents } = this.#in;
    const _id = keyOf(note.kind, note.id);
    if (json === null)
      return (await documents.deleteOne({ _id, version: expected ?? -1 }, { session })).deletedCount === 1;
    const row = rowOf({ ...note, json, terms: [] }, (expected ?? 0) + 1);
    if (expected !== undefined)
      return (await documents.replaceOne({ _id, version: expected }, row, { session })).matchedCount === 1;
    try {
      await documents.insertOne({ _id, ...row }, { session });
      return true;
    } catch (error) {
      if (error instanceof MongoServerError && error.code === DUPLICATE_KEY) return false;
      throw error;
    }
  }

  watch(kind: string, wake: (id?: string) => void, { appends } = { appends: true }): void {
    void this.#watch(kind, wake, appends);
  }

  /** The stream carries only keys, and is never resumed: whoever is woken reads the store. */
  async #watch(kind: string, wake: (id?: string) => void, appends: boolean): Promise<void> {
    const key = 'documentKey._id';
    const notes = { [key]: { $gt: `${kind}/`, $lt: `${kind}0` } };
    const pipeline = [
      { $match: appends ? { $or: [{ [key]: 'head' }, notes] } : notes },
      { $project: { _id: 1, documentKey: 1 } },
    ];
    while (!this.connection.closed) {
      const stream = this.connection.db.watch(pipeline, { maxAwaitTimeMS: 1000 });
      try {
        // What happened before the stream opened is found by waking once.
        stream.once('resumeTokenChanged', () => wake());
        for await (const change of stream) {
          const written = 'documentKey' in change ? String(change.documentKey._id) : '';
          wake(written.startsWith(`${kind}/`) ? written.slice(kind.length + 1) : undefined);
        }
      } catch {
        // Polling stands in until a new stream opens.
      }
      await stream.close().catch(() => {});
      wake();
      await delay(POLL_MS, undefined, { ref: false });
    }
  }

  close(): Promise<void> {
    return this.connection.close();
  }
}
