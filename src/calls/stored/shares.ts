/** How much of `--calls-size` each caller and each partner has used. */
import { callerTextOf, type RecordedCaller, sharesOf } from '../../core/calls/caller.js';
import { LIMITS } from '../../core/limits.js';
import type { LeafSummary } from './lines.js';
import type { SegmentSummary } from './segments.js';

/** An account is a caller, `@ORG`, or this one for the whole record. */
export const WHOLE_RECORD = '*';

type Usage = SegmentSummary['usage'];

/**
 * A segment names only the accounts that fill this much of it. That bounds the memory, however many callers
 * there are, and what it leaves out of an account adds up to at most this much of the record.
 */
const NOTABLE = 1 / 32;

function accountsOf(call: RecordedCaller): string[] {
  const { caller, org } = sharesOf(call);
  return [caller, `@${org}`];
}

export function usageOf(leaves: readonly LeafSummary[]): Usage {
  const usage = new Map<string, number>();
  const add = (account: string, bytes: number): unknown =>
    usage.set(account, (usage.get(account) ?? 0) + bytes);
  const callers = new Map<string, RecordedCaller>();
  for (const { agent, person, bytes } of leaves) {
    const account = agent ? callerTextOf({ agent, person }) : WHOLE_RECORD;
    if (agent && !callers.has(account)) callers.set(account, { agent, person });
    add(account, bytes);
  }
  for (const [account, caller] of callers) {
    const bytes = usage.get(account) as number;
    add(`@${sharesOf(caller).org}`, bytes);
    add(WHOLE_RECORD, bytes);
  }
  return [...usage];
}

export function notableUsageOf(leaves: readonly LeafSummary[]): Usage {
  const least = NOTABLE * leaves.reduce((sum, { bytes }) => sum + bytes, 0);
  return usageOf(leaves).filter(([, bytes]) => bytes >= least);
}

export class CallShares {
  readonly #used = new Map<string, number>();
  /** The accounts that have used up their share. */
  readonly over = new Set<string>();

  constructor(
    readonly sizeBytes: number,
    private readonly org: string,
  ) {}

  get usedBytes(): number {
    return this.#used.get(WHOLE_RECORD) ?? 0;
  }

  count(usage: Usage, sign: 1 | -1): void {
    for (const [account, bytes] of usage) {
      const used = (this.#used.get(account) ?? 0) + sign * bytes;
      if (used > 0) this.#used.set(account, used);
      else this.#used.delete(account);
      if (used >= this.shareOf(account)) this.over.add(account);
      else this.over.delete(account);
    }
  }

  isOver(call: RecordedCaller): boolean {
    const { over } = this;
    return over.size > 0 && (over.has(WHOLE_RECORD) || accountsOf(call).some((account) => over.has(account)));
  }

  /** Whether it, or its organisation, has also used up the room that is left for what spools still hold. */
  isFarOver(call: RecordedCaller): boolean {
    return accountsOf(call).some(
      (account) =>
        (this.#used.get(account) ?? 0) >= this.shareOf(account) * (1 + LIMITS.spooledPercentOverSize / 100),
    );
  }

  shareOf(account: string): number {
    if (account === WHOLE_RECORD) return this.sizeBytes;
    if (account === `@${this.org}`) return Number.POSITIVE_INFINITY;
    return (
      this.sizeBytes / (account.startsWith('@') ? LIMITS.partnerSharesOfCalls : LIMITS.callerSharesOfCalls)
    );
  }
}
