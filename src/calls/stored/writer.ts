/** The one way in which the record changes. Writers take turns, and one that another replica beat decides again. */
import { sha256Hex } from '../../core/crypto/native.js';
import { LIMITS } from '../../core/limits.js';
import { LAST, restoreNotes } from '../../federation/restore/state.js';
import type { Context } from '../../registry/context.js';
import { contended } from '../../store/notes.js';
import { CallsDraft } from './draft.js';
import { noteGap } from './gaps.js';
import { CALLS_FORMAT, type CallsState, SEGMENT } from './layout.js';
import type { CallLedger, RecordView } from './ledger.js';
import { indexNextSegment } from './upkeep.js';

/** The loss of what was recorded from `since` on. */
interface RecordLoss {
  name: string;
  since: number;
}

function treeId(fingerprint: string, restore: string | null): string {
  return sha256Hex(`${fingerprint} ${restore}`).slice(0, 16);
}

/** When a restore began the last tree, as the restore's name says. */
export function restoredAt({ restore }: CallsState): string | null {
  return restore?.split(' ')[1] ?? null;
}

export function emptyState(fingerprint: string, now: number): CallsState {
  const trees = [{ id: treeId(fingerprint, null), start: 0, size: 0, since: now }];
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
  async #beginAgain(draft: CallsDraft, { name, since }: RecordLoss): Promise<void> {
    draft.beginTree(treeId(this.context.log.identity.fingerprint, name), draft.state.indexed, since);
    draft.state.restore = name;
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
    if (!name || name === state.restore) return undefined;
    return { name, since: restore.backup_taken_at ? Date.parse(restore.backup_taken_at) : state.taken };
  }
}
