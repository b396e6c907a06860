import { atOneMoment, Basis } from '../core/access/basis.js';
import type { Trace } from '../core/trace.js';
import type { Replica } from '../replicas/replica.js';
import type { ApiCaller } from './authorise.js';

/** A `write` has happened once its work is done, and is reported whatever has changed since. A `probe` needs no lease. */
export type Effect = 'read' | 'write' | 'probe';

/**
 * Every reply passes through here, over HTTP or embedded. After a read's last wait, its credential, this
 * replica's lease and all that it rests on are checked again.
 */
export function answer<T>(
  replica: Replica,
  caller: ApiCaller,
  effect: Effect,
  work: (basis: Basis) => Promise<T>,
  trace?: Trace,
): Promise<T> {
  if (effect === 'write') {
    const basis = new Basis(trace);
    return work(basis).finally(() => basis.end());
  }
  return atOneMoment(async (basis) => {
    try {
      return await work(basis);
    } finally {
      // An error can tell as much as an answer.
      const rechecking = caller.recheck();
      if (rechecking) await rechecking;
      if (effect === 'read') replica.assertLease();
    }
  }, trace);
}
