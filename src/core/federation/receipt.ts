/** One file that shows a change, its place in the log, and who signed that they applied it. Checking it takes no network. */
import { z } from 'zod';
import { Count, validate } from '../api/fields.js';
import { Receipt } from '../api/replies.js';
import type { PrivateKey } from '../crypto/ed25519.js';
import { readJws, signJws } from '../crypto/jws.js';
import { base64 } from '../crypto/native.js';
import { digest } from '../encoding/bytes.js';
import { canonicalJson, isObject } from '../encoding/json.js';
import { messageOf, RegistryError } from '../errors.js';
import { SECOND } from '../limits.js';
import { verifyCheckpoint } from '../log/checkpoint.js';
import { type Entry, hashOfEntry, leafHashOf } from '../log/entry.js';
import { headEndingAt, type TreeHead, verifyInclusion } from '../log/merkle.js';
import { formatTime, YEAR_10000 } from '../time/format.js';
import { treeOf } from './evidence.js';
import { type Identity, type NodeKey, requireAnchor, verifyIdentityOf } from './identity.js';
import { QUESTION_TYPE } from './messages.js';
import { Head } from './operations.js';

const RECEIPT_TYPE = 'agent-registry-receipt+jwt';

/** A partner acknowledges with its next poll of the feed, which it signs anyway. So does release 1. */
const Poll = z.object({
  iss: z.string(),
  aud: z.string(),
  op: z.literal('feed'),
  iat: z
    .number()
    .min(0)
    .lt(YEAR_10000 / SECOND),
  body: z.object({ cursor: Count, acknowledged: Count.optional(), known: Head }),
});

export interface Acknowledgement {
  from: string;
  to: string;
  kid: string;
  at: number;
  /** It has applied this many entries of the log that `head` commits to. */
  applied: number;
  head: Head;
}

/** Undefined if `jws` acknowledges nothing. Its signature is not checked. */
export function readAcknowledgement(jws: string): Acknowledgement | undefined {
  const { kid, unverifiedClaims } = readJws(QUESTION_TYPE, jws);
  const poll = Poll.safeParse(unverifiedClaims).data;
  if (!poll) return undefined;
  const { cursor, acknowledged = cursor, known: head } = poll.body;
  const applied = Math.min(cursor, acknowledged, head.size);
  return { from: poll.iss, to: poll.aud, kid, at: poll.iat * SECOND, applied, head };
}

/** A retired key still vouches for what it signed. A stolen one does not. */
export function soundKeys({ keys }: Identity): NodeKey[] {
  return keys.filter(({ status }) => status !== 'compromised');
}

export function signReceipt(content: Omit<Receipt, 'signature'>, key: PrivateKey): Receipt {
  return { ...content, signature: signJws(RECEIPT_TYPE, { digest: digest(canonicalJson(content)) }, key) };
}

/** What the auditor knows from elsewhere. */
export interface Pins {
  fingerprint?: string;
  /** By organisation. Each must be among those that signed. */
  partners?: Readonly<Record<string, string>>;
}

export interface PartnerFinding {
  org: string;
  /** `signed` rests on the partner's signature. The other two are the word of the receipt's node alone. */
  state: 'signed' | 'acknowledged' | 'lease_expired';
  fingerprint: string | null;
  /** Otherwise only the receipt's node says that this key is the partner's. */
  pinned: boolean;
  /** The latest of its processes' acknowledgements, by its own clock. */
  applied_at: string | null;
}

export interface ReceiptFinding {
  org: string;
  fingerprint: string;
  entry: Entry;
  /** The other changes that a joint receipt covers. */
  earlier?: Entry[];
  log_size: number;
  confirmed_at: string;
  partners: PartnerFinding[];
  gateways: Receipt['gateways'];
}

/** Throws `invalid_log` unless all of it holds. */
export function verifyReceipt(value: unknown, pins: Pins = {}): ReceiptFinding {
  try {
    const receipt = readReceipt(value);
    const { org, confirmed_at, gateways } = receipt;
    const identity = verifyIdentityOf(org, receipt.identity);
    requireAnchor(identity, { org, fingerprint: pins.fingerprint ?? identity.fingerprint });
    requireSigned(receipt, identity);

    const entry = receipt.entry as Entry;
    if (entry.hash !== hashOfEntry(entry)) throw new Error('Its entry does not match its hash.');
    const checkpoint = verifyCheckpoint(receipt.checkpoint, org, soundKeys(identity));
    if (!isIncluded(receipt, checkpoint)) throw new Error('Its entry is not proved to be in the log.');

    requireEarlierIncluded(receipt);

    const partners = receipt.partners.map((partner) => checkPartner(partner, receipt, pins));
    requireNamed(partners, pins);
    const { fingerprint } = identity;
    return {
      org,
      fingerprint,
      entry,
      ...(receipt.earlier && { earlier: receipt.earlier.map((each) => each.entry as Entry) }),
      log_size: checkpoint.size,
      confirmed_at,
      partners,
      gateways,
    };
  } catch (error) {
    throw new RegistryError('invalid_log', `The receipt does not hold. ${messageOf(error)}`);
  }
}

