/** The entries that `audit log` asks for, from a node of any release. */
import type { AuditApi } from '../../client/administration.js';
import { fullName } from '../../core/delegation/token.js';
import { hasCode } from '../../core/errors.js';
import { parseNote } from '../../core/log/checkpoint.js';
import type { Entry } from '../../core/log/entry.js';
import { matchesEntry } from '../../core/log/involved.js';
import { parseAgentName } from '../../core/names/names.js';
import { note } from '../output.js';

export interface LogFlags {
  agent?: string;
  since?: number;
  until?: number;
  after?: number;
}

export async function* searchLog(audit: AuditApi, flags: LogFlags): AsyncGenerator<Entry> {
  const { agent, since, until, after } = flags;
  try {
    yield* audit.entries({ involving: agent, since, until, after });
  } catch (error) {
    if (!hasCode(error, 'invalid_request') || (await canSearch(audit))) throw error;
    yield* searchEarlierRelease(audit, flags);
  }
}

/** An earlier release refuses this query, which is valid and matches nothing. */
async function canSearch(audit: AuditApi): Promise<boolean> {
  try {
    await audit.entries({ since: 0, after: Number.MAX_SAFE_INTEGER }).next();
    return true;
  } catch (error) {
    if (hasCode(error, 'invalid_request')) return false;
    throw error;
  }
}

/** Such a node can pick out only its own agents' changes. Any other search reads the whole log. */
async function* searchEarlierRelease(audit: AuditApi, flags: LogFlags): AsyncGenerator<Entry> {
  const { agent, since, until, after } = flags;
  const { org } = parseNote(await audit.checkpoint());
  const name = agent === undefined ? undefined : parseAgentName(agent, org);
  const agentId = name?.org === org ? name.id : undefined;
  if (agentId !== undefined)
    note(
      `This node is of an earlier release, so the grants, delegations and hires of ${agentId} are left out. ` +
        'Upgrade it, or leave out --agent.',
    );
  const filter = { involving: name && fullName(name), since, until };
  for await (const entry of audit.entries({ agentId, after }))
    if (matchesEntry(entry, filter, org)) yield entry;
}
