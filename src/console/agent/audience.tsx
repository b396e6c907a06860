/** Who outside this organisation sees an agent. */
import type { VNode } from 'preact';
import type { AgentView } from '../../core/api/replies.js';
import { isShared } from '../../core/federation/shared.js';
import { usePeers } from '../node/peers.js';
import { Facts } from '../parts/frames.js';

export type VisibilityChoice = NonNullable<AgentView['visibility']>;

export const VISIBILITIES: Record<VisibilityChoice, string> = {
  private: 'Private. No partner sees it.',
  partners: 'Partners. They see it if you share its capabilities.',
  public: 'Public. Anyone can read its card and keys.',
};

type Exposure = Pick<AgentView, 'visibility' | 'capabilities'>;

/** The partners that see it after a change, and those that gain or lose sight of it. */
export function Audience({ before, after = before }: { before: Exposure; after?: Exposure }): VNode {
  const peers = usePeers().value;
  const seeing = ({ visibility = 'partners', capabilities }: Exposure): string[] =>
    (peers ?? [])
      .filter(({ state, share }) => state === 'trusted' && isShared({ visibility, capabilities }, share))
      .map(({ org }) => org);
  const [was, is] = [seeing(before), seeing(after)];
  const only = (these: string[], others: string[]): string | undefined =>
    these.filter((org) => !others.includes(org)).join(', ') || undefined;
  // Only an admin may read what each partner is shown.
  const partners = peers
    ? is.join(', ') || 'No partner'
    : after.visibility === 'private'
      ? 'No partner'
      : 'Each partner with which one of its capabilities is shared';
  return (
    <Facts
      of={{
        'Seen by': after.visibility === 'public' ? 'Anyone who can reach this node' : partners,
        'New to': only(is, was),
        'Hidden from': only(was, is)?.concat(', where its calls will be refused'),
      }}
    />
  );
}
