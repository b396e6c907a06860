import type { Conditions } from '../core/access/conditions.js';
import type { Logger } from '../core/ports/logger.js';
import type { Outbound } from '../core/ports/outbound.js';
import type { Secrets } from '../core/ports/secrets.js';
import type { Clock } from '../core/time/clock.js';
import type { HistoryIndex } from '../log/history-index.js';
import type { Listings } from '../log/listings.js';
import type { AuditLog } from '../log/log.js';
import type { RecentWrites } from '../log/recent-writes.js';
import type { Tree } from '../log/tree.js';
import type { Replica } from '../replicas/replica.js';
import type { AgentIndex } from '../search/index/agent-index.js';
import type { Ranking } from '../search/ranking.js';
import type { Store } from '../store/store.js';
import type { Background } from './background.js';
import type { SignaturePool } from './signature-pool.js';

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
  listings: Listings;
  tree: Tree;
  history: HistoryIndex;
  index: AgentIndex;
  ranking: Ranking;
  replica: Replica;
  outbound: Outbound;
  secrets: Secrets;
  signatures: SignaturePool;
  conditions: Conditions;
  background: Background;
}
