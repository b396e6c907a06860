/**
 * How an entry lies in its row. An entry repeats itself, as it has both the request and the records, so it
 * deflates to a third. The text up to its hash stays plain, since a proof needs nothing else of it.
 */
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { RegistryError } from '../../core/errors.js';
import { findHash } from '../entry-hash.js';

/** The entry's text is `json`, and then `rest` inflated. Rows from before schema 3 have no `rest`. */
export type Packed = [json: string, rest: Buffer | null];

/** Part of the stored format: with one byte changed, no stored entry can be read. */
const DICTIONARY = Buffer.from(
  ',"initiated_by":"admin:admin","key_fingerprint":"sha256:","key_id":"","new_status":"active",' +
    '"previous_hash":"sha256:","previous_status":null,"reason":null,"records":[{"id":"","kind":"agent",' +
    '"replaces":null,"value":{"agent_id":"","capabilities":[""],"metadata":{"description":""},"models":[],' +
    '"next_key_fingerprint":null,"owner":{"id":"","type":"user"},"pending_approvals":[],' +
    '"previous_status":null,"public_key":"ed25519:","registered_at":"","reported_call_at":null,' +
    '"reported_stale":false,"revision":1,"rotation":null,"status":"active","status_changed_at":"",' +
    '"status_changed_by":"admin:admin","suspension":null,"tags":[],"tools":[],"updated_at":"",' +
    '"visibility":"partners"}},{"id":"sha256:","kind":"key","replaces":null,"value":{"holder":"agent:"}}],' +
    '"registry_action":"register","request":{"action":"register","body":{"agent_id":"",' +
    '"signature":"ed25519:"},"revision":0},"seq":,"signature":"ed25519:","timestamp":"","version":1}',
);

/** Output of this size comes from Node's pool of buffers. */
const CHUNK_BYTES = 4000;
/** Most of the time goes on setting up, so the tables are small. These may change without a migration. */
const DEFLATING = { dictionary: DICTIONARY, chunkSize: CHUNK_BYTES, level: 6, windowBits: 13, memLevel: 5 };

export function pack(text: string): Packed {
  const end = findHash(text)?.end;
  if (end === undefined) return [text, null];
  const rest = text.slice(end);
  return [text.slice(0, end), deflateRawSync(rest, DEFLATING)];
}

export function unpack(seq: number, json: string, rest: Buffer | null): string {
  if (rest === null) return json;
  try {
    return json + inflateRawSync(rest, { dictionary: DICTIONARY, chunkSize: CHUNK_BYTES }).toString();
  } catch (cause) {
    const detail = `Entry ${seq} is damaged in the store. Restore the node from a backup.`;
    throw new RegistryError('invalid_data', detail, {}, { cause });
  }
}