/** As it was given, since that is what is signed. */
function readReceipt(value: unknown): Receipt {
  if (!isObject(value) || value.type !== 'receipt') throw new Error('This is not a receipt.');
  if (Number(value.version) > 1) throw new Error('It is from a newer release. Upgrade agent-registry.');
  validate(Receipt, value);
  return value as Receipt;
}

function requireSigned({ signature, ...content }: Receipt, identity: Identity): void {
  const { digest: signed } = validate(
    z.object({ digest: z.string() }),
    signedBy(identity, RECEIPT_TYPE, signature),
  );
  if (signed !== digest(canonicalJson(content)))
    throw new Error(`It was altered after ${identity.org} signed it.`);
}

function signedBy(identity: Identity, type: string, text: string): unknown {
  try {
    const jws = readJws(type, text);
    const signer = soundKeys(identity).find(({ kid }) => kid === jws.kid);
    if (!signer) throw new Error(`It is not by a key of ${identity.org}, or by one that was stolen.`);
    return jws.verify(signer.key);
  } catch (error) {
    throw new Error(`A signature of ${identity.org} fails. ${messageOf(error)}`);
  }
}

function isIncluded({ entry, proofs }: Receipt, head: TreeHead): boolean {
  const proof = proofs[head.size]?.map(base64.decode);
  return proof !== undefined && verifyInclusion(leafHashOf(entry), entry.seq, head, proof);
}

/** The earlier changes must be in every tree that is named, or a partner could have been shown a log without one. */
function requireEarlierIncluded({ entry: last, proofs, earlier }: Receipt): void {
  if (!earlier) return;
  const heads = Object.entries(proofs).map(([size, proof]) =>
    headEndingAt(leafHashOf(last), last.seq, Number(size), proof.map(base64.decode)),
  );
  const head = heads[0] as TreeHead;
  if (heads.some(({ root }) => base64.encode(root) !== base64.encode(head.root)))
    throw new Error('The logs that it names differ before its entry.');
  let previous = -1;
  for (const { entry, proof } of earlier) {
    const isSound =
      entry.seq > previous && entry.seq < last.seq && entry.hash === hashOfEntry(entry as Entry);
    if (!isSound || !verifyInclusion(leafHashOf(entry), entry.seq, head, proof.map(base64.decode)))
      throw new Error(`Its entry ${entry.seq} is not proved to be in the log.`);
    previous = entry.seq;
  }
}

function checkPartner(
  { org, state, signed }: Receipt['partners'][number],
  receipt: Receipt,
  { partners = {} }: Pins,
): PartnerFinding {
  if (!signed) return { org, state, fingerprint: null, pinned: false, applied_at: null };
  if (state !== 'acknowledged')
    throw new Error(`It says both that ${org} signed and that it did not answer.`);
  const identity = verifyIdentityOf(org, signed.identity);
  const pinned = Object.hasOwn(partners, org);
  requireAnchor(identity, { org, fingerprint: pinned ? (partners[org] as string) : identity.fingerprint });
  const times = signed.acknowledgements.map((jws) => {
    signedBy(identity, QUESTION_TYPE, jws);
    const said = readAcknowledgement(jws);
    if (said?.from !== org || said.to !== receipt.org)
      throw new Error(`What it shows from ${org} is no acknowledgement to ${receipt.org}.`);
    if (said.applied <= receipt.entry.seq)
      throw new Error(`The acknowledgement of ${org} is from before the change.`);
    // Or the node could have shown the partner a log without the change.
    if (!isIncluded(receipt, treeOf(said.head)))
      throw new Error(`The change is not in the log that ${org} acknowledged.`);
    return said.at;
  });
  const { fingerprint } = identity;
  return { org, state: 'signed', fingerprint, pinned, applied_at: formatTime(Math.max(...times)) };
}

function requireNamed(found: PartnerFinding[], { partners = {} }: Pins): void {
  if (new Set(found.map(({ org }) => org)).size < found.length) throw new Error('It names a partner twice.');
  const missing = Object.keys(partners).find((org) => !found.some((each) => each.org === org && each.pinned));
  if (missing) throw new Error(`It has no signature of ${missing}, whose fingerprint was given.`);
}
