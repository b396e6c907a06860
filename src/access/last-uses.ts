import type { CallRecord } from '../core/calls/record.js';
import { LIMITS } from '../core/limits.js';
import { formatTime } from '../core/time/format.js';
import type { Context } from '../registry/context.js';
import { Notes } from '../store/notes.js';

export type UsedKind = 'grant' | 'service';

/** When the record last shows a call that a grant allowed, or that a service let through. It outlasts the records. */
export class LastUses {
  readonly #stored: Notes<number>;
  /** What this process has taken in and not yet stored. */
  readonly #unsaved = new Map<string, { kind: UsedKind; id: string; at: number }>();

  /** Only what `exists` is kept, or a reporter could fill the store with names. */
  constructor(
    context: Context,
    private readonly exists: (kind: UsedKind, id: string) => Promise<boolean>,
  ) {
    this.#stored = new Notes<number>(context.store, 'note:last-used');
  }

  note({ verdict, right, service }: CallRecord, time: number): void {
    if (verdict !== 'allowed') return;
    this.#raise('service', service, time);
    if (right?.grant_id) this.#raise('grant', right.grant_id, time);
  }

  async of(kind: UsedKind, id: string): Promise<string | null> {
    const key = `${kind}/${id}`;
    const at = Math.max(this.#unsaved.get(key)?.at ?? 0, (await this.#stored.get(key)) ?? 0);
    return at > 0 ? formatTime(at) : null;
  }

  /** What cannot be stored now stays for the next time. */
  async save(): Promise<void> {
    await Promise.all(
      [...this.#unsaved].map(async ([key, { kind, id, at }]) => {
        if (await this.exists(kind, id))
          await this.#stored.update(key, (before = 0) => (at > before ? at : undefined));
        if (this.#unsaved.get(key)?.at === at) this.#unsaved.delete(key);
      }),
    );
  }

  #raise(kind: UsedKind, id: string, at: number): void {
    const key = `${kind}/${id}`;
    const known = this.#unsaved.get(key);
    if (known) known.at = Math.max(known.at, at);
    else if (this.#unsaved.size < LIMITS.unreportedActivity) this.#unsaved.set(key, { kind, id, at });
  }
}
