import type { PublicKey } from '../../core/crypto/ed25519.js';
import { readJws } from '../../core/crypto/jws.js';
import { keyIdOf } from '../../core/crypto/public-key.js';
import { countedKeys, type Identity, type NodeKey, requireAnchor } from '../../core/federation/identity.js';
import { QUESTION_TYPE } from '../../core/federation/messages.js';
import type { Answer, Question } from '../../core/federation/operations.js';
import { type RestoreFacts, verifyRestore } from '../../core/federation/restore-statement.js';
import type { PeerRecord } from '../../core/records.js';
import type { Context } from '../../registry/context.js';
import { Notes } from '../../store/notes.js';
import type { Tombstones } from '../resolve/tombstones.js';
import type { Witness } from '../resolve/witness.js';
import type { TrustList } from '../trust/trust-list.js';

/** A partner's side of a restore: it gives a node its own revocations back, and takes its statement. */
export class RestoreResponder {
  readonly #statements: Notes<{ jws: string; restored_at: string; history: number }>;

  constructor(
    context: Context,
    private readonly trust: TrustList,
    private readonly witness: Witness,
    private readonly tombstones: Tombstones,
  ) {
    this.#statements = new Notes(context.store, 'note:restore-statement');
  }

  /**
   * The keys that may ask, all as active ones. A restored node may hold only a key that it has since replaced,
   * or one that it made afterwards, or only its root. Undefined for a peer that was removed or never paired.
   */
  askerOf(peer: PeerRecord, offered: Identity): Identity | undefined {
    const known = this.trust.identityOf(peer);
    if (!known || peer.removed_by !== null) return undefined;
    requireAnchor(offered, peer);
    const root = known.roots.at(-1) as PublicKey;
    const keys = [...countedKeys(known, [offered]), ...known.keys, { kid: keyIdOf(root), key: root }];
    return { ...known, keys: keys.map((key): NodeKey => ({ ...key, status: 'active' })) };
  }

  async answer(
    org: string,
    { after, limit, restore }: Question<'revocations'>,
    jws: string,
  ): Promise<Answer<'revocations'>> {
    const peer = this.trust.get(org) as PeerRecord;
    const known = this.trust.identityOf(peer) as Identity;
    const { kid } = readJws(QUESTION_TYPE, jws);
    // It may be the thief who asks. The identity is public, and tells the true node why it gets no more.
    if (known.keys.some((key) => key.kid === kid && key.status === 'compromised'))
      return { identity: known.signed, witnessed: null, revocations: null, more: false };
    if (restore) await this.#keep(peer, known, restore);
    const witnessed = (await this.witness.mark(peer))?.checkpoint ?? null;
    return { identity: known.signed, witnessed, ...(await this.tombstones.proofs(peer, after, limit)) };
  }

  /** Only a later one replaces it, so a statement that won one readmission cannot be shown for another. */
  async #keep(peer: PeerRecord, identity: Identity, jws: string): Promise<void> {
    const restored_at = verifyRestore(jws, identity)?.restored_at;
    if (!restored_at) return;
    await this.#statements.update(idOf(peer), (kept) =>
      kept && verifyRestore(kept.jws, identity) && Date.parse(kept.restored_at) >= Date.parse(restored_at)
        ? undefined
        : { jws, restored_at, history: peer.history },
    );
  }

  /** What a quarantined peer's root key has stated. It is verified again, as that root may have been replaced. */
  async statementOf(org: string): Promise<(RestoreFacts & { jws: string }) | null> {
    const peer = this.trust.get(org);
    const identity = peer?.quarantine && this.trust.identityOf(peer);
    if (!peer || !identity) return null;
    const kept = await this.#statements.get(idOf(peer));
    const facts = kept?.history === peer.history && verifyRestore(kept.jws, identity);
    return facts ? { ...facts, jws: kept.jws } : null;
  }
}

function idOf({ org, fingerprint }: PeerRecord): string {
  return `${org}/${fingerprint}`;
}
