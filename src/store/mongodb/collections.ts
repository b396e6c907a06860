import type { Binary, Collection, Db } from 'mongodb';
import { RegistryError } from '../../core/errors.js';

/** In version 1, agents had `terms`. Those that remain are never read, and go with the agent's next change. */
const SCHEMA_VERSION = 2;

/** Users' JSON is only ever a string value here, so none of it can be read as an operator or changed by BSON. */
export interface Collections {
  /** `schema`, and `head`: the size of the log, which every append must move. */
  meta: Collection<{ _id: string; version?: number; size?: number }>;
  entries: Collection<{ _id: number; agent_id: string | null; json: string; commit: string }>;
  tree: Collection<{ _id: string; hash: Binary }>;
  documents: Collection<DocumentRow>;
}

export interface DocumentRow {
  _id: string;
  kind: string;
  id: string;
  version: number;
  json: string;
  terms: readonly string[];
  due?: number;
}

export const keyOf = (kind: string, id: string): string => `${kind}/${id}`;

export function collectionsOf(db: Db): Collections {
  return {
    meta: db.collection('meta'),
    entries: db.collection('entries'),
    tree: db.collection('tree'),
    documents: db.collection('documents'),
  };
}

/** Refuses a database that is not ours to use, before writing to it. Any number of replicas may run this at once. */
export async function prepareSchema(db: Db, mayCreate: boolean): Promise<void> {
  const { meta, entries, documents } = collectionsOf(db);
  const names = (await db.listCollections({}, { nameOnly: true }).toArray()).map(({ name }) => name);
  const schema = await meta.findOne({ _id: 'schema' }, { readConcern: { level: 'local' } });
  const refuse = (cause: string): RegistryError =>
    new RegistryError('invalid_data', `The database ${db.databaseName} ${cause}.`);

  if (schema && !(Number(schema.version) <= SCHEMA_VERSION)) {
    throw refuse(
      `has schema version ${schema.version}, from a newer release; this one reads up to ${SCHEMA_VERSION}. Upgrade agent-registry`,
    );
  }
  if (!schema && names.some((name) => name !== 'meta' && !name.startsWith('system.'))) {
    throw refuse("holds another program's collections. Name an empty database in the URI");
  }
  // An older release would not find the agents that this one writes, so it must not start again.
  if (mayCreate && schema && schema.version !== SCHEMA_VERSION)
    await meta.updateOne({ _id: 'schema' }, { $max: { version: SCHEMA_VERSION } });
  if (await meta.findOne({ _id: 'head' })) return;
  if (!mayCreate) throw refuse('holds no registry. Check the name in the URI');

  // `schema` claims the database and `head` completes it, so an interrupted start is simply repeated.
  await meta.updateOne({ _id: 'schema' }, { $setOnInsert: { version: SCHEMA_VERSION } }, { upsert: true });
  await entries.createIndex({ agent_id: 1, _id: 1 });
  await documents.createIndexes([
    { key: { kind: 1, id: 1 } },
    { key: { kind: 1, terms: 1, id: 1 } },
    { key: { kind: 1, due: 1 }, partialFilterExpression: { due: { $exists: true } } },
  ]);
  await db.collection('tree').createIndex({ _id: 1 });
  await meta.updateOne({ _id: 'head' }, { $setOnInsert: { size: 0 } }, { upsert: true });
}
