import type { Federation } from '../../federation/federation.js';
import type { Confirmation } from '../../federation/serve/leases.js';
import type { Call } from '../dispatch.js';

/** Waits until nobody gives an answer from before the log had `size` entries, and reports each partner as it ends. */
export function confirm(
  { leases }: Federation,
  size: number,
  { onProgress, signal }: Pick<Call<'confirm'>, 'onProgress' | 'signal'>,
): Promise<Confirmation> {
  onProgress();
  return leases.confirm(size, (partner) => onProgress({ partner }), signal);
}
