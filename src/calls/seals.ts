/** Puts the checkpoint of the tree of calls in the log: when an hour with calls has ended, and after a restore. */
import { decideSeal, isSameHour } from '../core/calls/seal.js';
import { SEAL_ID, type SealRecord } from '../core/records.js';
import type { Context } from '../registry/context.js';
import type { Calls } from './calls.js';

type PresentTree = Awaited<ReturnType<Calls['tree']>>;

export class CallSeals {
  constructor(
    private readonly context: Context,
    private readonly calls: Calls,
  ) {}

  async sweep(): Promise<void> {
    const last = await this.context.log.records.get('seal', SEAL_ID);
    const tree = await this.calls.tree();
    // A node that has never had a call logs nothing of them, so that an earlier auditor can still read its log.
    const hasRestoreToTell = isUntold(tree, last) && (last !== undefined || tree.end > 0);
    if (hasRestoreToTell || (await this.#isDue(tree, last))) await this.#seal(tree, last);
  }

  /** Whoever holds evidence of a lost tree is owed the announcement, even if the backup knew of no call. */
  async announceRestore(): Promise<void> {
    const last = await this.context.log.records.get('seal', SEAL_ID);
    const tree = await this.calls.tree();
    if (isUntold(tree, last)) await this.#seal(tree, last);
  }

  async #isDue(tree: PresentTree, last: SealRecord | undefined): Promise<boolean> {
    const now = this.context.clock.now();
    const unsealed = tree.size - (last?.tree === tree.id ? last.size : 0);
    if (unsealed === 0 || (last && isSameHour(Date.parse(last.sealed_at), now))) return false;
    const [oldest] = (await this.calls.after(tree.end - unsealed, 1)).sealed;
    return !oldest || !isSameHour(Date.parse(oldest.leaf.call.at), now);
  }

  async #seal({ id, size, restored_at }: PresentTree, last: SealRecord | undefined): Promise<void> {
    // The tree is read outside the commit, so that no revocation waits for it.
    const checkpoint = await this.calls.checkpoint(id, size);
    const consistency = last?.tree === id ? await this.calls.consistency(id, last.size, size) : [];
    const { log } = this.context;
    await log.commit(async (transaction) => {
      // Another replica may have got there first.
      const current = await transaction.get('seal', SEAL_ID);
      if (current?.tree !== last?.tree || current?.size !== last?.size) return;
      const offer = { tree: id, checkpoint, consistency, restored_at };
      await transaction.append(
        decideSeal(offer, last, transaction.tip.identity ?? log.identity, transaction.now),
      );
    });
  }
}

function isUntold(tree: PresentTree, last: SealRecord | undefined): boolean {
  return tree.restored_at !== null && last?.tree !== tree.id;
}
