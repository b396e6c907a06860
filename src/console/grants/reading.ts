import type { Grant } from '../../core/api/replies.js';
import { LIMITS } from '../../core/limits.js';
import { covers } from '../../core/names/capabilities.js';
import { BOUNDS } from '../limits.js';
import { type Live, useLive } from '../node/live.js';

export interface GrantList {
  grants: Grant[];
  /** Whether there are more than the console reads. */
  isPartial: boolean;
}

/** The partner in an agent's ID or a grant's target. This node's own agents go by their bare IDs. */
export function partnerOf(name: string): string | undefined {
  return name.split('@')[1];
}

export function takesIn(to: string, agentId: string): boolean {
  const bare = (name: string): string => name.split('@')[0] ?? '';
  return partnerOf(to) === partnerOf(agentId) && covers(bare(to), bare(agentId));
}

/** The node selects grants only by their exact target, so those at one partner are picked from all. */
export function useActiveGrants({ to, skip }: { to?: string; skip?: boolean } = {}): Live<GrantList> {
  return useLive(
    async (api, signal) => {
      const grants: Grant[] = [];
      if (skip) return { grants, isPartial: true };
      let cursor: string | undefined;
      do {
        const page = await api('listGrants', {
          query: { to, order: 'newest', limit: LIMITS.pageMax, cursor },
          signal,
        });
        grants.push(...page.grants);
        cursor = page.next_cursor;
      } while (cursor && grants.length < BOUNDS.searchedGrants);
      return { grants, isPartial: Boolean(cursor) };
    },
    [to, skip],
  );
}

export function grantsAt({ grants }: GrantList, org: string): Grant[] {
  return grants.filter(({ to }) => partnerOf(to) === org);
}
