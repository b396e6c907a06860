/** How much of `--calls-size` each caller and each partner has used. */
import { LIMITS } from '../../core/limits.js';
import type { LeafSummary } from './lines.js';
import type { SegmentSummary } from './segments.js';

/** An account is an agent's full ID, `@ORG`, or this one for the whole record. */
export const WHOLE_RECORD = '*';

type Usage = SegmentSummary['usage'];

/**
 * A segment names only the accounts that fill this much of it. That bounds the memory, however many callers
 * there are, and what it leaves out of an account adds up to at most this much of the record.
 */
const NOTABLE = 1 / 32;

export function orgAccountOf(agent: string): string {
  return agent.slice(agent.indexOf('@'));
}

export function usageOf(leaves: readonly LeafSummary[]): Usage {
  const usage = new Map<string, number>();
  const add = (account: string, bytes: number): unknown =>
    usage.set(account, (usage.get(account) ?? 0) + bytes);
  for (const { agent, bytes } of leaves) add(agent ?? WHOLE_RECORD, bytes);
  for (const [agent, bytes] of [...usage]) {
    if (agent === WHOLE_RECORD) continue;
    add(orgAccountOf(agent), bytes);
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

  isOver(agent: string): boolean {
    const { over } = this;
    return over.size > 0 && (over.has(WHOLE_RECORD) || over.has(agent) || over.has(orgAccountOf(agent)));
  }

  /** Whether it, or its organisation, has also used up the room that is left for what spools still hold. */
  isFarOver(agent: string): boolean {
    return [agent, orgAccountOf(agent)].some(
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
