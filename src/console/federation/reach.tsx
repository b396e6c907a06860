/** What a partner's agents can do here, at a glance. */
import type { VNode } from 'preact';
import type { Peer } from '../../core/api/replies.js';
import { type GrantList, grantsAt, useActiveGrants } from '../grants/reading.js';
import { BOUNDS } from '../limits.js';
import type { Live } from '../node/live.js';
import { Chips } from '../parts/badges.js';
import { Facts, Panel } from '../parts/frames.js';
import { ClaimsSwitch } from './claims.js';

export function Patterns({ of, most }: { of: string[]; most?: number }): VNode {
  if (of.length === 0) return <span class="note">Nothing</span>;
  return of.includes('*') ? <span class="word">Everything</span> : <Chips of={of} most={most} />;
}

export function Granted({ org, live, most }: { org: string; live: Live<GrantList>; most: number }): VNode {
  if (!live.value) return <span class="note">{live.error ? 'Not known' : 'Loading…'}</span>;
  const grants = grantsAt(live.value, org);
  const { isPartial } = live.value;
  if (grants.length === 0) return <span class="note">{isPartial ? 'Not known' : 'Nothing'}</span>;
  // Sorted with the widest first, so that those are never the ones left out.
  const capabilities = [...new Set(grants.flatMap((grant) => grant.capabilities))].sort(
    (a, b) => Number(b.endsWith('*')) - Number(a.endsWith('*')) || a.localeCompare(b),
  );
  return (
    <span class="chips">
      <Patterns of={capabilities} most={most} />
      <span class="note">
        by {isPartial && 'at least '}
        {grants.length} {grants.length === 1 ? 'grant' : 'grants'}
      </span>
    </span>
  );
}

export function Reach({ peer }: { peer: Peer }): VNode {
  const { org, state, trust_claims, accept } = peer;
  const grants = useActiveGrants();
  return (
    <Panel title="What it can do here" actions={<ClaimsSwitch peer={peer} />}>
      {trust_claims ? (
        <p class="notice warn">
          The claims of {org} open doors here. It can give its own agents any capability that you accept, and
          they need no grant.
        </p>
      ) : (
        <p>Grants only. The agents of {org} may use only what you grant or delegate to them.</p>
      )}
      {state !== 'trusted' && <p class="note">None of this applies while it is {state}.</p>}
      <Facts
        of={{
          Granted: <Granted org={org} live={grants} most={BOUNDS.panelRows} />,
          'Claims accepted': (
            <>
              <Patterns of={accept} />
              {!trust_claims && accept.length > 0 && (
                <small>Only to find its agents and delegate to them.</small>
              )}
            </>
          ),
        }}
      />
    </Panel>
  );
}
