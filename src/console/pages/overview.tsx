import type { VNode } from 'preact';
import type { Reply } from '../../core/api/operations.js';
import { FirstSteps } from '../admin/first-steps.js';
import { Timeline } from '../audit/timeline.js';
import { NoPeers, PeerTable } from '../federation/peer-table.js';
import { BOUNDS } from '../limits.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { usePeers } from '../node/peers.js';
import { toneOf } from '../parts/badges.js';
import { Loaded, Page, Panel } from '../parts/frames.js';
import { Link } from '../router.js';
import { NoAgents } from './agents.js';

function Counts({ agents, stale, pending_approvals }: Reply<'getSummary'>): VNode {
  const { org } = useOperator();
  const tile = (label: string, count: number, state: string, to: string): VNode => (
    <Link key={label} to={to} class={`tile ${count > 0 ? toneOf(state) : 'plain'}`}>
      <span>{label}</span> <strong>{count.toLocaleString('en')}</strong>
    </Link>
  );
  return (
    <div class="tiles">
      {Object.entries({ ...agents, stale }).map(([state, count]) =>
        tile(state, count, state, `agents?org=${org}&status=${state}`),
      )}
      {tile('waiting approvals', pending_approvals, 'pending', 'approvals')}
    </div>
  );
}

export function OverviewPage(): VNode {
  const { org, may } = useOperator();
  const summary = useLive((api, signal) => api('getSummary', { signal }), []);
  const recent = useLive(
    (api, signal) => api('listEntries', { query: { order: 'newest', limit: BOUNDS.panelRows }, signal }),
    [],
  );
  const peers = usePeers();
  const start = may('addIssuer') ? (
    <FirstSteps hasPeers={Boolean(peers.value?.length)} />
  ) : (
    <Panel>
      <NoAgents />
    </Panel>
  );
  return (
    <Page title="Overview" note={`The agents and partners of ${org}.`}>
      <Loaded live={summary}>
        {(counts) => (Object.values(counts.agents).some(Boolean) ? <Counts {...counts} /> : start)}
      </Loaded>
      <div class="columns">
        {may('listPeers') && (
          <Panel title="Partner health" actions={<Link to="federation">Federation</Link>}>
            <Loaded live={peers}>
              {(all) => (all?.length ? <PeerTable peers={all} brief /> : <NoPeers />)}
            </Loaded>
          </Panel>
        )}
        <Panel title="Recent activity" actions={<Link to="audit">Audit log</Link>}>
          <Loaded live={recent}>{({ entries }) => <Timeline entries={entries} />}</Loaded>
        </Panel>
      </div>
    </Page>
  );
}
