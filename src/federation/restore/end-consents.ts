import { LIMITS } from '../../core/limits.js';
import type { OrgServices } from '../../registry/registry.js';
import type { Notes } from '../../store/notes.js';
import { LAST, type Restore, restoreNotes } from './state.js';

/**
 * Ends the consents that a restore brought back, since any of them may have been revoked in the part that was lost.
 * None is honoured from the moment that the restore is known. Logging their ends then tells partners and guards.
 */
export class RestoredConsents {
  readonly #restores: Notes<Restore>;
  #pending: Restore | undefined;
  #isEnding = false;

  constructor(private readonly registry: OrgServices) {
    this.#restores = restoreNotes(registry.context.store);
  }

  async load(): Promise<void> {
    this.#distrust(await this.#restores.get(LAST));
  }

  endFor(restore: Restore | undefined): void {
    this.#distrust(restore);
    void this.sweep();
  }

  /** It runs beside the sweep, so that no deadline waits for it. A failure leaves the work for the next one. */
  async sweep(): Promise<void> {
    const restore = this.#pending;
    if (!restore || this.#isEnding) return;
    this.#isEnding = true;
    void this.registry.context.background.run('restore', () =>
      this.#end(restore).finally(() => {
        this.#isEnding = false;
      }),
    );
  }

  #distrust(restore: Restore | undefined): void {
    if (!restore || restore.consents_ended) return;
    this.registry.consents.distrustBefore(restore.entries);
    this.#pending = restore;
  }

  async #end(restore: Restore): Promise<void> {
    const { consents, context } = this.registry;
    for (let after = ''; !context.background.signal.aborted; ) {
      const open = await context.store.find('consent', {
        terms: [['open']],
        after,
        limit: LIMITS.writesPerCommit,
      });
      const last = open.at(-1);
      if (!last) return this.#finish(restore);
      const restored = open.filter(({ version }) => version < restore.entries);
      await Promise.all(restored.map(({ id }) => consents.revoke(id, 'node', 'The node was restored.')));
      after = last.id;
    }
  }

  async #finish({ number }: Restore): Promise<void> {
    await this.#restores.update(LAST, (last) =>
      last?.number === number && !last.consents_ended ? { ...last, consents_ended: true } : undefined,
    );
    if (this.#pending?.number === number) this.#pending = undefined;
  }
}
