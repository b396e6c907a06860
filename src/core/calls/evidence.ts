/**
 * What a host gives to prove its records: the same to its own readers and to partners, and in a saved file.
 * Whatever is hashed or signed is carried as it was given, so that a later release may add members.
 */
import { z } from 'zod';
import { Count, Org, validate } from '../api/fields.js';
import { next_cursor, object, SearchFailure, text } from '../api/replies/common.js';
import type { PrivateKey } from '../crypto/ed25519.js';
import { readJws, signJws } from '../crypto/jws.js';
import { digest } from '../encoding/bytes.js';
import { canonicalJson, type JsonObject } from '../encoding/json.js';
import { type Identity, SignedIdentity } from '../federation/identity.js';
import { Hashes } from '../federation/shared.js';
import { LIMITS } from '../limits.js';

/** The OpenAPI document cannot describe a reply's field that ends in a transform. */
const ShownOrg = Org.pipe(z.string());

const STATEMENT_TYPE = 'agent-registry-calls+jwt';

export const TreeId = z.string().regex(/^[\w-]{1,64}$/);

const signature = text.describe("The host's, over `statement`.");

export const SignedTree = z.object({
  statement: object.describe('The ID and checkpoint of a tree, the time, and how long records are kept.'),
  signature,
  logged: z
    .object({
      entry: object,
      checkpoint: text.describe('Of the log.'),
      proof: Hashes.describe('That the entry is in the log.'),
      consistency: Hashes.describe("That the tree extends the entry's checkpoint."),
    })
    .optional()
    .describe("The last entry of the host's log that sealed this tree."),
});
export type SignedTree = z.infer<typeof SignedTree>;

export const SignedGap = z.object({ statement: object.describe('A gap.'), signature });
export type SignedGap = z.infer<typeof SignedGap>;

const ProvableLeaf = z.object({ tree: TreeId, index: Count, leaf: object, proof: Hashes });
export type ProvableLeaf = z.infer<typeof ProvableLeaf>;

export const ProvableCall = ProvableLeaf.extend({
  private: object.optional().describe('The members that a partner is not shown.'),
  late: ProvableLeaf.optional().describe('An outcome that came after the call was sealed.'),
});
export type ProvableCall = z.infer<typeof ProvableCall>;

export const CallProofs = z.object({
  trees: z.array(SignedTree).min(1).max(LIMITS.treesPerAnswer).describe('The present tree comes first.'),
  records: z.array(ProvableCall).max(LIMITS.provedRecords),
  gaps: z.array(SignedGap).max(LIMITS.pageMax),
});
export type CallProofs = z.infer<typeof CallProofs>;

export const HostEvidence = CallProofs.extend({ org: ShownOrg, identity: SignedIdentity });
export type HostEvidence = z.infer<typeof HostEvidence>;

export const EvidencePage = z.object({
  host: HostEvidence.nullable().describe("Some of one host's records, newest first. Null if it failed."),
  failures: z.array(SearchFailure),
  next_cursor,
});
export type EvidencePage = z.infer<typeof EvidencePage>;

export const RecheckQuestion = z.object({
  ids: z.array(z.string().min(1).max(LIMITS.nameLength)).max(LIMITS.recheckedRecords),
  known: z
    .array(z.object({ tree: TreeId, size: Count }))
    .max(LIMITS.treesPerAnswer)
    .describe('The trees of the saved evidence.'),
});
export type RecheckQuestion = z.infer<typeof RecheckQuestion>;

export const RecheckRequest = z.strictObject({
  org: Org.describe('The host.'),
  agents: z
    .array(z.string().max(2 * LIMITS.nameLength))
    .max(LIMITS.recheckedRecords)
    .describe('Whose records they are, so that a reader who may not see them is refused.'),
  ...RecheckQuestion.shape,
});
export type RecheckRequest = z.infer<typeof RecheckRequest>;

export const RecheckAnswer = CallProofs.extend({
  answered: Count.describe('The first this many IDs were looked up. Ask again for the rest.'),
  consistency: z
    .array(z.object({ tree: TreeId, proof: Hashes }))
    .max(LIMITS.treesPerAnswer)
    .describe('That each known tree has only grown.'),
  restore: text.nullable().describe("The root key's statement of the last restore."),
});
export type RecheckAnswer = z.infer<typeof RecheckAnswer>;

export const Recheck = RecheckAnswer.extend({ org: ShownOrg, identity: SignedIdentity });
export type Recheck = z.infer<typeof Recheck>;

/** A checkpoint names neither its tree nor a time, and a gap is no leaf. So the host signs these apart. */
export function signedStatement(statement: JsonObject, key: PrivateKey): SignedGap {
  return { statement, signature: signJws(STATEMENT_TYPE, { digest: digest(canonicalJson(statement)) }, key) };
}

/** Returns the ID of the key. A retired key still vouches for what it signed, and a stolen one does not. */
export function verifySignedStatement({ statement, signature }: SignedGap, host: Identity): string {
  const jws = readJws(STATEMENT_TYPE, signature);
  const signer = host.keys.find(({ kid }) => kid === jws.kid);
  if (!signer) throw new Error(`It is not signed by a key of ${host.org}.`);
  if (signer.status === 'compromised')
    throw new Error(`It is signed by a key that ${host.org} has marked as compromised.`);
  const signed = validate(z.object({ digest: z.string() }), jws.verify(signer.key));
  if (signed.digest !== digest(canonicalJson(statement)))
    throw new Error(`It was altered after ${host.org} signed it.`);
  return signer.kid;
}
