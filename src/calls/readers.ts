/** Who may see which records. They are more private than the log, so being a reader is not enough. */

import type { Basis } from '../core/access/basis.js';
import { authorityOf, type Bearer, readActor } from '../core/agent/actors.js';
import { termsFor } from '../core/agent/filter.js';
import { RECORD_READERS } from '../core/api/operations/operation.js';
import { fullName } from '../core/delegation/token.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseAgentName } from '../core/names/names.js';
import { appIdIn } from '../core/people/names.js';
import type { Context } from '../registry/context.js';

/** The full IDs of the agents whose records may be shown, the person for whom they acted, or undefined for all. */
export type ReaderScope = { agents: readonly string[] } | { person: string } | undefined;

export function readsAllCalls(bearer: Bearer | undefined): boolean {
  return RECORD_READERS.some((role) => role === bearer?.role);
}

/**
 * `person` is an ID. To name a caller beyond one's scope is refused, so that nobody takes it for idle. An owner who
 * is a person too gets her own calls by naming herself.
 */
export async function scopeOf(
  context: Context,
  bearer: Bearer | undefined,
  { agent, person }: { agent?: string; person?: string },
  basis: Basis,
): Promise<ReaderScope> {
  if (readsAllCalls(bearer)) return undefined;
  const owner = bearer?.kind === 'owner' ? readActor(bearer.name).id : authorityOf(bearer)?.owner;
  if (bearer?.person && (bearer.role !== 'owner' || person === bearer.person)) {
    if ((person ?? bearer.person) !== bearer.person)
      throw notYours('You see only the calls that were made for you');
    return { person: bearer.person };
  }
  if (agent !== undefined && appIdIn(agent) !== undefined)
    throw notYours("An app's calls are shown to the person for whom it acted");
  const { org, log, writes } = context;
  const asked = agent === undefined || agent.startsWith('*@') ? undefined : parseAgentName(agent, org);
  if (bearer?.kind === 'agent') {
    const self = fullName({ id: bearer.agentId, org });
    if (asked && fullName(asked) !== self) throw notYours('An agent sees only its own calls');
    return { agents: [self] };
  }

  if (owner === undefined) throw notYours('This credential may see no calls');
  const { size } = log;
  const ids = asked ? [asked.id] : await agentsOf(context, owner);
  if (asked && (asked.org !== org || (await log.records.get('agent', asked.id))?.owner.id !== owner))
    throw notYours('An owner sees only the calls of its own agents');
  basis.restOn(() => !ids.some((id) => writes.since(size, 'agent', id)));
  return { agents: ids.map((id) => fullName({ id, org })) };
}

async function agentsOf({ index }: Context, owner: string): Promise<string[]> {
  const ids: string[] = [];
  for await (const more of index.idsByRange(termsFor({ owner }), '')) {
    if (ids.length + more.length > LIMITS.agentsPerCallSearch)
      throw new RegistryError(
        'limit_reached',
        `This owner has over ${LIMITS.agentsPerCallSearch} agents. Search the calls of one at a time.`,
      );
    ids.push(...more);
  }
  return ids;
}

function notYours(rule: string): RegistryError {
  return new RegistryError('forbidden', `${rule}. For more, use an auditor's token.`);
}
