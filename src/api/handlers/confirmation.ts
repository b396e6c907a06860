import type { Federation } from '../../federation/federation.js';
import type { Confirmation } from '../../federation/serve/confirmations.js';
import type { Call } from '../call.js';

/** Waits until nobody gives an answer from before the log had `size` entries, and reports each partner as it ends. */
export function confirm(
  { confirmations }: Federation,
  size: number,
  { onProgress, signal }: Pick<Call<'confirm'>, 'onProgress' | 'signal'>,
): Promise<Confirmation> {
  onProgress();
  return confirmations.confirm(size, (partner) => onProgress({ partner }), signal);
}

/** The same for a change that holds only here. */
export function confirmHere(
  { confirmations }: Federation,
  size: number,
  { onProgress, signal }: Pick<Call<'confirm'>, 'onProgress' | 'signal'>,
): Promise<Confirmation> {
  onProgress();
  return confirmations.confirmHere(size, signal);
}
