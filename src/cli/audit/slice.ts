/** `audit verify` of an export that does not start at entry 0. */
import { validate } from '../../core/api/fields.js';
import { messageOf } from '../../core/errors.js';
import { type Identity, SignedIdentity, verifyIdentity } from '../../core/federation/identity.js';
import { LikelySignatures } from '../../core/log/likely-signatures.js';
import { type SliceReport, type SliceStart, SliceVerifier } from '../../core/log/slice.js';
import { lookAhead, valueOn } from '../../log/look-ahead.js';
import { badInput, EXIT } from '../exit.js';
import { nameOf } from '../input.js';
import { fields } from '../layout.js';
import { progress, show } from '../output.js';
import type { Export } from './files.js';
import { readAuditJson } from './kinds.js';

interface SliceFlags {
  keys?: string;
  fingerprint?: string;
  checkpoint?: string[];
}

export async function checkSlice(source: Export, start: SliceStart, flags: SliceFlags): Promise<void> {
  const keys = flags.keys === undefined ? undefined : await readKeys(flags.keys);
  const slice = new SliceVerifier(start, { keys, fingerprint: flags.fingerprint });
  const onProgress = progress('Entries checked', source.shareRead);
  for await (const line of lookAhead(source.lines, new LikelySignatures(undefined, keys))) {
    try {
      slice.add(valueOn(line, slice.next), line.verified);
    } catch (error) {
      throw source.locate(error, line);
    }
    onProgress(slice.next - start.seq);
  }
  const report = slice.finish();
  const { first, last, org, fingerprint, signatures_checked } = report;
  const unchecked = uncheckedIn(report, flags);
  show({ valid: false, checked: 'slice', intact: true, ...report, unchecked }, [
    `This is not a whole log: it starts at entry ${first}. Entries ${first} to ${last} match their hashes, and each follows the one before.`,
    ...fields({
      Organisation: org,
      Fingerprint: fingerprint,
      Signatures: `${signatures_checked} of ${last - first + 1} checked`,
    }),
    ...unchecked.map((what) => `Not checked: ${what}.`),
  ]);
  // A log whose head was cut off looks the same, so no slice counts as a success.
  process.exitCode = EXIT.incomplete;
}

export async function readKeys(path: string): Promise<Identity> {
  const value = await readAuditJson(path, 'keys');
  try {
    return verifyIdentity(validate(SignedIdentity, value));
  } catch (error) {
    throw badInput(
      `${nameOf(path)} does not hold a node's keys. ${messageOf(error)} Save the node's /.well-known/agent-registry.`,
    );
  }
}

function uncheckedIn(report: SliceReport, { fingerprint, checkpoint }: SliceFlags): string[] {
  const { first, last, signatures_checked: signed, signed_by_compromised_keys: compromised } = report;
  return [
    `the ${first} entries before it, and any after entry ${last}`,
    'that the rules allowed each change, that its request was signed, and that its key was the active one; that takes the whole log, or --state',
    signed <= last - first &&
      `the node's signatures on entries ${first} to ${last - signed}, so anyone could have written them; pass --keys`,
    signed > 0 && !fingerprint && 'that this is the node you mean; pass --fingerprint',
    signed === 0 && fingerprint && 'the fingerprint, since no keys were found',
    compromised > 0 && `who made the ${compromised} signatures by a key that is now marked as compromised`,
    checkpoint && 'the checkpoints, whose roots depend on every earlier entry',
  ].filter((what) => typeof what === 'string');
}
