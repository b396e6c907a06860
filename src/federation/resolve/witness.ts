import { RegistryError } from '../../core/errors.js';
import { headOf, holds, sameHead } from '../../core/federation/evidence.js';
import type { NodeKey } from '../../core/federation/identity.js';
import type { Consistency, Head, LeaseGrant } from '../../core/federation/operations.js';
import { decided } from '../../core/federation/trust.js';
import { verifyCheckpoint } from '../../core/log/checkpoint.js';
import type { Evidence, PeerRecord } from '../../core/records.js';
import { formatTime } from '../../core/time/format.js';
import type { Trace } from '../../core/trace.js';
import type { Context } from '../../registry/context.js';
import { Notes } from '../../store/notes.js';
import type { Asker } from '../trust/asker.js';
import { checked, invalidAnswer, unavailable } from '../trust/peer-http.js';
import { peerChange, type TrustList } from '../trust/trust-list.js';
import type { Cache } from './cache.js';
import { noView, type View } from './third-parties.js';

export interface Witnessed {
  head: Head;
  checkpoint: string;
}

/** Acts on two checkpoints that are not of one history, and gives the error to throw. */
type Contradicted = (earlier: Witnessed, later: Witnessed, answer: string) => Promise<RegistryError>;

interface WitnessInquiry {
  contradicted: Contradicted;
  signal: AbortSignal;
  trace?: Trace;
}

const ATTEMPTS = 8;

/** Holds each partner to one history: every checkpoint that is accepted extends, or is extended by, every other. */
export class Witness {
  /** The high-water mark: the largest checkpoint accepted. It is on disk before anything relies on it. */
  readonly #marks: Notes<Witnessed>;

  constructor(
    private readonly context: Context,
    private readonly trust: TrustList,
    private readonly asker: Asker,
    private readonly cache: Cache,
  ) {
    this.#marks = new Notes(context.store, 'note:witnessed');
  }

  mark(peer: PeerRecord): Promise<Witnessed | undefined> {
    return this.#marks.get(markId(peer));
  }

  /**
   * Accepts the checkpoint of an answer, or quarantines the peer. `known` is the mark that the question
   * named. The answer is judged against that, and not against a later one, so being slow is no rollback.
   */
  async accept(
    peer: PeerRecord,
    known: Witnessed | undefined,
    answer: { body: LeaseGrant; jws: string },
    signal: AbortSignal,
    trace?: Trace,
  ): Promise<Head> {
    const { checkpoint, consistency } = answer.body;
    const head = checkpoint === known?.checkpoint ? known.head : this.#verify(peer.org, checkpoint);
    const offered = { head, checkpoint };
    requireAbout(peer.org, consistency, known?.head ?? null, head);
    const contradicted: Contradicted = (...found) => this.#quarantine(peer, ...found);
    if (known && !holds(consistency)) throw await contradicted(known, offered, answer.jws);
    if (!sameHead(head, known?.head ?? null))
      await this.#reconcile(peer, known, offered, answer.jws, { contradicted, signal, trace });
    return head;
  }

  /**
   * Has the peer prove that a witness's view and the mark are of one history. A larger view becomes the mark,
   * so that the peer cannot go on showing this node an older log than it shows others.
   */
  async compare(peer: PeerRecord, view: View, signal: AbortSignal): Promise<Head> {
    const { org } = peer;
    const { checkpoint } = view;
    const head = headOf(verifyCheckpoint(checkpoint, org, this.#soundKeys(org)));
    if (!(await this.mark(peer))) throw noView(`${org} has yet to show this node its log.`);
    const contradicted: Contradicted = async (...found) => {
      // A key may have been disowned while the proof was awaited.
      verifyCheckpoint(checkpoint, org, this.#soundKeys(org));
      if (view.binds()) return this.#quarantine(peer, ...found);
      return noView(
        `Its view contradicts this node's, but may be from before ${org} was last admitted here. Ask both operators.`,
      );
    };
    await this.#reconcile(peer, undefined, { head, checkpoint }, '', { contradicted, signal });
    return head;
  }

  #soundKeys(org: string): NodeKey[] {
    return this.trust.trusted(org).identity.keys.filter(({ status }) => status !== 'compromised');
  }

  /** A rollover can fall between the checkpoint's signature and the answer's, which vouches for the same head. */
  #verify(org: string, checkpoint: string): Head {
    const keys = this.#soundKeys(org);
    return checked(org, () => headOf(verifyCheckpoint(checkpoint, org, keys)));
  }

  /** The mark may have moved while the question was out. Two trees that extend one base can still fork. */
  async #reconcile(
    peer: PeerRecord,
    base: Witnessed | undefined,
    offered: Witnessed,
    jws: string,
    inquiry: WitnessInquiry,
  ): Promise<void> {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const read = await this.#marks.read(markId(peer));
      const mark = read?.value;
      if (mark && sameHead(mark.head, offered.head)) return;
      if (mark?.head.size === offered.head.size) throw await inquiry.contradicted(mark, offered, jws);
      if (mark && mark.head.size > offered.head.size) return this.#demandProof(peer, offered, mark, inquiry);
      if (mark && !sameHead(mark.head, base?.head ?? null))
        await this.#demandProof(peer, mark, offered, inquiry);
      if (await this.context.store.putNotes([this.#marks.write(markId(peer), offered, read)])) return;
    }
    throw unavailable(peer.org, 'Its log is growing faster than it can be checked. Try again.');
  }

  async #demandProof(
    peer: PeerRecord,
    from: Witnessed,
    to: Witnessed,
    { contradicted, signal, trace }: WitnessInquiry,
  ): Promise<void> {
    const { body, jws } = await this.asker.ask(
      peer.org,
      'consistency',
      { from: from.head, to: to.head },
      signal,
      { trace },
    );
    requireAbout(peer.org, body.consistency, from.head, to.head);
    if (!holds(body.consistency)) throw await contradicted(from, to, jws);
  }

  async #quarantine(
    seen: PeerRecord,
    earlier: Witnessed,
    later: Witnessed,
    answer: string,
  ): Promise<RegistryError> {
    const { org } = seen;
    const kind = later.head.size < earlier.head.size ? 'rollback' : 'fork';
    const reason = `A ${kind}: its log of ${later.head.size} entries does not extend its log of ${earlier.head.size}.`;
    // This comes before the commit, because the commit could fail.
    this.cache.forget(org);
    await this.context.log.commit(
      async (transaction) => {
        const peer = await transaction.get('peer', org);
        if (!peer?.identity || peer.quarantine || peer.history !== seen.history) return;
        const checkpoints = { earlier: earlier.checkpoint, later: later.checkpoint };
        const evidence: Evidence = { version: 1, kind, org, identity: peer.identity, ...checkpoints, answer };
        const quarantine = { at: formatTime(transaction.now), evidence };
        await transaction.append(
          peerChange('quarantine', 'node', decided(peer, { quarantine }, transaction.now), reason),
        );
      },
      { urgent: true },
    );
    return new RegistryError('peer_not_trusted', `${org} is now quarantined. ${reason}`, {
      org,
      peer_state: 'quarantined',
    });
  }
}

function markId({ org, history }: PeerRecord): string {
  return `${org}/${history}`;
}

function requireAbout(org: string, claim: Consistency, from: Head | null, to: Head): void {
  if (!sameHead(claim.from, from) || !sameHead(claim.to, to))
    throw invalidAnswer(org, 'Its proof is about other checkpoints.');
}
