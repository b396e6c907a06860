/**
 * Saved evidence, as JSON Lines: a head; for each page its host, trees, gaps and records; and an end.
 * It is read a line at a time, in memory that does not grow with the records.
 */
import { z } from 'zod';
import { Count, Org, validate } from '../api/fields.js';
import { isObject, sameJson } from '../encoding/json.js';
import { quote } from '../errors.js';
import {
  type Identity,
  requireAnchor,
  SignedIdentity,
  succeeds,
  verifyIdentityOf,
} from '../federation/identity.js';
import { LIMITS } from '../limits.js';
import { type HostEvidence, ProvableCall, SignedGap, SignedTree } from './evidence.js';
import { type ProvedSeal, type ProvedTree, verifyGap, verifyRecord, verifyTree } from './evidence-proofs.js';
import type { CallGap, CallRecord } from './record.js';

export const EVIDENCE_HEAD = { type: 'call-evidence', version: 1 } as const;

const EvidenceLine = z.discriminatedUnion('type', [
  z.object({ type: z.literal('host'), org: Org, identity: SignedIdentity }),
  SignedTree.extend({ type: z.literal('tree') }),
  SignedGap.extend({ type: z.literal('gap') }),
  ProvableCall.extend({ type: z.literal('record') }),
  z.object({ type: z.literal('end'), lines: Count, unanswered: z.array(Org).max(LIMITS.peers + 1) }),
]);
export type EvidenceLine = z.infer<typeof EvidenceLine>;

export function linesOfPage({ org, identity, trees, gaps, records }: HostEvidence): EvidenceLine[] {
  return [
    { type: 'host', org, identity },
    ...trees.map((tree) => ({ type: 'tree' as const, ...tree })),
    ...gaps.map((gap) => ({ type: 'gap' as const, ...gap })),
    ...records.map((record) => ({ type: 'record' as const, ...record })),
  ];
}

/** What the auditor knows from elsewhere. A file vouches only for itself. */
export interface EvidencePins {
  /** If there are any of either kind, each must be a host's, and every host with records must have one. */
  fingerprints?: readonly string[];
  /** By organisation. */
  partners?: Readonly<Record<string, string>>;
  /** A host's identity from a later time, which may mark a key as compromised. */
  keys?: Identity;
}

export interface HostFinding {
  org: string;
  fingerprint: string;
  pinned: boolean;
  records: number;
  /** When the host last signed, by its own clock. */
  signed_at: string | null;
  /** Records of later calls may not have reached the host by then. */
  complete_until: string | null;
  /** The last entry of its log that covers any of the records, and how many are covered. */
  logged: (Pick<ProvedSeal, 'seq' | 'hash' | 'at'> & { records: number }) | null;
  gaps: CallGap[];
}

export interface EvidenceFinding {
  hosts: HostFinding[];
  /** The hosts that gave no answer, on the word of whoever saved the file. */
  unanswered: string[];
}

/** What the lines of one page are checked against. */
export interface EvidenceSection {
  identity: Identity;
  trees: Map<string, ProvedTree>;
}

export interface ProvedCall {
  record: CallRecord;
  sealed: ProvableCall;
}

interface HostSoFar {
  identity: Identity;
  finding: HostFinding;
  /** The time of its last record, and the IDs of those with that time. */
  last: { at: number; ids: Set<string> };
}

export class EvidenceReader {
  readonly #hosts = new Map<string, HostSoFar>();
  #section: EvidenceSection | undefined;
  #lines = 0;
  #unanswered: string[] | undefined;

  constructor(private readonly pins: EvidencePins = {}) {}

  get section(): EvidenceSection | undefined {
    return this.#section;
  }

