import { grantNameOf } from '../../core/access/grants.js';
import type { OperationId, QueryInput, Reply } from '../../core/api/operations.js';
import type { Grant } from '../../core/api/replies.js';
import { hasCode } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import type { NodeState } from '../../core/setup/state.js';
import { paged } from '../administration.js';
import type { Requester } from '../requester.js';

export function* inBatches<Item>(items: readonly Item[], size: number): Generator<Item[]> {
  for (let from = 0; from < items.length; from += size) yield items.slice(from, from + size);
}

/** `grantNames` are those in the files. Only they are looked for among the grants that have ended. */
export async function readState(requester: Requester, grantNames: Iterable<string> = []): Promise<NodeState> {
  async function all<Id extends OperationId, Item>(
    operation: Id,
    itemsOf: (page: Reply<Id>) => Item[],
    filter: object = {},
  ): Promise<Item[]> {
    const fetchPage = (cursor?: string): Promise<unknown> =>
      requester.call(operation, { query: { ...filter, cursor, limit: LIMITS.pageMax } as QueryInput<Id> });
    const items: Item[] = [];
    for await (const item of paged(fetchPage as () => Promise<Reply<Id> & { next_cursor?: string }>, itemsOf))
      items.push(item);
    return items;
  }

  // This comes first, so that a node of an earlier release, or a role that is too low, gives one plain error.
  const members = await all('listSetMembers', (page) => page.members);
  const [org, caller, owners, issuers, apps, peers, grants, webhooks, agents] = await Promise.all([
    requester.organisation(),
    requester.call('whoami'),
    all('listOwners', (page) => page.owners),
    all('listIssuers', (page) => page.issuers, { status: 'all' }),
    all('listApps', (page) => page.apps, { status: 'all' }),
    all('listPeers', (page) => page.peers),
    all('listGrants', (page) => page.grants),
    all('listWebhooks', (page) => page.webhooks, { status: 'all' }),
    all('listAgents', (page) => page.agents),
  ]);

  const inForce = new Set(grants.map(grantNameOf));
  const lastNamed = (id: string): Promise<Grant | undefined> =>
    requester
      .call('getGrant', { id })
      .catch((error) => (hasCode(error, 'not_found') ? undefined : Promise.reject(error)));
  for (const names of inBatches(
    [...grantNames].filter((name) => !inForce.has(name)),
    LIMITS.applyCallsAtOnce,
  ))
    for (const grant of await Promise.all(names.map(lastNamed))) if (grant) grants.push(grant);

  const ownIssuer = /^oidc:([^:]+):/.exec(caller.name ?? '')?.[1];
  return {
    org,
    now: requester.now(),
    owners,
    issuers,
    apps,
    peers,
    grants,
    webhooks,
    agents,
    members,
    ownIssuer,
  };
}
