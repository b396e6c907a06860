/** What makes a change safe to send late or twice: the revision that was read, and an idempotency key. */
import { bytesToHex, randomBytes } from '@noble/hashes/utils.js';
import { digest } from '../encoding/bytes.js';
import { canonicalJson } from '../encoding/json.js';
import { RegistryError } from '../errors.js';
import { Count } from './fields.js';

export const ReadRevision = Count.optional().describe(
  'The revision that was read. If the record has another by now, the change is refused.',
);

function hexOf(value: unknown, digits: number): string {
  return digest(canonicalJson(value)).slice(-digits);
}

/**
 * The revision of a record that stores none: a digest of what an admin sets in it. So it also notices a
 * change by a replica of an earlier release, and ignores what the node keeps up by itself.
 */
export function revisionOf(terms: object): number {
  return Number.parseInt(hexOf(terms, 13), 16);
}

/** A list replaces the whole of the old one, so a late change could bring back what another admin has removed. */
export function requireRevision(what: string, read: number | undefined, revision: number): void {
  if (read === undefined || read === revision) return;
  throw changedMeanwhile(what);
}

export function changedMeanwhile(what: string): RegistryError {
  const detail = `Someone else changed ${what} meanwhile. Start again from what it is now.`;
  return new RegistryError('invalid_transition', detail, { why: 'stale' });
}

export const IDEMPOTENCY_KEY = /^[\x21-\x7e]{1,255}$/;

export function newIdempotencyKey(): string {
  return bytesToHex(randomBytes(16));
}

export function parseIdempotencyKey(text: string): string {
  if (IDEMPOTENCY_KEY.test(text)) return text;
  throw new RegistryError(
    'invalid_request',
    'An idempotency key is 1 to 255 ASCII characters, with no spaces.',
  );
}

/** The ID of a new record. The same caller's same key gives the same ID on every replica, so nothing more is stored. */
export function newRecordId(prefix: string, caller: string, idempotencyKey: string | undefined): string {
  return `${prefix}_${idempotencyKey === undefined ? bytesToHex(randomBytes(12)) : hexOf([caller, idempotencyKey], 24)}`;
}

/** For a key that comes again with another request, or after its record has ended. */
export function madeEarlier(what: string, hasEnded: boolean): RegistryError {
  const detail = hasEnded
    ? `An earlier try made ${what}, which has since ended.`
    : `An earlier try made ${what}, with other terms. Remove it if you do not want it.`;
  return new RegistryError('already_exists', detail, { why: 'key_reused' });
}
