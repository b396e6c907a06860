/** The one way in which the record changes. Writers take turns, and one that another replica beat decides again. */
import { sha256Hex } from '../../core/crypto/native.js';
import { LIMITS } from '../../core/limits.js';
import { SEAL_ID } from '../../core/records.js';
import { formatTime } from '../../core/time/format.js';
import { LAST, restoreNotes } from '../../federation/restore/state.js';
import type { Context } from '../../registry/context.js';
import { contended } from '../../store/notes.js';
import { CallsDraft } from './draft.js';
import { noteGap } from './gaps.js';
import { CALLS_FORMAT, type CallsState, lastTree, SEGMENT, type StoredTree } from './layout.js';
import type { CallLedger, RecordView } from './ledger.js';
import { indexNextSegment } from './upkeep.js';

/** The loss of what was recorded from `since` on. */
interface RecordLoss {
  /** What the state's `restore` and `cut_short_at` become. */
  marks: Pick<CallsState, 'restore' | 'cut_short_at'>;
  since: number;
}

function treeId(fingerprint: string, { restore, cut_short_at = '' }: RecordLoss['marks']): string {
  return sha256Hex(`${fingerprint} ${restore}${cut_short_at}`).slice(0, 16);
}

/** When a restore began the last tree, as the restore's name says. */
export function restoredAt({ restore, cut_short_at }: CallsState): string | null {
  return cut_short_at ?? restore?.split(' ')[1] ?? null;
}

export function emptyState(fingerprint: string, now: number): CallsState {
  const trees = [{ id: treeId(fingerprint, { restore: null }), start: 0, size: 0, since: now }];
  return {
    format: CALLS_FORMAT,
    trees,
    edge: [],
    floor: 0,
    indexed: 0,
    taken: 0,
    restore: null,
    streams: 0,
    gaps: 0,
  };
}

export class CallsWriter {
  #last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly context: Context,
    private readonly ledger: CallLedger,
  ) {}

  /** The record as it stands. After a restore it has begun its new tree, and has the gap. */
  async view(): Promise<RecordView> {
    const view = await this.ledger.view();
    if (!(await this.#lossSince(view.state))) return view;
    await this.commit(async () => {});
    return this.ledger.view();
  }

  /** Resolves once it is on disk. `work` may run again, so it must have no effect outside its draft. */
  commit<T>(work: (draft: CallsDraft) => Promise<T>): Promise<T> {
    const run = (): Promise<T> => this.#commit(work);
    const committed = this.#last.then(run, run);
    this.#last = committed;
    return committed;
  }

  async idle(): Promise<void> {
    await this.#last.catch(() => {});
  }

  async #commit<T>(work: (draft: CallsDraft) => Promise<T>): Promise<T> {
    for (let attempt = 0; attempt < LIMITS.commitAttempts; attempt++) {
      const view = await this.ledger.view();
      const draft = new CallsDraft(this.ledger, view, this.context.clock.now());
      const loss = await this.#lossSince(view.state);
      if (loss) {
        await (view.recent.length > 0 ? indexNextSegment(draft) : this.#beginAgain(draft, loss));
        await draft.commit();
        continue;
      }
      const result = await work(draft);
      // An index that is made from the view would bring back what this draft has let expire.
      if (view.recent.length >= SEGMENT && draft.state.floor === view.state.floor)
        await indexNextSegment(draft);
      if (await draft.commit()) return result;
    }
    throw contended();
  }

  /** Others may hold checkpoints of a part that was lost, so the old tree must never grow again. */
  async #beginAgain(draft: CallsDraft, { marks, since }: RecordLoss): Promise<void> {
    draft.beginTree(treeId(this.context.log.identity.fingerprint, marks), draft.state.indexed, since);
    Object.assign(draft.state, marks);
    await noteGap(draft, {
      service: null,
      agent: null,
      since,
      until: draft.now,
      why: 'restored',
      count: null,
    });
  }

  async #lossSince(state: CallsState): Promise<RecordLoss | undefined> {
    const restore = await restoreNotes(this.context.store).get(LAST);
    const name = restore && `${restore.number} ${restore.restored_at}`;
    if (name && name !== state.restore) {
      const since = restore.backup_taken_at ? Date.parse(restore.backup_taken_at) : state.taken;
      return { marks: { restore: name, cut_short_at: undefined }, since };
    }
    if (!(await this.#isShorterThanSealed(state))) return undefined;
    return {
      marks: { restore: state.restore, cut_short_at: formatTime(this.context.clock.now()) },
      since: state.taken,
    };
  }

  /** As it is when its file has been deleted, or replaced by an older one. */
  async #isShorterThanSealed(state: CallsState): Promise<boolean> {
    const seal = await this.context.log.records.get('seal', SEAL_ID);
    const isShorter = (tree: StoredTree): boolean => seal?.tree === tree.id && seal.size > tree.size;
    // The seal may just be newer than the state that was read before it.
    return isShorter(lastTree(state)) && isShorter(lastTree((await this.ledger.view()).state));
  }
}
