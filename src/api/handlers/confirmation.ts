import type { Changed } from '../../core/api/replies.js';
import type { Entry } from '../../core/log/entry.js';
import type { Federation } from '../../federation/federation.js';
import type { OperationCall } from '../call.js';

type ConfirmedMembers = Pick<Changed, 'partners' | 'gateways' | 'receipt'>;
type ConfirmingCall = Pick<OperationCall<'confirm'>, 'onProgress' | 'signal'> & {
  query?: { receipt?: boolean };
};

interface ChangeToConfirm {
  /** The log has this many entries once it holds the change. */
  size: number;
  /** No partner hears of a change that holds only `here`. */
  reach: 'everywhere' | 'here';
  /** Finds the change, for its receipt. */
  entry?: () => Promise<Entry | undefined>;
  /** Changes before it that the receipt also covers. */
  earlier?: readonly Entry[];
}

/** Waits until nobody gives an answer from before the change, and reports each partner as it ends. */
export async function confirm(
  { confirmations, receipts }: Federation,
  { size, reach, entry: findEntry, earlier }: ChangeToConfirm,
  { onProgress, signal, query }: ConfirmingCall,
): Promise<ConfirmedMembers> {
  onProgress();
  const isWanted = query?.receipt !== false && findEntry !== undefined;
  const [entry, confirmation] = await Promise.all([
    isWanted ? findEntry() : undefined,
    reach === 'here'
      ? confirmations.confirmHere(size, signal)
      : confirmations.confirm(size, (partner) => onProgress({ partner }), signal, isWanted),
  ]);
  const { partners, gateways } = confirmation;
  return { partners, gateways, receipt: entry && (await receipts.issue(entry, confirmation, earlier)) };
}
