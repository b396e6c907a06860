/** What came of stopping an agent. All of it can be had again after a reload. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Changed, Receipt } from '../../core/api/replies.js';
import { useLive } from '../node/live.js';
import { usePeers } from '../node/peers.js';
import { Badge } from '../parts/badges.js';
import { Loaded, Panel, Problem } from '../parts/frames.js';
import { ReceiptDownload } from '../parts/receipt.js';
import { Table } from '../parts/table.js';
import { DelegationList } from './delegations.js';
import type { Incident } from './incident.js';

const MEANINGS = {
  acknowledged: 'Its node has applied the change.',
  lease_expired: 'It holds no lease, so it cannot give the old answer.',
  waiting: 'It may give the old answer until it confirms, or its lease ends.',
  unconfirmed: 'It has the change within one lease.',
};

type ConfirmationSoFar = Pick<Incident, 'partners' | 'ended' | 'error'> & {
  gateways?: Changed['gateways'] | null;
};

export function PartnerStates({ partners, gateways, ended, error }: ConfirmationSoFar): VNode {
  const peers = usePeers().value ?? [];
  const awaited = peers.filter(
    ({ org, state }) => !ended && state === 'trusted' && !partners.some((done) => done.org === org),
  );
  const rows: { org: string; state: keyof typeof MEANINGS }[] = [
    ...partners,
    ...awaited.map(({ org }) => ({ org, state: error ? ('unconfirmed' as const) : ('waiting' as const) })),
  ].sort((a, b) => a.org.localeCompare(b.org));
  if (gateways) rows.push({ org: "This node's gateways", state: gateways });
  return (
    <>
      <Problem detail={error} />
      {!error && (
        <p class={`notice ${ended ? 'good' : 'warn'}`} role="status">
          {ended
            ? 'Confirmed: no partner gives the old answer any more.'
            : 'In force here. Waiting for partners to confirm…'}
        </p>
      )}
      <Table
        rows={rows}
        keyOf={({ org }) => org}
        columns={{
          Partner: ({ org }) => org,
          State: ({ state }) => <Badge of={state} />,
          Meaning: ({ state }) => MEANINGS[state],
        }}
        empty={<p class="note">{ended ? 'There is no partner to tell.' : 'Not confirmed yet.'}</p>}
      />
    </>
  );
}

function GuardStates({ ended, error }: ConfirmationSoFar): VNode {
  if (error) return <Problem detail={error} />;
  return (
    <p class={`notice ${ended ? 'good' : 'warn'}`} role="status">
      {ended
        ? 'Confirmed: it is suspended here, and at your guards. Its own node was not told.'
        : 'In force here. Waiting for your guards to confirm…'}
    </p>
  );
}

/** The reply to a revocation counts only those that moved in its first moment, so the node is asked. */
function Tasks({ id }: { id: string }): VNode {
  const live = useLive((api, signal) => api('countTasks', { id, signal }), [id]);
  return (
    <Loaded live={live}>
      {({
        pending_tasks_reassigned: moved,
        pending_tasks_unassigned: returned,
        pending_tasks_deferred: left,
      }) =>
        moved + returned + left === 0 ? (
          <p class="note">It had no pending tasks.</p>
        ) : (
          <>
            <p>
              {moved} moved to other agents, {returned} returned to their delegators
              {left > 0 && `, ${left} still being moved or waiting for their delegator's node`}.
            </p>
            <DelegationList filter={{ subject_id: id, status: 'reassigned' }} />
            <DelegationList filter={{ subject_id: id, status: 'returned' }} />
          </>
        )
      }
    </Loaded>
  );
}

export function Lifted({ change: { notice }, isForeign }: { change: Changed; isForeign: boolean }): VNode {
  return (
    <p class="notice good" role="status">
      {isForeign
        ? `You lifted the suspension here. ${notice ?? ''}`
        : 'You lifted the suspension. Partners learn of it through their feeds.'}
    </p>
  );
}

export function Recovered({ incident }: { incident: Incident }): VNode {
  const { receipt, gateways } = incident.change;
  return (
    <Panel title="Recovery" note="Run chmod 600 on the new key file, and give it to the agent.">
      <PartnerStates {...incident} gateways={gateways} />
      {receipt && <ReceiptDownload of={{ seq: receipt.entry.seq }} inHand={receipt} />}
    </Panel>
  );
}

interface StoppedProps {
  id: string;
  title: 'Revocation' | 'Suspension' | 'Suspension here';
  /** The change, if it was made on this page. */
  incident: Incident | undefined;
}

export function Stopped({ id, title, incident }: StoppedProps): VNode {
  const [issued, setIssued] = useState<Receipt>();
  const soFar = issued ? { ...issued, ended: true } : incident && { ...incident.change, ...incident };
  const States = title === 'Suspension here' ? GuardStates : PartnerStates;
  return (
    <Panel title={title}>
      {soFar && <States {...soFar} />}
      <ReceiptDownload of={{ agent_id: id }} inHand={incident?.change.receipt} onIssued={setIssued} />
      {title === 'Revocation' && (
        <>
          <h3>Pending tasks</h3>
          <Tasks id={id} />
        </>
      )}
    </Panel>
  );
}
