import type { CallerQuery } from '../core/access/credential.js';
import type { NodeFacts } from './facts-requests.js';

/** What the node said about one caller. Its times are on the lease clock. */
export interface LeasedFacts {
  key: string;
  query: CallerQuery;
  /** The name under which it was asked for. */
  follower: string;
  facts: NodeFacts;
  askedAt: number;
  /** When time alone changes it. */
  until: number;
  /** When it stops being good where no feed covers it. */
  leaseUntil: number;
  /** Where the feed's lease on it ended, when the feed last covered it. */
  coveredUntil: number;
}
