/** What a plan is made from, and what it is. */
import type * as replies from '../api/replies.js';
import type { MemberKind, SetMember } from './records.js';

/** The node as its API shows it. Issuers, apps, peers and webhooks include those that were removed. */
export interface NodeState {
  org: string;
  now: number;
  owners: replies.Owner[];
  issuers: replies.Issuer[];
  apps: replies.App[];
  peers: replies.Peer[];
  /** Those in force, and for each other name in the files, the last grant that had it. */
  grants: replies.Grant[];
  webhooks: replies.Webhook[];
  agents: replies.AgentView[];
  members: SetMember[];
  /** The issuer whose JWT the caller uses, if any. */
  ownIssuer?: string;
}

export interface PlanOptions {
  /** The name under which the node remembers what these files made. */
  set?: string;
  /** Remove what the set made and the files no longer list. A peer is paused, and an owner disabled. */
  prune?: boolean;
  /** Undo removals and pauses that were made outside `apply`. */
  revive?: boolean;
  /** Count all that the files list as made by the set, even if it was there before or is another set's. */
  adopt?: boolean;
}

export interface PlannedChange {
  kind: MemberKind | 'agent';
  key: string;
  action: 'add' | 'change' | 'remove' | 'pause' | 'resume' | 'disable' | 'enable';
  fields: Record<string, { from?: unknown; to?: unknown }>;
  /** Who loses access by it. */
  consequence?: string;
}

/** Where the node will still differ from the files, on purpose. */
export interface LeftAlone {
  kind: MemberKind | 'agent';
  key: string;
  why: string;
}

export interface Plan {
  changes: PlannedChange[];
  left: LeftAlone[];
  /** The files that list nothing. */
  empty_files: string[];
}

export function isRemovedPeer({ we_trust, quarantine }: replies.Peer): boolean {
  return !we_trust && !quarantine;
}