  /** Takes the next line. If it is a record, returns it as it is proved. */
  add(value: unknown): ProvedCall | undefined {
    if (this.#lines++ === 0) return void requireHead(value);
    if (this.#unanswered) throw new Error('It comes after the end. Check each file by itself.');
    const line = readLine(value);
    if (line.type === 'host') this.#addHost(line.org, line.identity);
    else if (line.type === 'tree') this.#addTree(line);
    else if (line.type === 'gap') this.#addGap(line);
    else if (line.type === 'record') return this.#addRecord(line);
    else if (line.lines === this.#lines) this.#unanswered = line.unanswered;
    else throw new Error(`The file was saved with ${line.lines} lines, and has ${this.#lines}.`);
    return undefined;
  }

  /** Call after the last line. */
  finish(): EvidenceFinding {
    if (this.#lines === 0) throw new Error('The file is empty.');
    if (!this.#unanswered) throw new Error('The file is cut short: its last line is missing.');
    const hosts = [...this.#hosts.values()].map(({ finding }) => finding);
    const unsigned = hosts.find(({ signed_at }) => signed_at === null);
    if (unsigned || hosts.length === 0)
      throw new Error(`It holds nothing that ${unsigned?.org ?? 'any host'} signed.`);
    requirePins(hosts, this.pins);
    return { hosts, unanswered: this.#unanswered };
  }

  #addHost(org: string, signed: SignedIdentity): void {
    const offered = verifyIdentityOf(org, signed);
    const { keys, partners = {}, fingerprints = [] } = this.pins;
    const earlier = this.#hosts.get(org);
    const known = earlier?.identity ?? (keys?.org === org ? keys : offered);
    const named = Object.hasOwn(partners, org) ? partners[org] : undefined;
    requireAnchor(offered, { org, fingerprint: named ?? known.fingerprint });
    requireAnchor(offered, known);
    const identity = succeeds(offered, known) ? offered : known;
    const { fingerprint } = identity;
    const pinned = named !== undefined || fingerprints.includes(fingerprint);
    if (!earlier && this.#hosts.size > LIMITS.peers)
      throw new Error('It names more hosts than a node can ask.');
    this.#hosts.set(org, {
      finding: {
        org,
        fingerprint,
        pinned,
        records: 0,
        signed_at: null,
        complete_until: null,
        logged: null,
        gaps: [],
      },
      last: { at: Number.POSITIVE_INFINITY, ids: new Set() },
      ...earlier,
      identity,
    });
    // A thief could otherwise put a forged page, under the old identity, before a true one that disowns its key.
    if (earlier && hasLostKeys(earlier.identity, identity))
      throw new Error(`${org} disowns a key here that it had on an earlier page. Save the evidence again.`);
    this.#section = { identity, trees: new Map() };
  }

  #addTree(signed: SignedTree): void {
    const { identity, trees, finding } = this.#current();
    const tree = verifyTree(signed, identity);
    if (trees.has(tree.tree) || trees.size === LIMITS.treesPerAnswer)
      throw new Error('Its page has this tree already, or too many.');
    trees.set(tree.tree, tree);
    finding.signed_at = tree.at;
    finding.complete_until ??= tree.complete_until;
  }

  #addGap(signed: SignedGap): void {
    const { identity, finding } = this.#current();
    const gap = verifyGap(signed, identity);
    // Each page may repeat it.
    if (finding.gaps.some((known) => known.since === gap.since && sameJson(known, gap))) return;
    if (finding.gaps.push(gap) > LIMITS.gapsPerHost)
      throw new Error('It has too many gaps. Save a shorter time.');
  }

  #addRecord(sealed: ProvableCall): ProvedCall {
    const { identity, trees, finding, last } = this.#current();
    const record = verifyRecord(sealed, trees, identity.org);
    const at = Date.parse(record.at);
    if (at > last.at || last.ids.has(record.id))
      throw new Error(`The record ${quote(record.id)} is repeated or out of order.`);
    if (at < last.at) last.ids.clear();
    last.at = at;
    last.ids.add(record.id);

    finding.records += 1;
    const seal = trees.get(sealed.tree)?.logged;
    if (seal && sealed.index < seal.size)
      finding.logged = {
        seq: seal.seq,
        hash: seal.hash,
        at: seal.at,
        records: (finding.logged?.records ?? 0) + 1,
      };
    return { record, sealed };
  }

  #current(): EvidenceSection & HostSoFar {
    if (!this.#section) throw new Error('No host is named before it.');
    return { ...(this.#hosts.get(this.#section.identity.org) as HostSoFar), ...this.#section };
  }
}

function requireHead(value: unknown): void {
  if (!isObject(value) || value.type !== EVIDENCE_HEAD.type)
    throw new Error('This is not evidence of calls. Save some with `agent-registry calls --evidence FILE`.');
  if (Number(value.version) > EVIDENCE_HEAD.version)
    throw new Error('It is from a newer release. Upgrade agent-registry.');
  if (!sameJson(value, EVIDENCE_HEAD)) throw new Error('Its head was altered.');
}

/** A member that no check reads would look proved to whoever opens the file. */
function readLine(value: unknown): EvidenceLine {
  const line = validate(EvidenceLine, value);
  if (!sameJson(line, value)) throw new Error('It has a member that no proof covers.');
  return line;
}

function hasLostKeys(before: Identity, after: Identity): boolean {
  const counts = ({ keys }: Identity, kid: string): boolean =>
    keys.some((key) => key.kid === kid && key.status !== 'compromised');
  return before.keys.some(({ kid }) => counts(before, kid) && !counts(after, kid));
}

function requirePins(
  hosts: readonly HostFinding[],
  { fingerprints = [], partners = {}, keys }: EvidencePins,
): void {
  const given = [...fingerprints, ...Object.values(partners)];
  const unpinned = given.length > 0 && hosts.find(({ pinned, records }) => records > 0 && !pinned);
  if (unpinned) {
    throw new Error(
      `It has records of ${unpinned.org}, whose fingerprint is ${unpinned.fingerprint}, and that is not one that you gave. ` +
        'Give one for each host, as its operator gave it to you.',
    );
  }
  const unused = given.find(
    (fingerprint) => !hosts.some((host) => host.pinned && host.fingerprint === fingerprint),
  );
  if (unused) throw new Error(`No host in it has the fingerprint ${unused}.`);
  if (keys && !hosts.some(({ org }) => org === keys.org))
    throw new Error(`The keys that you gave are of ${keys.org}, which is no host in it.`);
}
