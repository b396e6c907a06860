import type { Peer } from '../api/replies.js';

type SharingPolicy = Partial<Pick<Peer, 'share' | 'share_calls' | 'share_groups'>>;

/** What a partner sees of this organisation under a policy, in plain sentences. It follows `shareOf`. */
export function whatPartnerSees(
  org: string,
  { share = ['*'], share_calls, share_groups = [] }: SharingPolicy,
): string[] {
  const which = share.includes('*') ? 'every agent here' : `the agents here that hold ${share.join(' or ')}`;
  const capabilities = share.includes('*') ? 'capabilities' : 'those capabilities';
  return [
    share.length === 0
      ? `${org} will see none of the agents here.`
      : `${org} will see ${which}, except private ones: ID, status, public key, ${capabilities}, owner, tags, description, version, endpoint and A2A card.`,
    `It will also see the size of the log, the tasks between its agents and ours, ${share_calls ? "its own agents' calls here, " : ''}` +
      `and who among our people lets an agent act for them there${share_groups.length > 0 ? `, with their groups among ${share_groups.join(', ')}` : ''}.`,
    "It will not see tools, models, other metadata, grants to others, or anyone else's calls.",
  ];
}
