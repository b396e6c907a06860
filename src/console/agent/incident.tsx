/** Suspending, unsuspending and revoking, and what came of it. */
import type { VNode } from 'preact';
import type { Changed, PartnerConfirmation, Progress } from '../../core/api/replies.js';
import { messageOf } from '../../core/errors.js';
import type { Api } from '../node/api.js';
import { useOperator } from '../node/operator.js';
import { usePeers } from '../node/peers.js';
import { Badge } from '../parts/badges.js';
import { Confirm } from '../parts/confirm.js';
import { Panel, Problem } from '../parts/frames.js';
import { ReceiptDownload } from '../parts/receipt.js';
import { Table } from '../parts/table.js';
import { DelegationList } from './delegations.js';

const CONSEQUENCES = {
  Suspend: 'Its keys stop working, here and at every partner, until it is unsuspended.',
  Unsuspend: 'Its keys work again, here and at every partner.',
  Revoke:
    'This cannot be undone. Its keys stop working everywhere, and its pending tasks move to other agents.',
};
export type IncidentAction = keyof typeof CONSEQUENCES;

const CONSEQUENCES_HERE: Partial<Record<IncidentAction, string>> = {
  Suspend:
    'Your node and guards refuse it until it is unsuspended. Its own node is not told, and it works elsewhere.',
  Unsuspend: 'Your node and guards go by what its own node says again.',
};

export interface Incident {
  verb: IncidentAction;
  change: Changed;
  partners: PartnerConfirmation[];
  ended: boolean;
  error?: string;
}

/** Resolves once the change is committed, and goes on reporting as partners confirm it. */
function start(
  api: Api,
  verb: IncidentAction,
  id: string,
  reason: string | undefined,
  report: (incident: Incident) => void,
): Promise<void> {
  return new Promise((committed, refused) => {
    let incident: Incident | undefined;
    const update = (next: Incident): void => {
      incident = next;
      report(next);
      committed();
    };
    const onProgress = (step: Progress): void => {
      if ('committed' in step) update({ verb, change: step.committed, partners: [], ended: false });
      else if (incident) update({ ...incident, partners: [...incident.partners, step.partner] });
    };
    const call = { id, body: { reason } };
    const reply =
      verb === 'Unsuspend'
        ? api('unsuspend', call)
        : api(verb === 'Revoke' ? 'revoke' : 'suspend', { ...call, query: { confirm: true }, onProgress });
    reply.then(
      (change) => update({ verb, change, partners: change.partners ?? [], ended: true }),
      (error) => (incident ? update({ ...incident, error: messageOf(error) }) : refused(error)),
    );
  });
}

interface DialogProps {
  verb: IncidentAction;
  id: string;
  /** A partner's agent is stopped here only. */
  isForeign: boolean;
  report(incident: Incident): void;
  close(): void;
}

// A wait for an earlier change must not overwrite the outcome of a later one.
let latest: object | undefined;

export function IncidentDialog({ verb, id, isForeign, report, close }: DialogProps): VNode {
  const { api } = useOperator();
  const act = (reason: string | undefined): Promise<void> => {
    const mine = {};
    let isFirst = true;
    return start(api, verb, id, reason, (incident) => {
      if (isFirst) [latest, isFirst] = [mine, false];
      if (latest === mine) report(incident);
    });
  };
  const final = verb === 'Revoke';
  return (
    <Confirm
      verb={verb}
      subject={isForeign ? `${id} here` : id}
      reason="required"
      typed={final}
      danger={final}
      act={act}
      close={close}
    >
      {(isForeign ? CONSEQUENCES_HERE : CONSEQUENCES)[verb]}
    </Confirm>
  );
}

const MEANINGS = {
  acknowledged: 'Its node has applied the change.',
  lease_expired: 'It holds no lease, so it cannot give the old answer.',
  waiting: 'It may give the old answer until it confirms, or its lease ends.',
  unconfirmed: 'It has the change within one lease.',
};

function Partners({ incident: { partners, change, ended, error } }: { incident: Incident }): VNode {
  const peers = usePeers().value ?? [];
  const awaited = peers.filter(
    ({ org, state }) => !ended && state === 'trusted' && !partners.some((done) => done.org === org),
  );
  const rows: { org: string; state: keyof typeof MEANINGS }[] = [
    ...partners,
    ...awaited.map(({ org }) => ({ org, state: error ? ('unconfirmed' as const) : ('waiting' as const) })),
  ].sort((a, b) => a.org.localeCompare(b.org));
  if (change.gateways) rows.push({ org: "This node's gateways", state: change.gateways });
  if (rows.length === 0)
    return <p class="note">{ended ? 'There is no partner to tell.' : 'Not confirmed yet.'}</p>;
  return (
    <Table
      rows={rows}
      keyOf={({ org }) => org}
      columns={{
        Partner: ({ org }) => org,
        State: ({ state }) => <Badge of={state} />,
        Meaning: ({ state }) => MEANINGS[state],
      }}
    />
  );
}

function Tasks({ change }: { change: Changed }): VNode {
  const {
    agent_id: subject_id,
    pending_tasks_reassigned: moved = 0,
    pending_tasks_unassigned: returned = 0,
    pending_tasks_deferred: deferred = 0,
  } = change;
  if (moved + returned + deferred === 0) return <p class="note">It had no pending tasks.</p>;
  return (
    <>
      <p>
        {moved} moved to other agents, {returned} returned to their issuers
        {deferred > 0 && `, ${deferred} waiting until their issuer's node can be reached`}.
      </p>
      <DelegationList filter={{ subject_id, status: 'reassigned' }} />
      <DelegationList filter={{ subject_id, status: 'returned' }} />
    </>
  );
}

function OutcomeHere({ incident: { verb, change, ended, error } }: { incident: Incident }): VNode | null {
  if (error) return <Problem detail={error} />;
  const suspended = ended
    ? `Confirmed: it is suspended here, and at your guards. ${change.org} was not told.`
    : 'In force here. Waiting for your guards to confirm…';
  return (
    <>
      <p class={`notice ${ended ? 'good' : 'warn'}`} role="status">
        {verb === 'Suspend' ? suspended : `You lifted the suspension here. ${change.notice ?? ''}`}
      </p>
      <ReceiptDownload of={change} />
    </>
  );
}

export function IncidentOutcome({ incident }: { incident: Incident }): VNode {
  const { verb, change, ended, error } = incident;
  const { org } = useOperator();
  if (change.org !== org) return <OutcomeHere incident={incident} />;
  if (verb === 'Unsuspend') {
    return (
      <p class="notice good" role="status">
        You lifted the suspension. Partners learn of it through their feeds.
      </p>
    );
  }
  return (
    <Panel title={verb === 'Revoke' ? 'Revocation' : 'Suspension'}>
      <Problem detail={error} />
      {!error && (
        <p class={`notice ${ended ? 'good' : 'warn'}`} role="status">
          {ended
            ? 'Confirmed: no partner gives the old answer any more.'
            : 'In force here. Waiting for partners to confirm…'}
        </p>
      )}
      <Partners incident={incident} />
      <ReceiptDownload of={change} />
      {verb === 'Revoke' && (
        <>
          <h3>Pending tasks</h3>
          <Tasks change={change} />
        </>
      )}
    </Panel>
  );
}
