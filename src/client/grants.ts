import type { BodyInput, QueryInput, Reply } from '../core/api/operations.js';
import type * as replies from '../core/api/replies.js';
import { CARD_FIELD, importCard } from '../core/card/card.js';
import { neededToHire } from '../core/card/skills.js';
import { quote, RegistryError } from '../core/errors.js';
import { isPattern, uncovered } from '../core/names/capabilities.js';
import { REMEDIES } from '../core/remedies.js';
import { paged } from './administration.js';
import type { Requester, RetryOptions } from './requester.js';

export type NewGrant = BodyInput<'addGrant'>;

/** What this organisation lets agents use. Only an admin changes them. */
export class GrantsApi {
  constructor(private readonly requester: Requester) {}

  /** One with a `name` replaces the grant of that name. If their terms are the same, nothing changes. */
  add(
    grant: NewGrant,
    { idempotencyKey, replacing }: RetryOptions & QueryInput<'addGrant'> = {},
  ): Promise<replies.Grant> {
    return this.requester.call('addGrant', { body: grant, query: { replacing }, idempotencyKey });
  }

  /** Grants all that it takes to hire `agentId`, one of this organisation's agents, beside any `capabilities`. */
  async addToHire(
    agentId: string,
    grant: Omit<NewGrant, 'capabilities'> & { capabilities?: string[] },
    options?: RetryOptions,
  ): Promise<replies.Grant> {
    const [agent, home] = await Promise.all([
      this.requester.call('getAgent', { id: agentId }),
      this.requester.organisation(),
    ]);
    if (agent.org !== home)
      throw new RegistryError(
        'invalid_request',
        `Only ${agent.org} can grant what hiring ${agent.agent_id} needs.`,
      );
    const { capabilities: given = [] } = grant;
    return this.add(
      { ...grant, capabilities: [...new Set([...given, ...rightsToHire(agent, given)])] },
      options,
    );
  }

  list(query: Omit<QueryInput<'listGrants'>, 'limit' | 'cursor'> = {}): AsyncGenerator<replies.Grant> {
    return paged(
      (cursor) => this.requester.call('listGrants', { query: { ...query, cursor } }),
      (page) => page.grants,
    );
  }

  get(id: string): Promise<replies.Grant> {
    return this.requester.call('getGrant', { id });
  }

  /** The other rights that allow the same, also once it is removed, and what in it looks mistaken. */
  advice(id: string): Promise<replies.GrantAdvice> {
    return this.requester.call('getGrantAdvice', { id });
  }

  /** With `confirm`, it resolves once no replica or guard of this node still honours the grant. */
  remove(id: string, { confirm }: { confirm?: boolean } = {}): Promise<Reply<'removeGrant'>> {
    return this.requester.call('removeGrant', { id, query: { confirm } });
  }
}

/** An agent may write its own card, so the card alone cannot make an admin grant what that agent does not hold. */
function rightsToHire({ agent_id, metadata, capabilities }: replies.AgentView, given: string[]): string[] {
  if (metadata[CARD_FIELD] === undefined)
    throw new RegistryError(
      'not_found',
      `${agent_id} has no A2A card to say what hiring it needs. ${REMEDIES.setCard.http}.`,
    );
  const card = importCard(metadata[CARD_FIELD]);
  // With no skill on the card, `hire` asks for the agent's first capability.
  const asked = card.skills.length > 0 ? [] : capabilities.filter((name) => !isPattern(name)).slice(0, 1);
  const needs = uncovered([...neededToHire(card), ...asked], given);
  const doubtful = new Set([...uncovered(needs, capabilities), ...needs.filter(isPattern)]);
  if (doubtful.size === 0) return needs;
  throw new RegistryError(
    'invalid_request',
    `The card of ${agent_id} also asks for ${[...doubtful].map((name) => quote(name)).join(', ')}, beyond the skills that it holds. ` +
      'If you mean to grant that too, name it as a capability of the grant.',
  );
}
