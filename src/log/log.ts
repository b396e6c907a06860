import type { PrivateKey } from '../core/crypto/ed25519.js';
import { damagedStore, hasCode, OVERLOADED, RegistryError } from '../core/errors.js';
import { type Identity, verifyIdentity } from '../core/federation/identity.js';
import { LIMITS } from '../core/limits.js';
import { type Entry, leafHashOf, writesOf } from '../core/log/entry.js';
import { appendLeaf, subtreesOf } from '../core/log/merkle.js';
import { IDENTITY_ID, type RecordKind } from '../core/records.js';
import { type Clock, Notifier } from '../core/time/clock.js';
import { contended } from '../store/notes.js';
import { readPages } from '../store/pages.js';
import type { Store, StoredEntry } from '../store/store.js';
import { CommitGroup } from './commit-group.js';
import { type Keyring, signerFor, type Tip, Transaction } from './draft.js';
import { RecordCache } from './record-cache.js';
import { CommittedRecords } from './records.js';

interface WriteOptions {
  /** It has a queue of its own, which goes first, and shares a commit only with other urgent writers. */
  urgent?: boolean;
  /** Records that it is likely to read. Several writers' are fetched together, where each would be a round trip. */
  reads?: () => [RecordKind, string][];
}

interface QueuedWriter extends WriteOptions {
  work: (transaction: Transaction) => Promise<unknown>;
  resolve: (result: unknown) => void;
  reject: (error: unknown) => void;
}

/** What commits wait for. Neither may reject. */
export interface CommitWaits {
  /** A writer's reply waits for this, once the log has reached `size`. */
  afterCommit?(size: number): Promise<void> | undefined;
  /** Lets requests in between the steps of a commit. Without it, the steps are one turn of the event loop apart. */
  yieldToRequests?(): Promise<void>;
}

/** The writers whose reads are fetched together. A group may end before it gets to all of them. */
const WRITERS_PER_FETCH = 32;

/** The one way in which state changes. Writers take turns, and those that wait together share a commit. */
export class AuditLog {
  /** Notifies after each commit, once the subscribers have seen it. */
  readonly onGrowth = new Notifier();
  /** For reading. Writers decide on the store itself. */
  readonly records: RecordCache;
  readonly commits = { done: 0, conflict: 0, failed: 0 };
  /** What the group being committed has read. It spares its other writers, and a retry, from reading that again. */
  #reads: RecordCache | undefined;
  readonly #subscribers: ((entry: Entry) => void)[] = [];
  readonly #queue: QueuedWriter[] = [];
  readonly #urgent: QueuedWriter[] = [];
  #draining: Promise<void> | undefined;
  #endPause: (() => void) | undefined;
  #closed = false;

  private constructor(
    private readonly store: Store,
    readonly keyring: Keyring,
    private readonly clock: Clock,
    private readonly waits: CommitWaits,
    private tip: Tip,
  ) {
    this.records = new RecordCache(store);
  }

  /** Reads the last entry and the tree's right edge: O(log n), however long the log. */
  static async open(
    store: Store,
    keyring: Keyring,
    clock: Clock,
    waits: CommitWaits = {},
  ): Promise<AuditLog> {
    return new AuditLog(store, keyring, clock, waits, await readTip(store));
  }

  get size(): number {
    return this.tip.size;
  }

  get identity(): Identity {
    if (!this.tip.identity) throw new RegistryError('invalid_data', 'The store has no node identity.');
    return this.tip.identity;
  }

  get signer(): PrivateKey {
    return signerFor(this.identity, this.keyring);
  }

  /** `subscriber` sees each committed entry once, in order, before its writer does. It must not throw. */
  subscribe(subscriber: (entry: Entry) => void): void {
    this.#subscribers.push(subscriber);
  }

  async entry(seq: number): Promise<Entry> {
    const [stored] = await this.store.entries({ after: seq - 1, limit: 1 });
    if (stored?.seq === seq) return JSON.parse(stored.json);
    throw damagedStore(`Entry ${seq} is missing`);
  }

