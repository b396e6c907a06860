/** Raises an alert, through the log, for each caller and partner that has used up its share of the record. */
import { LIMITS, MINUTE } from '../core/limits.js';
import { changeOf } from '../core/log/entry.js';
import { formatTime } from '../core/time/format.js';
import type { Context } from '../registry/context.js';
import { type CallShares, WHOLE_RECORD } from './stored/shares.js';

export class ShareAlerts {
  /** When each account that is over its share was last looked at. */
  readonly #checked = new Map<string, number>();

  constructor(
    private readonly context: Context,
    private readonly shares: CallShares,
  ) {}

  /** No report waits for the log. */
  check(): void {
    const { clock, background } = this.context;
    for (const [account, at] of this.#checked)
      if (clock.monotonic() - at >= MINUTE) this.#checked.delete(account);
    for (const account of this.shares.over) {
      if (this.#checked.has(account)) continue;
      this.#checked.set(account, clock.monotonic());
      void background.run('calls', () => this.#raise(account));
    }
  }

  #raise(account: string): Promise<void> {
    const id = account.startsWith('@') ? `*${account}` : account;
    const what =
      account === WHOLE_RECORD
        ? 'The record of calls is full'
        : `${id} has used up its share of the record of calls`;
    const reason = `${what}. Further calls get 429 at a guard with a spool, and elsewhere leave only a gap.`;
    return this.context.log.commit(async (transaction) => {
      const last = await transaction.get('share', id);
      if (last && transaction.now - Date.parse(last.exceeded_at) < LIMITS.shareAlertMs) return;
      const value = {
        bytes: Math.floor(this.shares.shareOf(account)),
        exceeded_at: formatTime(transaction.now),
      };
      await transaction.append(changeOf('share.exceed', 'node', [{ kind: 'share', id, value }], reason));
    });
  }
}
