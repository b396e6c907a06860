/** This node's own identity: starting it, showing it, and rolling it over. */

import type { Actor } from '../core/agent/actors.js';
import type { Reply } from '../core/api/operations.js';
import type { NodeKeys } from '../core/api/replies.js';
import { publicJwk } from '../core/crypto/ed25519.js';
import { fingerprintOf } from '../core/crypto/public-key.js';
import { hasCode, messageOf, RegistryError } from '../core/errors.js';
import {
  activeKeys,
  type Identity,
  requireAnchor,
  type SignedIdentity,
  succeeds,
  verifyInSteps,
} from '../core/federation/identity.js';
import { changeOf } from '../core/log/entry.js';
import { IDENTITY_ID } from '../core/records.js';
import { REMEDIES } from '../core/remedies.js';
import type { Transaction } from '../log/draft.js';
import type { AuditLog } from '../log/log.js';
import type { Context } from '../registry/context.js';
import { Pacer } from '../store/pacer.js';

/** Writes the first entry of an empty log. Afterwards, the log must be `org`'s. */
export async function establishIdentity(
  log: AuditLog,
  org: string | undefined,
  first: (org: string) => SignedIdentity,
): Promise<void> {
  if (log.size === 0) {
    const value = first(org ?? 'localhost');
    await log.commit(async (transaction) => {
      if (transaction.tip.size === 0)
        await transaction.append(changeOf('node.create', 'node', [{ kind: 'node', id: IDENTITY_ID, value }]));
    });
  }
  if (org === undefined || org === log.identity.org) return;
  throw new RegistryError(
    'invalid_data',
    `This data belongs to ${log.identity.org}, not ${org}. ${REMEDIES.dropOrg.library}, or choose another data folder.`,
  );
}

/** Logs an identity that the root has signed, if every live replica holds a signing key of it. */
export async function updateIdentity(
  { log, replica }: Context,
  signed: SignedIdentity,
  actor: Actor,
): Promise<NodeKeys> {
  const offered = await verifyOverTurns(signed).catch((cause) => {
    throw badRequest(cause);
  });
  const kids = activeKeys(offered).map(({ kid }) => kid);
  const isNew = (current: Identity): boolean =>
    asBadRequest(() => {
      requireAnchor(offered, current);
      if (offered.signed.descriptor === current.signed.descriptor) return false;
      if (!succeeds(offered, current))
        throw new Error('The node has a newer identity. Roll over from that one.');
      return true;
    });
  const lacking = isNew(log.identity) ? await replica.lacking(kids) : 0;
  if (lacking > 0) {
    throw new RegistryError(
      'invalid_transition',
      `${lacking} ${lacking === 1 ? 'other replica does' : 'other replicas do'} not hold the new key. ` +
        `Copy keys/signing-${kids.at(-1)}.pem to each, then run \`agent-registry node rotate-key --kid=${kids.at(-1)}\`.`,
    );
  }
  const append = async (transaction: Transaction): Promise<void> => {
    const current = transaction.tip.identity as Identity;
    if (!isNew(current)) return;
    const action = offered.roots.length > current.roots.length ? 'node.rotate_root' : 'node.rotate_key';
    await transaction.append(
      changeOf(action, actor, [{ kind: 'node', id: IDENTITY_ID, value: offered.signed }]),
      offered,
    );
  };
  await log.commit(append, { urgent: true }).catch((error) => {
    // This process does not hold the new key.
    throw hasCode(error, 'invalid_data') ? new RegistryError('invalid_request', error.message) : error;
  });
  return keysOf(offered);
}

function asBadRequest<T>(check: () => T): T {
  try {
    return check();
  } catch (cause) {
    throw badRequest(cause);
  }
}

function badRequest(cause: unknown): RegistryError {
  return new RegistryError('invalid_request', messageOf(cause), {}, { cause });
}

/** `verifyIdentity`, without holding the thread. A step checks a signature and a key. */
export async function verifyOverTurns(signed: SignedIdentity): Promise<Identity> {
  const pacer = new Pacer();
  for (const steps = verifyInSteps(signed); ; await pacer.pace()) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

function keysOf({ org, fingerprint, seq, roots, keys }: Identity): NodeKeys {
  return { org, fingerprint, seq, roots: roots.map(fingerprintOf), keys };
}

export function jwksOf(identity: Identity): Reply<'getJwks'> {
  return {
    keys: activeKeys(identity).map(({ key, kid }) => ({ ...publicJwk(key), kid, alg: 'EdDSA', use: 'sig' })),
  };
}
