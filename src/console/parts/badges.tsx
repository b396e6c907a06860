import type { VNode } from 'preact';
import type { Delegation } from '../../core/api/replies.js';
import { Link, pathTo } from '../router.js';

const TONES = {
  good: [
    'active',
    'live',
    'trusted',
    'approved',
    'acknowledged',
    'accepted',
    'completed',
    'passed',
    'applies',
    'allowed',
  ],
  info: ['rotating', 'reassigned'],
  warn: [
    'suspended',
    'suspended_here',
    'stale',
    'pending',
    'waiting',
    'lease_expired',
    'returned',
    'no_feed',
    'claims_open_doors',
    'cut',
  ],
  bad: ['revoked', 'void', 'down', 'quarantined', 'denied', 'offline', 'failed', 'disabled', 'refused'],
};

export function toneOf(state: string): string {
  return Object.entries(TONES).find(([, states]) => states.includes(state))?.[0] ?? 'plain';
}

export function Badge({ of }: { of: string }): VNode {
  return <span class={`badge ${toneOf(of)}`}>{of.replaceAll('_', ' ')}</span>;
}

/** An open delegation that can never work again is not shown as pending or accepted. */
export function DelegationBadge({ status, void_reason }: Delegation): VNode {
  return <Badge of={void_reason ? 'void' : status} />;
}

export function Chips({ of, most = of.length }: { of: readonly string[]; most?: number }): VNode {
  if (of.length === 0) return <span class="note">None</span>;
  return (
    <span class="chips">
      {of.slice(0, most).map((text) => (
        <code key={text}>{text}</code>
      ))}
      {of.length > most && <span class="note">+{of.length - most} more</span>}
    </span>
  );
}

export function AgentLink({ id }: { id: string }): VNode {
  return <Link to={pathTo('agents', id)}>{id}</Link>;
}
