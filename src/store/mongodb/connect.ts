import {
  MongoClient,
  MongoMissingDependencyError,
  MongoServerError,
  MongoServerSelectionError,
  ReadConcern,
} from 'mongodb';
import { messageOf, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { silentLogger } from '../../core/ports/logger.js';
import type { Store } from '../store.js';
import { prepareSchema } from './collections.js';
import { withoutMissingCompressors } from './compressors.js';
import { Connection, type ConnectionPorts } from './connection.js';
import { CLIENT_OPTIONS, withoutIgnoredOptions } from './options.js';
import { MongoStore } from './store.js';
import { watchServers, wrongServer } from './topology.js';

const AUTHENTICATION_FAILED = 18;
const UNAUTHORIZED = 13;

/** No error from here holds the URI, which may hold a password. */
export async function openMongo(
  given: string,
  mode: 'write' | 'read' = 'write',
  { logger = silentLogger, monotonic = () => performance.now() }: Partial<ConnectionPorts> = {},
): Promise<Store> {
  const { uri: usable, missing } = withoutMissingCompressors(given);
  if (missing.length > 0)
    logger.warn(
      {
        compressors: missing,
        remedy: 'zstd needs Node.js 22.15 or later, and snappy needs the npm package snappy.',
      },
      'these MongoDB compressors are not installed, and are not used',
    );
  const { uri, ignored } = withoutIgnoredOptions(usable);
  if (ignored.length > 0)
    logger.warn(
      { options: ignored },
      'the node sets these MongoDB options itself, and ignores them in the URI',
    );
  const name = /^[^/]+\/\/[^/]+\/([^?]+)/.exec(uri) ? undefined : 'agent-registry';
  const client = clientFor(uri);
  const wrongServers = watchServers(client);
  try {
    await client.connect();
    // Anything weaker could show partners an entry that is later rolled back.
    const db = client.db(name, {
      readPreference: 'primary',
      readConcern: new ReadConcern('majority'),
      writeConcern: { w: 'majority', journal: true, wtimeoutMS: LIMITS.storeMs },
    });
    const fault = wrongServer(await db.command({ hello: 1 }));
    if (fault) throw fault;
    await prepareSchema(db, mode === 'write');
    return new MongoStore(new Connection(client, db, { logger, monotonic }));
  } catch (error) {
    await client.close();
    if (error instanceof RegistryError) throw error;
    throw (error instanceof MongoServerSelectionError && wrongServers()) || explain(error, client);
  }
}

function clientFor(uri: string): MongoClient {
  // The file may hold an issuing CA without its root, as the node's own CA file may.
  const trust = /[?&]tlsCAFile=/i.test(uri) && { allowPartialTrustChain: true };
  try {
    return new MongoClient(uri, { ...CLIENT_OPTIONS, ...trust });
  } catch (error) {
    const file = (error as NodeJS.ErrnoException).path;
    throw new RegistryError(
      'invalid_config',
      file
        ? `The MongoDB URI names the file ${file}, which cannot be read.`
        : 'The MongoDB URI is malformed, or has an unknown option. Write mongodb://USER:PASSWORD@HOST:PORT/DATABASE?replicaSet=NAME, ' +
            'and percent-encode the password.',
    );
  }
}

function explain(error: unknown, { options }: MongoClient): RegistryError {
  if (error instanceof MongoMissingDependencyError) {
    return new RegistryError(
      'invalid_config',
      `An option in the MongoDB URI needs the npm package ${error.dependencyName}. Install it beside agent-registry, or remove the option.`,
    );
  }
  const code = error instanceof MongoServerError ? error.code : undefined;
  if (code === AUTHENTICATION_FAILED) {
    return new RegistryError(
      'invalid_config',
      'MongoDB refused the user name or the password. Check them, and authSource, in the URI.',
    );
  }
  if (code === UNAUTHORIZED) {
    return new RegistryError(
      'invalid_config',
      'MongoDB refused access to the database. Put a user with its readWrite role in the URI.',
    );
  }
  const password = options.credentials?.password;
  const cause = password ? messageOf(error).replaceAll(password, '…') : messageOf(error);
  return new RegistryError(
    'unavailable',
    `Cannot reach a MongoDB primary (${cause}). Check the hosts and replicaSet in the URI, and that the set is up and initiated.`,
  );
}
