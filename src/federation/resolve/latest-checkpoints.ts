import type { Answer } from '../../core/federation/operations.js';
import { parseNote } from '../../core/log/checkpoint.js';
import type { PeerRecord } from '../../core/records.js';
import type { Clock } from '../../core/time/clock.js';
import type { TrustList } from '../trust/trust-list.js';

type FeedCheckpoint = Pick<Answer<'feed'>, 'checkpoint' | 'dated' | 'cosigned'>;

/** What each partner's feed last showed this process. */
export class LatestCheckpoints {
  readonly #last = new Map<string, FeedCheckpoint & { history: number; at: number }>();

  constructor(
    private readonly clock: Clock,
    private readonly trust: TrustList,
  ) {}

  /** Call it only with a checkpoint that has been accepted. */
  record({ org, history }: PeerRecord, { checkpoint, dated, cosigned }: FeedCheckpoint): void {
    // Further lines could name others, or swell the answer that passes them on.
    if (parseNote(checkpoint).signatures.length > 1) return;
    this.#last.set(org, { checkpoint, dated, cosigned, history, at: this.clock.monotonic() });
  }

  of({ org, history }: PeerRecord): (FeedCheckpoint & { at: number }) | undefined {
    const last = this.#last.get(org);
    return last?.history === history ? last : undefined;
  }

  /** A quarantined peer stays in: others need this view of it most. */
  publishedTo(asker: string): Answer<'views'> {
    const views = this.trust.inState('trusted', 'quarantined').flatMap((peer) => {
      const last = peer.publish && peer.introduced_by === null && peer.org !== asker && this.of(peer);
      if (!last) return [];
      const { checkpoint, dated, at } = last;
      return { org: peer.org, checkpoint, dated, age_ms: Math.ceil(this.clock.monotonic() - at) };
    });
    return { views };
  }
}
