import type { VNode } from 'preact';
import type { Delegation } from '../../core/api/replies.js';
import { appIdIn, orgOfPerson } from '../../core/people/names.js';
import { revealed } from '../../core/text/printable.js';
import { useOperator } from '../node/operator.js';
import { Link, pathTo } from '../router.js';
import { shortId } from './names.js';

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
    'paused',
    'stale',
    'pending',
    'waiting',
    'lease_expired',
    'returned',
    'no_feed',
    'claims_open_doors',
    'cut',
    'lapsed',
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

/** It also takes `app:ID`. A person with no role can open neither page. */
export function AgentLink({ id }: { id: string }): VNode {
  const app = appIdIn(id);
  if (!useOperator().role) return <span class="name">{id}</span>;
  return <Link to={app === undefined ? pathTo('agents', id) : pathTo('apps', app)}>{id}</Link>;
}

/** A partner's person has no page here, and her name is only that partner's word. */
export function PersonLink({ id, name }: { id: string; name?: string | null }): VNode {
  const { org, may } = useOperator();
  const home = orgOfPerson(id);
  const text = <bdi title={revealed(id)}>{revealed(name ?? shortId(id))}</bdi>;
  if (home === org && may('getPerson')) return <Link to={pathTo('people', id)}>{text}</Link>;
  return (
    <>
      {text}
      {name && home !== undefined && home !== org && ` of ${home}`}
    </>
  );
}
