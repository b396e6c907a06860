import type { AuditLog } from '../audit/log.js';
import type { RecentWrites } from '../audit/recent-writes.js';
import type { Replica } from '../audit/replica.js';
import type { Tree } from '../audit/tree.js';
import type { Clock } from '../core/clock.js';
import type { Logger } from '../core/logger.js';
import type { Outbound } from '../core/outbound.js';
import type { Store } from '../store/store.js';
import type { Background } from './background.js';

/** What every service of a node is given. */
export interface Context {
  org: string;
  clock: Clock;
  /** For the leases that this node holds. */
  leaseClock: Clock;
  /** For jitter only. */
  random: () => number;
  logger: Logger;
  store: Store;
  log: AuditLog;
  writes: RecentWrites;
  tree: Tree;
  replica: Replica;
  outbound: Outbound;
  background: Background;
}
