import { creditedBearer } from '../core/agent/actors.js';
import { ownChangesAfter } from '../core/agent/own-changes.js';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { canonicalJson } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';
import { activeKeys, type Identity, verifyIdentity } from '../core/federation/identity.js';
import { type Change, type Entry, type LoggedWrite, leafHashOf, sealEntry } from '../core/log/entry.js';
import { appendLeaf, type TreeNode } from '../core/log/merkle.js';
import type { RecordKind, RecordSource, Records } from '../core/records.js';
import type { Versioned } from '../store/notes.js';
import type { Batch } from '../store/store.js';
import type { StoredRecord } from './records.js';
import { documentOf } from './records.js';

/** Where the node's private signing keys are kept. */
export interface Keyring {
  find(kid: string): PrivateKey | undefined;
}

/** The newest active key that this process holds. */
export function signerFor(identity: Identity, keyring: Keyring): PrivateKey {
  const active = activeKeys(identity).reverse();
  for (const { kid } of active) {
    const key = keyring.find(kid);
    if (key) return key;
  }
  throw new RegistryError(
    'invalid_data',
    `The signing key ${active[0]?.kid} is not in the data folder, so these are not this node's current keys. Copy them from a replica or a backup, or run \`agent-registry node rotate-key\`.`,
  );
}

/** All that is needed to append to a log. */
export interface Tip {
  size: number;
  hash: string | null;
  edge: TreeNode[];
  identity: Identity | undefined;
}

type Write = StoredRecord & { version: number };

interface Base {
  read<K extends RecordKind>(kind: K, id: string): Promise<Versioned<Records[K]> | undefined>;
}

/** Entries that are not committed yet, and the state as it will be once they are. */
export class Draft implements RecordSource, Base {
  readonly entries: Entry[] = [];
  readonly #nodes: TreeNode[] = [];
  readonly #writes = new Map<string, Write>();

  constructor(private readonly base: Base) {}

  async read<K extends RecordKind>(kind: K, id: string): Promise<Versioned<Records[K]> | undefined> {
    return (
      (this.#writes.get(`${kind}/${id}`) as Versioned<Records[K]> | undefined) ?? this.base.read(kind, id)
    );
  }

  async get<K extends RecordKind>(kind: K, id: string): Promise<Records[K] | undefined> {
    return (await this.read(kind, id))?.value;
  }

  async add(entry: Entry, completed: readonly TreeNode[]): Promise<void> {
    const [id, value] = [entry.agent_id, await ownChangesAfter(entry, this)];
    if (id !== null && value)
      this.#writes.set(`own_changes/${id}`, { kind: 'own_changes', id, value, version: entry.seq });
    this.entries.push(entry);
    this.#nodes.push(...completed);
    for (const { kind, id, value } of entry.records)
      this.#writes.set(`${kind}/${id}`, { kind, id, value, version: entry.seq } as Write);
  }

  absorb(later: Draft): void {
    this.entries.push(...later.entries);
    for (const [key, write] of later.#writes) this.#writes.set(key, write);
    this.#nodes.push(...later.#nodes);
  }

  /** Unless `whole`, only what a replay reads back: no entries, and no index. */
  toBatch(whole = true): Batch {
    return {
      entries: (whole ? this.entries : []).map((entry) => ({
        seq: entry.seq,
        agentId: entry.agent_id,
        json: canonicalJson(entry),
      })),
      nodes: this.#nodes,
      records: [...this.#writes.values()].map((write) =>
        Object.assign(documentOf(write, whole), { version: write.version }),
      ),
    };
  }
}

/** One writer's view of a commit. If the writer throws, what it appended is dropped. */
export class Transaction extends Draft {
  constructor(
    base: Base,
    public tip: Tip,
    /** The one moment at which this writer decides, and which its entries bear. */
    readonly now: number,
    private readonly keyring: Keyring,
  ) {
    super(base);
  }

  /** `verified` is the identity that `change` writes, if the caller has verified it. A long one would hold the thread. */
  async append(change: Change, verified?: Identity): Promise<Entry> {
    await creditedBearer(change, this.tip.identity?.org ?? '', this, this.now);
    const records: LoggedWrite[] = [];
    let { identity } = this.tip;
    for (const write of change.records) {
      records.push({ ...write, replaces: (await this.read(write.kind, write.id))?.version ?? null });
      // The entry that brings a key is signed by it: the root vouches for it, and the old key may be lost.
      if (write.kind === 'node') identity = verified ?? verifyIdentity(write.value);
    }
    if (!identity) throw new RegistryError('internal', "A log must start with the node's identity.");
    const place = { seq: this.tip.size, previousHash: this.tip.hash, now: this.now };
    const entry = sealEntry({ ...change, records }, place, signerFor(identity, this.keyring));
    const { edge, completed } = appendLeaf(this.tip.edge, leafHashOf(entry));
    await this.add(entry, completed);
    this.tip = { size: entry.seq + 1, hash: entry.hash, edge, identity };
    return entry;
  }
}
