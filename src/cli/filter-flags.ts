/** The filters that several commands share. */
import type { Command } from 'commander';
import type { AgentView } from '../client/index.js';
import { Status } from '../core/api/fields.js';
import { choice, listed, repeated } from './command.js';

export interface FilterFlags {
  capability?: string[];
  status?: AgentView['status'];
  owner?: string;
  tag?: string[];
  tool?: string[];
  model?: string[];
  stale?: boolean;
  org?: string;
}

export function withFilterFlags(command: Command): Command {
  return command
    .addOption(listed('--capability <name>', 'holds this capability, or one under this pattern'))
    .addOption(choice('--status <status>', 'has this status', Status.options))
    .option('--owner <id>', 'has this owner')
    .addOption(repeated('--tag <name>', 'has this tag'))
    .addOption(repeated('--tool <name>', 'uses this tool'))
    .addOption(repeated('--model <name>', 'uses this model'))
    .option('--stale', 'has gone quiet')
    .option('--no-stale', 'has not gone quiet');
}

export function filterOf({
  capability,
  status,
  owner,
  tag,
  tool,
  model,
  stale,
  org,
}: FilterFlags): FilterFlags {
  return { capability, status, owner, tag, tool, model, stale, org };
}

export interface ListingFlags {
  search?: string;
  newest?: boolean;
}

/** For the lists of grants, approvals and delegations. */
export function withListingFlags(command: Command): Command {
  return command
    .option('--search <words>', 'only those with these words in their IDs, capabilities or reason')
    .option('--newest', 'newest first');
}

export function listingOf({ search, newest }: ListingFlags): { q?: string; order?: 'newest' } {
  return { q: search, order: newest ? 'newest' : undefined };
}
