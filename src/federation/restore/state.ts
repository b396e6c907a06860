/** What a node remembers of its last restore. It is in notes: `restore` may have no key with which to sign an entry. */
import type { PrivateKey } from '../../core/crypto/ed25519.js';
import { RegistryError } from '../../core/errors.js';
import { type Identity, type SignedIdentity, verifyIdentity } from '../../core/federation/identity.js';
import { RestoreFacts, signRestore, verifyRestore } from '../../core/federation/restore-statement.js';
import { IDENTITY_ID } from '../../core/records.js';
import { formatTime } from '../../core/time/format.js';
import { CommittedRecords } from '../../log/records.js';
import { Notes } from '../../store/notes.js';
import type { Store } from '../../store/store.js';

export const LAST = 'last';

export interface Restore extends RestoreFacts {
  /** Rises with each restore that this copy knows of. */
  number: number;
  /** The partner that showed a lost part of the log, if no command announced the restore. */
  noticed_by: string | null;
  /** The signing keys that were retired by then, and so cannot have signed anything that was lost. */
  retired: string[];
  /** The longest lease that the former self may have given, if the operator has said. */
  former_lease_ms: number | null;
  /** Set once one process has run for that long. */
  leases_ended: boolean;
  /** Set once the end of every consent from before it is logged. */
  consents_ended?: true;
  statement: string | null;
}

export function restoreNotes(store: Store): Notes<Restore> {
  return new Notes(store, 'note:restore');
}

export interface RestoreOptions {
  now: number;
  backupTakenAt?: string;
  /** Only the operator can know of a setting that neither the backup nor the restored node has. */
  formerLeaseMs?: number;
  root?: PrivateKey;
}

export function retiredIn({ keys }: Identity): string[] {
  return keys.filter(({ status }) => status !== 'active').map(({ kid }) => kid);
}

export function nextRestore(
  last: Restore | undefined,
  { identity, size }: { identity: Identity; size: number },
  { now, backupTakenAt, formerLeaseMs, root }: RestoreOptions,
): Restore {
  const facts = { restored_at: formatTime(now), backup_taken_at: backupTakenAt ?? null, entries: size };
  return {
    ...facts,
    number: (last?.number ?? 0) + 1,
    noticed_by: null,
    retired: retiredIn(identity),
    former_lease_ms: formerLeaseMs ?? null,
    leases_ended: false,
    statement: root && root.publicKey === identity.roots.at(-1) ? signRestore(identity, facts, root) : null,
  };
}

/** What only the operator can add: the root key's statement, and how long the former leases were. */
export interface RestoreAmendment {
  statement?: string;
  former_lease_ms?: number;
}

export function amend(
  last: Restore | undefined,
  { statement, former_lease_ms }: RestoreAmendment,
  identity: Identity,
): Restore {
  if (!last) throw new RegistryError('not_found', 'This node knows of no restore.');
  const facts = JSON.stringify(RestoreFacts.parse(last));
  if (statement !== undefined && JSON.stringify(verifyRestore(statement, identity)) !== facts) {
    throw new RegistryError(
      'invalid_request',
      'The statement is not about this restore, or not by the current root key. Run `agent-registry node restored --sign`.',
    );
  }
  const longer = former_lease_ms !== undefined && former_lease_ms > (last.former_lease_ms ?? 0);
  return {
    ...last,
    statement: statement ?? last.statement,
    former_lease_ms: former_lease_ms ?? last.former_lease_ms,
    leases_ended: last.leases_ended && !longer,
  };
}

/** Call once the store holds the old log, and before it can serve. */
export async function markRestored(store: Store, options: RestoreOptions): Promise<Restore> {
  const signed = (await new CommittedRecords(store).get('node', IDENTITY_ID)) as SignedIdentity;
  const log = { identity: verifyIdentity(signed), size: await store.size() };
  return (await restoreNotes(store).update(LAST, (last) => nextRestore(last, log, options))) as Restore;
}