  async hashOf(seq: number): Promise<string> {
    const hash = await this.store.entryHash(seq);
    if (hash === undefined) throw damagedStore(`Entry ${seq} is missing`);
    return hash;
  }

  /** Entries after `after`, up to `size` or to the end of the log as it then stands. */
  async *entries(after: number, agentId?: string, size = Number.POSITIVE_INFINITY): AsyncGenerator<Entry> {
    const rows = readPages<StoredEntry>(100, async (last, most) => {
      const from = last?.seq ?? after;
      const limit = Math.min(most, size - 1 - from);
      return limit > 0 ? this.store.entries({ after: from, limit, agentId }) : [];
    });
    for await (const { json } of rows) yield JSON.parse(json);
  }

  /**
   * Resolves once what `work` appended is on disk. `work` runs again if another process wrote first,
   * so it must have no effect outside its transaction.
   */
  commit<T>(
    work: (transaction: Transaction) => Promise<T>,
    { urgent, reads }: WriteOptions = {},
  ): Promise<T> {
    if (this.#closed) return Promise.reject(new RegistryError('unavailable', 'The registry is closed.'));
    const queue = urgent ? this.#urgent : this.#queue;
    if (queue.length >= LIMITS.queuedWrites) return Promise.reject(OVERLOADED);
    return new Promise((resolve, reject) => {
      queue.push({ work, urgent, reads, resolve: resolve as QueuedWriter['resolve'], reject });
      if (urgent) this.#endPause?.();
      this.#draining ??= this.#drain();
    });
  }

  /** Resolves once `size` and the subscribers have caught up with everything that any process has committed. */
  async sync(): Promise<void> {
    await this.catchUp(await this.store.size({ certain: true }));
  }

  /** Takes in other processes' entries, at least up to `size`. It does not wait for this process's writers. */
  async catchUp(size: number): Promise<void> {
    if (size <= this.tip.size) return;
    for await (const entry of this.entries(this.tip.size - 1)) {
      // Another caller may have got here first.
      if (entry.seq === this.tip.size) this.#advance(extend(this.tip, entry), [entry]);
    }
    if (this.tip.size < size) throw damagedStore(`Entry ${this.tip.size} is missing`);
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#draining;
  }

  async #drain(): Promise<void> {
    let last: QueuedWriter[] | undefined;
    while (this.#queue.length + this.#urgent.length > 0) {
      // Lets the requests that have already arrived join this commit.
      await this.#pause(false);
      // The queues alternate, so that a flood of urgent writers cannot stop the others.
      const isOrdinary = this.#urgent.length === 0 || (last === this.#urgent && this.#queue.length > 0);
      last = isOrdinary ? this.#queue : this.#urgent;
      const writers = last.splice(0, LIMITS.writesPerCommit);
      try {
        await this.#commitGroup(writers, last);
      } catch (error) {
        this.commits.failed += 1;
        for (const { reject } of writers) reject(error);
      }
      this.#reads = undefined;
    }
    this.#draining = undefined;
  }

