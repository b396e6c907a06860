/** Why the servers in a URI are not the replica set that the node needs. */
import type { MongoClient } from 'mongodb';
import { RegistryError } from '../../core/errors.js';

/** What a server says of itself. */
interface Hello {
  msg?: string;
  setName?: string;
  /** A member of a set that is not yet initiated. */
  isreplicaset?: boolean;
}

export function wrongServer(
  { msg, setName, isreplicaset }: Hello,
  wanted?: string,
): RegistryError | undefined {
  const refuse = (detail: string): RegistryError => new RegistryError('invalid_config', detail);
  if (msg === 'isdbgrid') {
    return refuse(
      'The MongoDB URI names a mongos, the router of a sharded cluster, which the node does not support. ' +
        'Name a replica set that is not a shard.',
    );
  }
  if (!setName && !isreplicaset) {
    return refuse(
      'The MongoDB server is not a replica set, and transactions need one. Start it with --replSet, and run rs.initiate().',
    );
  }
  if (!setName) return refuse('The MongoDB replica set is not initiated. Run rs.initiate().');
  if (!wanted || setName === wanted) return undefined;
  return refuse(`The MongoDB replica set is named ${setName}, not ${wanted}. Correct replicaSet in the URI.`);
}

/**
 * With `replicaSet` in the URI, the driver drops a server of another kind, and then reports only a timeout.
 * The result names the cause, if every server that answered was such a one.
 */
export function watchServers(client: MongoClient): () => RegistryError | undefined {
  const answers = new Map<string, Hello>();
  client.on('serverHeartbeatSucceeded', ({ connectionId, reply }) => answers.set(connectionId, reply));
  return () => {
    // A set that is being initiated may yet answer.
    const faults = [...answers.values()].map((hello) =>
      hello.isreplicaset ? undefined : wrongServer(hello, client.options.replicaSet),
    );
    return faults.every(Boolean) ? faults[0] : undefined;
  };
}
