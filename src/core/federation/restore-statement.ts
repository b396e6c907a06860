/** The root key's word that a node went back to an earlier state on purpose. A stolen signing key cannot give it. */

import { z } from 'zod';
import { Count, Fingerprint, Org, validate } from '../api/fields.js';
import type { PrivateKey, PublicKey } from '../crypto/ed25519.js';
import { readJws, signJws } from '../crypto/jws.js';
import { tried } from '../errors.js';
import type { Identity } from './identity.js';

const TYPE = 'agent-registry-restore+jwt';

export const RestoreFacts = z.object({
  restored_at: z.iso.datetime(),
  backup_taken_at: z.iso.datetime().nullable(),
  entries: Count.describe('The size of the log that the node went back to.'),
});
export type RestoreFacts = z.output<typeof RestoreFacts>;

const Claims = RestoreFacts.extend({ iss: Org, fingerprint: Fingerprint });

export function signRestore({ org, fingerprint }: Identity, facts: RestoreFacts, root: PrivateKey): string {
  return signJws(TYPE, { iss: org, fingerprint, ...RestoreFacts.parse(facts) }, root);
}

/** Undefined unless the newest root of `identity` signed it, about that node. */
export function verifyRestore(jws: string, identity: Identity): RestoreFacts | undefined {
  const claims = tried(() => validate(Claims, readJws(TYPE, jws).verify(identity.roots.at(-1) as PublicKey)));
  const isAboutIt = claims?.iss === identity.org && claims.fingerprint === identity.fingerprint;
  return isAboutIt ? RestoreFacts.parse(claims) : undefined;
}

/** For the operator who decides whether to readmit `org`. */
export function describeRestore(org: string, facts: RestoreFacts | null | undefined): string {
  if (!facts) return `${org} has sent no statement of a restore that its root key signed.`;
  const backup = facts.backup_taken_at ? `, from a backup of ${facts.backup_taken_at}` : '';
  return `The root key of ${org} states that it was restored at ${facts.restored_at} to a log of ${facts.entries} entries${backup}.`;
}
