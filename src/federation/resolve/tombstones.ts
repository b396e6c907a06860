import type { Identity, NodeKey } from '../../core/federation/identity.js';
import { type Revocation, signerOf } from '../../core/federation/revocation.js';
import type { SharedAgent } from '../../core/federation/shared.js';
import { LIMITS } from '../../core/limits.js';
import type { PeerRecord } from '../../core/records.js';
import type { Context } from '../../registry/context.js';
import { contended, Notes } from '../../store/notes.js';
import { type NoteWrite, scan } from '../../store/store.js';

const PROOFS = 'note:revocation';

/** `kid` is the key that signed the checkpoint. */
type RevocationProof = { revocation: Revocation; kid: string | undefined };

/**
 * Partners' agents that this node has seen revoked. They stay revoked, whatever their node says later.
 * Each has the proof that came with it, unless release 1 saw it or there was no room.
 */
export class Tombstones {
  readonly #revoked: Notes<true>;
  readonly #counts: Notes<number>;
  readonly #proofs: Notes<RevocationProof>;
  readonly #proofCounts: Notes<number>;

  constructor(private readonly context: Context) {
    this.#revoked = new Notes(context.store, 'note:tombstone');
    this.#counts = new Notes(context.store, 'note:tombstone-count');
    this.#proofs = new Notes(context.store, PROOFS);
    this.#proofCounts = new Notes(context.store, 'note:revocation-count');
  }

  /** Remembers those of `agents` that `checkpoint` proves revoked. Returns the IDs of all of them that ever were. */
  async review(
    { peer, identity }: { peer: PeerRecord; identity: Identity },
    agents: readonly SharedAgent[],
    checkpoint: string,
  ): Promise<Set<string>> {
    const { store, logger } = this.context;
    const owner = ownerOf(peer);
    for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
      const [known, fresh] = [new Set<string>(), new Set<string>()];
      for (const { agent_id, status } of agents) {
        if (await this.#revoked.get(`${owner}/${agent_id}`)) known.add(agent_id);
        else if (status === 'revoked') fresh.add(agent_id);
      }
      const writes = await this.#proofWrites(peer, identity.keys, agents, checkpoint);
      if (fresh.size > 0) {
        const count = await this.#counts.read(owner);
        const total = (count?.value ?? 0) + fresh.size;
        if (total > LIMITS.tombstonesPerPeer)
          logger.warn({ peer: peer.org }, 'no room to remember more revoked agents of this peer');
        else {
          for (const id of fresh) writes.push(this.#revoked.write(`${owner}/${id}`, true, undefined));
          writes.push(this.#counts.write(owner, total, count));
        }
      }
      if (writes.length === 0 || (await store.putNotes(writes))) return known;
    }
    throw contended();
  }

  /** A proof is replaced only once its key no longer counts. */
  async #proofWrites(
    peer: PeerRecord,
    keys: NodeKey[],
    agents: readonly SharedAgent[],
    checkpoint: string,
  ): Promise<NoteWrite[]> {
    const revoked = new Map(
      agents.filter(({ status }) => status === 'revoked').map((agent) => [agent.agent_id, agent]),
    );
    if (revoked.size === 0) return [];
    const owner = ownerOf(peer);
    const count = await this.#proofCounts.read(owner);
    const writes: NoteWrite[] = [];
    let [total, isFull] = [count?.value ?? 0, false];
    let signer: NodeKey | undefined;
    for (const { agent_id, public_key, registered_at, entry } of revoked.values()) {
      const kept = await this.#proofs.read(`${owner}/${agent_id}`);
      if (kept && keys.some(({ kid, status }) => kid === kept.value.kid && status !== 'compromised'))
        continue;
      if (!kept && total >= LIMITS.revocationProofsPerPeer) {
        isFull = true;
        continue;
      }
      if (!kept) total += 1;
      signer ??= signerOf(checkpoint, keys);
      const revocation = { agent_id, public_key, registered_at, entry, checkpoint };
      writes.push(this.#proofs.write(`${owner}/${agent_id}`, { revocation, kid: signer?.kid }, kept));
    }
    if (isFull)
      this.context.logger.warn({ peer: peer.org }, "no room for more proofs of this peer's revocations");
    return writes.length > 0 ? [...writes, this.#proofCounts.write(owner, total, count)] : [];
  }

  /** A page of the proofs, in order of ID. */
  async proofs(
    peer: PeerRecord,
    after: string | null,
    limit: number,
  ): Promise<{ revocations: Revocation[]; more: boolean }> {
    const prefix = `${ownerOf(peer)}/`;
    const revocations: Revocation[] = [];
    for await (const { id, json } of scan(this.context.store, PROOFS, {
      after: prefix + (after ?? ''),
      limit: limit + 1,
    })) {
      if (!id.startsWith(prefix)) break;
      if (revocations.length === limit) return { revocations, more: true };
      revocations.push((JSON.parse(json) as RevocationProof).revocation);
    }
    return { revocations, more: false };
  }
}

function ownerOf({ org, fingerprint }: PeerRecord): string {
  return `${org}/${fingerprint}`;
}
