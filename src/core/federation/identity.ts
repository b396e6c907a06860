/** A node's identity: a chain of root keys, and the signing keys that the newest root certifies. */
import { z } from 'zod';
import { Count, Key, Org, validate } from '../api/fields.js';
import type { PrivateKey, PublicKey } from '../crypto/ed25519.js';
import { readJws, signJws } from '../crypto/jws.js';
import { fingerprintOf, keyIdOf } from '../crypto/public-key.js';
import { messageOf, RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';

const ROOT_TYPE = 'agent-registry-root+jwt';
const DESCRIPTOR_TYPE = 'agent-registry-descriptor+jwt';

/** The identity as it travels and is stored. */
export const SignedIdentity = z.object({
  first_root: z.string().describe("The first root key. The anchor's fingerprint is its fingerprint."),
  root_chain: z.array(z.string()).max(LIMITS.nodeKeys).describe('Each later root, signed by the one before.'),
  descriptor: z.string().describe('The signing keys, as a JWS signed by the newest root.'),
});
export type SignedIdentity = z.infer<typeof SignedIdentity>;

const RootClaims = z.object({ iss: Org, index: Count, key: Key });
const KeyStatus = z.enum(['active', 'superseded', 'compromised']);
const ListedKey = z.object({ key: Key, status: KeyStatus });
const DescriptorClaims = z.object({
  iss: Org,
  seq: Count,
  keys: z.array(z.unknown()).max(LIMITS.nodeKeys),
});

export interface NodeKey {
  kid: string;
  key: PublicKey;
  status: z.infer<typeof KeyStatus>;
}

export interface Identity {
  org: string;
  fingerprint: string;
  /** Oldest first. */
  roots: PublicKey[];
  seq: number;
  /** Every signing key that the node ever had, oldest first. */
  keys: NodeKey[];
  signed: SignedIdentity;
}

/** Checks that an identity holds together. Whether it is the right one is for `requireAnchor`. */
export function verifyIdentity(signed: SignedIdentity): Identity {
  const steps = verifyInSteps(signed);
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** The same, pausing after each root and key: there may be hundreds, and anyone can send them. */
export function* verifyInSteps({
  first_root,
  root_chain,
  descriptor,
}: SignedIdentity): Generator<void, Identity> {
  const firstRoot = validate(Key, first_root);
  const roots = [firstRoot];
  const names = new Set<string>();
  let root = firstRoot;
  for (const link of root_chain) {
    const claims = validate(RootClaims, readJws(ROOT_TYPE, link).verify(root));
    if (claims.index !== roots.length) throw broken('its root chain is out of order');
    names.add(claims.iss);
    root = claims.key;
    roots.push(root);
    yield;
  }
  const claims = validate(DescriptorClaims, readJws(DESCRIPTOR_TYPE, descriptor).verify(root));
  const keys: NodeKey[] = [];
  for (const entry of claims.keys) {
    const { key, status } = validate(ListedKey, entry);
    keys.push({ key, status, kid: keyIdOf(key) });
    yield;
  }
  const distinct = new Set([...roots, ...keys.map(({ key }) => key)]);
  if (names.add(claims.iss).size > 1) throw broken('it names two organisations');
  if (distinct.size < roots.length + keys.length) throw broken('it lists a key twice');
  if (!keys.some(({ status }) => status === 'active')) throw broken('it has no active signing key');
  return {
    org: claims.iss,
    fingerprint: fingerprintOf(firstRoot),
    roots,
    seq: claims.seq,
    keys,
    signed: { first_root, root_chain, descriptor },
  };
}

/** For a file that holds several signed parts, whose refusal must say which one is broken. */
export function verifyIdentityOf(org: string, signed: SignedIdentity): Identity {
  try {
    return verifyIdentity(signed);
  } catch (error) {
    throw new Error(`The keys that it shows for ${org} are damaged or forged. ${messageOf(error)}`);
  }
}

export function requireAnchor(identity: Identity, anchor: { org: string; fingerprint: string }): void {
  if (identity.org !== anchor.org) {
    throw new RegistryError(
      'anchor_mismatch',
      `That node is ${identity.org}, not ${anchor.org}. Check the URL.`,
      {
        check: 'name',
      },
    );
  }
  if (identity.fingerprint !== anchor.fingerprint) {
    throw new RegistryError(
      'anchor_mismatch',
      `The node that calls itself ${identity.org} has the fingerprint ${identity.fingerprint}, not ` +
        `${anchor.fingerprint}. Confirm the fingerprint with its operator before you trust either.`,
      { check: 'fingerprint' },
    );
  }
}

/**
 * Whether `offered` succeeds `known`. An older identity is merely late; one that leaves the known
 * root chain or revives a retired key is refused. A longer chain outranks any `seq`, so a stolen
 * root that has been replaced cannot outbid its successor.
 */
export function succeeds(offered: Identity, known: Identity): boolean {
  const shared = Math.min(offered.roots.length, known.roots.length);
  if (known.roots.slice(0, shared).some((root, index) => root !== offered.roots[index])) {
    throw broken('its root chain departs from the one seen before');
  }
  if ((offered.roots.length - known.roots.length || offered.seq - known.seq) <= 0) return false;
  for (const { kid, status } of known.keys) {
    const now = offered.keys.find((key) => key.kid === kid)?.status;
    const rank = KeyStatus.options;
    // A new root may disown what a stolen root certified; otherwise a key's record only moves forward.
    if (!now && offered.roots.length === known.roots.length) throw broken('it forgets a signing key');
    if (now && rank.indexOf(now) < rank.indexOf(status)) throw broken('it revives a retired signing key');
  }
  return true;
}

/** The keys that routine rollovers have replaced since one was last compromised. */
export function retiredKeys({ keys }: Identity): NodeKey[] {
  const sinceTheft = keys.slice(keys.findLastIndex(({ status }) => status === 'compromised') + 1);
  return sinceTheft.filter(({ status }) => status === 'superseded');
}

export function activeKeys(identity: Identity): NodeKey[] {
  return identity.keys.filter(({ status }) => status === 'active');
}

/**
 * The signing keys that count, given other identities of the same node, which may be older or newer than
 * `own` or be from a history that it has lost. Only the newest root certifies, and a key that it or `own` marks as
 * compromised is out. Where roots disagree about their successor one was stolen, so a key needs them all.
 */
export function countedKeys(own: Identity, others: readonly Identity[]): NodeKey[] {
  const leadsTo = (a: Identity, b: Identity): boolean => a.roots.every((root, at) => root === b.roots[at]);
  const distinct = new Map([...others, own].map((identity) => [identity.signed.descriptor, identity]));
  const all = [...distinct.values()].filter((other) => other.org === own.org && leadsTo(own, other));
  const newest = all.filter((a) => !all.some((b) => b.roots.length > a.roots.length && leadsTo(a, b)));
  const marked = [own, ...newest].flatMap(({ keys }) =>
    keys.filter(({ status }) => status === 'compromised'),
  );
  const certifies = (root: Identity, kid: string): boolean =>
    newest.some((other) => leadsTo(root, other) && other.keys.some((key) => key.kid === kid));
  const keys = new Map(newest.flatMap(({ keys }) => keys.map((key) => [key.kid, key] as const)));
  for (const { kid } of marked) keys.delete(kid);
  return [...keys.values()].filter(({ kid }) => newest.every((root) => certifies(root, kid)));
}

export function createIdentity(org: string, root: PrivateKey, signingKey: PublicKey): SignedIdentity {
  const descriptor = signDescriptor(org, 1, [{ key: signingKey, status: 'active' }], root);
  return { first_root: root.publicKey, root_chain: [], descriptor };
}

export interface Rollover {
  /** Becomes the one active signing key. */
  signingKey?: PublicKey;
  newRoot?: PrivateKey;
  /** The `kid`s to mark as compromised. */
  compromised?: readonly string[];
}

/** Signs the identity that follows `current`. */
export function rollOver(current: Identity, root: PrivateKey, change: Rollover): SignedIdentity {
  if (root.publicKey !== current.roots.at(-1)) {
    throw new RegistryError('invalid_key', `This is not the current root key of ${current.org}.`);
  }
  const { signingKey, newRoot, compromised = [] } = change;
  const unknown = compromised.find((kid) => !current.keys.some((key) => key.kid === kid));
  if (unknown)
    throw new RegistryError('not_found', `${current.org} has no signing key with the ID ${unknown}.`);

  const keys = current.keys.map(({ kid, key, status }): Omit<NodeKey, 'kid'> => {
    if (compromised.includes(kid)) return { key, status: 'compromised' };
    return { key, status: signingKey && status === 'active' ? 'superseded' : status };
  });
  if (signingKey) keys.push({ key: signingKey, status: 'active' });
  const root_chain = [...current.signed.root_chain];
  if (newRoot) {
    root_chain.push(
      signJws(ROOT_TYPE, { iss: current.org, index: current.roots.length, key: newRoot.publicKey }, root),
    );
  }
  const descriptor = signDescriptor(current.org, current.seq + 1, keys, newRoot ?? root);
  return { first_root: current.signed.first_root, root_chain, descriptor };
}

function signDescriptor(org: string, seq: number, keys: Omit<NodeKey, 'kid'>[], root: PrivateKey): string {
  return signJws(DESCRIPTOR_TYPE, { iss: org, seq, keys }, root);
}

function broken(cause: string): RegistryError {
  return new RegistryError('invalid_signature', `The node identity is not valid: ${cause}.`);
}