  /** Lets requests in. An urgent writer waits for one turn of the loop, and not for a crowd of new connections. */
  #pause(isUrgent: boolean): Promise<void> {
    return new Promise((resume) => {
      const endSoon = (): void => {
        this.#endPause = undefined;
        setImmediate(resume);
      };
      const wait = isUrgent || this.#urgent.length > 0 ? undefined : this.waits.yieldToRequests?.();
      if (!wait) return endSoon();
      this.#endPause = endSoon;
      void wait.then(resume);
    });
  }

  /** Those of `writers` that do not fit are moved back to the front of `queue`. */
  async #commitGroup(writers: QueuedWriter[], queue: QueuedWriter[]): Promise<void> {
    const reads = new RecordCache(this.store);
    this.#reads = reads;
    for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
      await this.catchUp(await this.store.size());
      const { group, tip, replies } = await this.#decide(writers, reads);
      queue.unshift(...writers.splice(replies.length));
      const { entries } = group.draft;
      // Refusals and repeats wait too, as they may rest on a change that is just as new. The next group does not.
      const replyInTurn = (): void =>
        void Promise.resolve(this.waits.afterCommit?.(tip.size)).then(() => reply(replies));
      if (entries.length === 0) return replyInTurn();
      if (await this.store.append(group.toBatch())) {
        this.commits.done += 1;
        // `catchUp` may have seen some of them already.
        const unseen = entries.filter(({ seq }) => seq >= this.tip.size);
        if (unseen.length > 0) this.#advance(tip, unseen);
        return replyInTurn();
      }
      this.commits.conflict += 1;
      // A smaller group is decided sooner, so a busy neighbour cannot keep it out for ever.
      if (attempt >= 2) queue.unshift(...writers.splice(Math.ceil(writers.length / 2)));
    }
    throw contended();
  }

  /** Decides writers in order, until the group is full or an urgent one is waiting. Each that it decided has a reply. */
  async #decide(
    writers: QueuedWriter[],
    reads: CommittedRecords,
  ): Promise<{ group: CommitGroup; tip: Tip; replies: (() => void)[] }> {
    const group = new CommitGroup(reads);
    const replies: (() => void)[] = [];
    let tip = this.tip;
    let sliceEnd = this.clock.monotonic() + LIMITS.decidingMs;
    for (const [at, { work, resolve, reject, urgent }] of writers.entries()) {
      if (at % WRITERS_PER_FETCH === 0) await this.#fetch(writers.slice(at, at + WRITERS_PER_FETCH), reads);
      const transaction = new Transaction(group.draft, tip, this.clock.now(), this.keyring);
      try {
        const result = await work(transaction);
        group.add(transaction);
        tip = transaction.tip;
        replies.push(() => resolve(result));
      } catch (error) {
        // With the store gone, each of the others would only wait out the same timeout.
        if (hasCode(error, 'unavailable')) throw error;
        replies.push(() => reject(error));
      }
      if (this.clock.monotonic() >= sliceEnd) {
        // Lookups need not wait for the whole group, and a revocation need not wait for the rest of it.
        await this.#pause(urgent === true);
        if (!urgent && this.#urgent.length > 0) break;
        sliceEnd = this.clock.monotonic() + LIMITS.decidingMs;
      }
      if (group.isFull) break;
    }
    return { group, tip, replies };
  }

  async #fetch(writers: QueuedWriter[], reads: CommittedRecords): Promise<void> {
    const expected = this.store.shared ? writers.flatMap((writer) => writer.reads?.() ?? []) : [];
    await Promise.all(expected.map(([kind, id]) => reads.read(kind, id)));
  }

  #advance(tip: Tip, entries: readonly Entry[]): void {
    this.tip = tip;
    for (const entry of entries) {
      this.records.apply(entry);
      this.#reads?.apply(entry);
      for (const subscriber of this.#subscribers) subscriber(entry);
    }
    this.onGrowth.notify();
  }
}

function reply(replies: readonly (() => void)[]): void {
  for (const send of replies) send();
}

function extend(tip: Tip, entry: Entry): Tip {
  if (entry.previous_hash !== tip.hash) {
    throw new RegistryError('invalid_data', 'The log in the store has been replaced. Restart this replica.');
  }
  const [identity] = writesOf(entry, 'node');
  const { edge } = appendLeaf(tip.edge, leafHashOf(entry));
  return {
    size: entry.seq + 1,
    hash: entry.hash,
    edge,
    identity: identity ? verifyIdentity(identity.value) : tip.identity,
  };
}

async function readTip(store: Store): Promise<Tip> {
  const size = await store.size();
  const [last] = await store.entries({ after: size - 2, limit: 1 });
  const subtrees = subtreesOf([0, size]);
  const hashes = await store.hashes(subtrees);
  const identity = await new CommittedRecords(store).get('node', IDENTITY_ID);
  return {
    size,
    hash: last && size > 0 ? (JSON.parse(last.json) as Entry).hash : null,
    edge: subtrees.map((subtree, at) => ({ ...subtree, hash: hashes[at] as Uint8Array })),
    identity: identity && verifyIdentity(identity),
  };
}
