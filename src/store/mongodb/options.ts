/** The URI says where MongoDB is and how to log in. How it is read and written is the node's to say. */
import type { MongoClientOptions } from 'mongodb';
import { LIMITS } from '../../core/limits.js';

/** Replicas know each other's transactions by it. */
export const APP_NAME = 'agent-registry';

/** Change streams hold connections open, so a smaller pool could leave a write without one. */
const SMALLEST_POOL = 10;

export const CLIENT_OPTIONS: MongoClientOptions = {
  appName: APP_NAME,
  retryReads: true,
  retryWrites: true,
  serverSelectionTimeoutMS: LIMITS.storeMs,
  connectTimeoutMS: LIMITS.storeMs,
  waitQueueTimeoutMS: LIMITS.storeMs,
  socketTimeoutMS: LIMITS.storeMs + 1000,
  heartbeatFrequencyMS: 2000,
};

const IGNORED = new Set(
  [
    ...Object.keys(CLIENT_OPTIONS),
    // It would replace every other timeout.
    'timeoutMS',
    // Which member answers, and with what.
    ...['readPreference', 'readPreferenceTags', 'maxStalenessSeconds', 'readConcern', 'readConcernLevel'],
    // When a write counts as made.
    ...['writeConcern', 'w', 'j', 'journal', 'fsync', 'wtimeout', 'wtimeoutMS'],
    // How values are encoded and decoded.
    ...['raw', 'fieldsAsRaw', 'promoteValues', 'promoteLongs', 'promoteBuffers', 'useBigInt64', 'bsonRegExp'],
    ...['checkKeys', 'ignoreUndefined', 'serializeFunctions', 'forceServerObjectId', 'enableUtf8Validation'],
  ].map((name) => name.toLowerCase()),
);

function isIgnored(name: string, value: string): boolean {
  const key = name.toLowerCase();
  return IGNORED.has(key) || (key === 'maxpoolsize' && Number(value) > 0 && Number(value) < SMALLEST_POOL);
}

/**
 * Takes those options out, and gives their names. Overriding them would not do: the driver merges some with
 * ours, refuses some in combination, and passes the rest on to any handle that does not set its own.
 */
export function withoutIgnoredOptions(given: string): { uri: string; ignored: string[] } {
  const start = given.indexOf('?') + 1;
  if (start === 0) return { uri: given, ignored: [] };
  const ignored = new Set<string>();
  // The others keep their exact text, as they may hold a secret.
  const kept = given
    .slice(start)
    .split('&')
    .filter((option) => {
      const [[name, value] = ['', '']] = new URLSearchParams(option);
      if (isIgnored(name, value)) ignored.add(name);
      return !isIgnored(name, value);
    });
  return { uri: given.slice(0, start) + kept.join('&'), ignored: [...ignored] };
}
