import { z } from 'zod';
import { type Actor, Authority, creditOf, nameOf, readActor } from '../agent/actors.js';
import { Count, Status } from '../api/fields.js';
import { formatSignature, type PrivateKey } from '../crypto/ed25519.js';
import { keyIdOf } from '../crypto/public-key.js';
import { readToken } from '../delegation/token.js';
import { digest, utf8 } from '../encoding/bytes.js';
import { canonicalJson } from '../encoding/json.js';
import { RECORD_KINDS, type RecordKind, type RecordWrite } from '../records.js';
import { formatTime } from '../time/format.js';
import type { LogAction } from './actions.js';
import { hashLeaf } from './merkle.js';

/** The newest version. An entry has the oldest under which it holds, so that older auditors read as far as they can. */
export const ENTRY_VERSION = 3;

export const Entry = z.strictObject({
  version: z.literal([1, 2, ENTRY_VERSION]),
  seq: Count,
  timestamp: z.iso.datetime(),
  registry_action: z.string(),
  agent_id: z.string().nullable(),
  initiated_by: z.string().describe("The caller's claim."),
  authenticated_as: z
    .string()
    .describe(
      'What the node verified: admin:NAME, responder:NAME, oidc:ID:SUBJECT, owner:ID, agent:ID, person:ORG:ID, peer:ORG or node.',
    ),
  authority: Authority.optional().describe("What an issuer's rule gave the requester."),
  reason: z.string().nullable(),
  previous_status: Status.nullable(),
  new_status: Status.nullable(),
  key_fingerprint: z.string().nullable().describe("The agent's current key after the change."),
  request: z
    .strictObject({ action: z.string(), revision: Count, body: z.record(z.string(), z.unknown()) })
    .nullable()
    .describe('The request as it was sent, with its proofs.'),
  records: z
    .array(
      z.strictObject({
        kind: z.enum(RECORD_KINDS),
        id: z.string(),
        replaces: Count.nullable().describe('The seq of the entry that last wrote this record.'),
        value: z.record(z.string(), z.unknown()),
      }),
    )
    .describe('Each record that the change wrote, whole.'),
  previous_hash: z.string().nullable(),
  key_id: z.string(),
  hash: z.string(),
  signature: z.string(),
});

export type LoggedWrite = RecordWrite & { replaces: number | null };
export type Entry = Omit<z.infer<typeof Entry>, 'records'> & { records: LoggedWrite[] };

/** What a decision yields: an entry that has no place in the log yet. */
export type Change = Pick<
  Entry,
  | 'registry_action'
  | 'agent_id'
  | 'initiated_by'
  | 'authenticated_as'
  | 'authority'
  | 'reason'
  | 'previous_status'
  | 'new_status'
  | 'key_fingerprint'
  | 'request'
> & { records: RecordWrite[]; version?: Entry['version'] };

/** A change that is about no agent. */
export function changeOf(action: LogAction, actor: Actor, records: RecordWrite[], reason?: string): Change {
  return {
    registry_action: action,
    agent_id: null,
    initiated_by: nameOf(actor),
    ...creditOf(actor),
    reason: reason ?? null,
    previous_status: null,
    new_status: null,
    key_fingerprint: null,
    request: null,
    records,
  };
}

export function writesOf<Write extends RecordWrite, K extends RecordKind>(
  { records }: { records: Write[] },
  kind: K,
): Extract<Write, { kind: K }>[] {
  return records.filter((write): write is Extract<Write, { kind: K }> => write.kind === kind);
}

type Versioned = Pick<Change, 'records' | 'authenticated_as'>;

/** An earlier release would refuse what is new to it, or worse, rebuild a node that ignores it. */
export function versionFor(change: Versioned): Entry['version'] {
  if (change.records.some(isNewInVersion3)) return 3;
  return isNewInVersion2(change) ? 2 : 1;
}

function isNewInVersion3({ kind, value }: RecordWrite): boolean {
  return (
    (kind === 'webhook' && value.with_headers !== undefined) ||
    kind === 'seal' ||
    kind === 'grant_name' ||
    kind === 'share' ||
    kind === 'person' ||
    kind === 'app' ||
    kind === 'consent' ||
    (kind === 'grant' && (value.acting_for !== undefined || value.name !== undefined)) ||
    (kind === 'peer' && value.paused_at !== undefined) ||
    (kind === 'grant' && (value.limit !== undefined || value.approvers !== undefined)) ||
    (kind === 'peer' && value.share_groups !== undefined) ||
    (kind === 'token' && value.role === 'auditor') ||
    (kind === 'issuer' && value.extended !== undefined) ||
    (kind === 'issuer' && value.rules.some(({ role }) => role === 'auditor'))
  );
}

function isNewInVersion2({ records, authenticated_as }: Versioned): boolean {
  const isNew = ({ kind, value }: RecordWrite): boolean =>
    kind === 'grant' ||
    kind === 'issuer' ||
    (kind === 'owner' && value.public_key === null) ||
    (kind === 'token' && (value.expires_at !== undefined || !['admin', 'reader'].includes(value.role))) ||
    kind === 'local_suspension' ||
    (kind === 'peer' && value.trust_claims === false) ||
    (kind === 'peer' && value.witnesses !== undefined) ||
    (kind === 'delegation' && value.has_task && readToken(value.token).request.skill !== undefined);
  const { kind } = readActor(authenticated_as);
  return records.some(isNew) || kind === 'oidc' || kind === 'responder';
}

export function sealEntry(
  change: Omit<Change, 'records'> & { records: LoggedWrite[] },
  place: { seq: number; previousHash: string | null; now: number },
  key: PrivateKey,
): Entry {
  const content = {
    version: versionFor(change),
    seq: place.seq,
    timestamp: formatTime(place.now),
    ...change,
    previous_hash: place.previousHash,
    key_id: keyIdOf(key.publicKey),
  } as const;
  const hash = digest(canonicalJson(content));
  return { ...content, hash, signature: formatSignature(key.sign(entrySigningInput(hash))) };
}

export function hashOfEntry({ hash: _hash, signature: _signature, ...content }: Entry): string {
  return digest(canonicalJson(content));
}

export function entrySigningInput(hash: string): string {
  return `agent-registry/v1/audit\n${hash}`;
}

/** The leaf shows an agent's key and status, so a partner can check those without seeing the entry. */
export function leafHashOf(
  entry: Pick<Entry, 'agent_id' | 'hash' | 'key_fingerprint' | 'new_status'>,
): Uint8Array {
  const { agent_id, hash, key_fingerprint, new_status } = entry;
  return hashLeaf(utf8(canonicalJson({ agent_id, hash, key_fingerprint, new_status })));
}
