import type { Peer } from '../../core/api/replies.js';
import { LIMITS } from '../../core/limits.js';
import { type Live, useLive } from './live.js';
import { useOperator } from './operator.js';

/** Null for a role that may not list peers: an empty list would claim that there are none. */
export function usePeers(): Live<Peer[] | null> {
  const mayList = useOperator().may('listPeers');
  return useLive(
    async (api, signal) => {
      if (!mayList) return null;
      const peers: Peer[] = [];
      let cursor: string | undefined;
      do {
        const page = await api('listPeers', { query: { limit: LIMITS.pageMax, cursor }, signal });
        peers.push(...page.peers);
        cursor = page.next_cursor;
      } while (cursor && peers.length < LIMITS.peers);
      return peers;
    },
    [mayList],
  );
}
