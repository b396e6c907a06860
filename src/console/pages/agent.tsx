import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { AgentView } from '../../core/api/replies.js';
import type { CallerRole } from '../../core/issuers/rules.js';
import { ActivityPanel } from '../agent/activity.js';
import { CardPanel } from '../agent/card.js';
import { Delegations } from '../agent/delegations.js';
import { Details, Keys, Provenance } from '../agent/details.js';
import { type Incident, type IncidentAction, IncidentDialog, IncidentOutcome } from '../agent/incident.js';
import { RightsPanel } from '../agent/rights.js';
import { Timeline } from '../audit/timeline.js';
import { AgentCallsLink } from '../calls/panel.js';
import { useGrantChanges } from '../grants/changes.js';
import { GrantsPanel } from '../grants/panel.js';
import { partnerOf, takesIn } from '../grants/reading.js';
import { BOUNDS } from '../limits.js';
import { type Live, leaseEnd, useLive } from '../node/live.js';
import { type Operator, useOperator } from '../node/operator.js';
import { Empty, Loaded, Page, Panel } from '../parts/frames.js';
import { Paged } from '../parts/table.js';
import { Standing } from './agents.js';

function History({ id }: { id: string }): VNode {
  const [cursor, setCursor] = useState<string>();
  const query = { involving: id, order: 'newest', limit: BOUNDS.panelRows, cursor } as const;
  const page = useLive((api, signal) => api('listEntries', { query, signal }), [id, cursor]);
  return (
    <Panel title="Timeline">
      <Paged live={page} paging={[cursor, setCursor]}>
        {({ entries, next_cursor }) =>
          entries.length > 0 ? (
            <Timeline entries={entries} />
          ) : (
            <Empty title={next_cursor ? 'Nothing in this part of the log' : 'Nothing in the log'} />
          )
        }
      </Paged>
    </Panel>
  );
}

/** Whether the role may replace this suspension with one that has no end, and that would make it stricter. */
function mayReplace(
  { by, until, on_expiry }: NonNullable<AgentView['suspension']>,
  role: CallerRole,
): boolean {
  if (role === 'responder' && until !== null) return on_expiry === 'unsuspend';
  const liftsItself = until !== null && on_expiry === 'unsuspend';
  // Whoever holds the agent's key set the terms of its own suspension, so that one is always worth replacing.
  return by === 'agent' || (role === 'admin' && by !== 'admin' && liftsItself);
}

function verbsFor(agent: AgentView, { mayManage, role }: Operator): IncidentAction[] {
  const { status, suspension } = agent;
  if (status === 'revoked') return [];
  const isOutranked = role === 'owner' && ['admin', 'responder'].includes(suspension?.by ?? '');
  const offered = {
    Suspend: (!suspension || mayReplace(suspension, role)) && mayManage('suspend', agent),
    Unsuspend: status === 'suspended' && !isOutranked && mayManage('unsuspend', agent),
    Revoke: mayManage('revoke', agent),
  };
  return (Object.keys(offered) as IncidentAction[]).filter((verb) => offered[verb]);
}

/** A partner's agent can be stopped here even while the partner gives no answer about it. */
function verbsHere({ value: agent, error }: Live<AgentView>, { may, role }: Operator): IncidentAction[] {
  if (role === 'owner' || (!agent && !error)) return [];
  const isUseful = agent?.suspended_here ? Boolean(agent.suspension?.until) : agent?.status !== 'revoked';
  const offered = {
    Suspend: isUseful && may('suspend'),
    Unsuspend: agent?.suspended_here && may('unsuspend'),
  };
  return (['Suspend', 'Unsuspend'] as const).filter((verb) => offered[verb]);
}

/** Whether a later change has made the outcome untrue. A suspension here leaves the revision as it is. */
function isOvertaken({ verb, change }: Incident, agent: AgentView, isForeign: boolean): boolean {
  return isForeign
    ? Boolean(agent.suspended_here) !== (verb === 'Suspend')
    : agent.revision > change.revision;
}

export function AgentPage({ id }: { id: string }): VNode {
  const operator = useOperator();
  const live = useLive(
    (api, signal) => api('getAgent', { id, signal }),
    [id],
    (agent) => leaseEnd([agent]),
  );
  const current = live.value;
  const agentId = current?.agent_id ?? id;
  const isForeign = (partnerOf(agentId) ?? operator.org) !== operator.org;
  const [asking, setAsking] = useState<IncidentAction>();
  const [incident, setIncident] = useState<Incident>();
  const grantChanges = useGrantChanges(agentId);
  const verbs = isForeign ? verbsHere(live, operator) : current ? verbsFor(current, operator) : [];
  const controls = verbs.map((verb, at) => (
    <button
      key={verb === 'Revoke' ? verb : at}
      type="button"
      class={verb === 'Revoke' ? 'danger' : undefined}
      onClick={() => setAsking(verb)}
    >
      {isForeign ? `${verb} here…` : `${verb}…`}
    </button>
  ));
  const close = (): void => setAsking(undefined);
  return (
    <Page title={id} note={current && <Standing agent={current} />} actions={controls.length > 0 && controls}>
      {asking && (
        <IncidentDialog verb={asking} id={agentId} isForeign={isForeign} report={setIncident} close={close} />
      )}
      {grantChanges.dialog}
      {incident && !(current && isOvertaken(incident, current, isForeign)) && (
        <IncidentOutcome incident={incident} />
      )}
      <Loaded live={live}>
        {(agent) => (
          <>
            <div class="columns">
              <div class="stack">
                <Details agent={agent} />
                <Keys agent={agent} />
                {isForeign && <Provenance agent={agent} />}
              </div>
              <div class="stack">
                <RightsPanel id={agentId} />
                <ActivityPanel id={agentId} actions={<AgentCallsLink id={agentId} agent={agent} />} />
                <History id={agentId} />
              </div>
            </div>
            <GrantsPanel
              to={isForeign ? undefined : agentId}
              pick={({ grants }) => grants.filter(({ to }) => takesIn(to, agentId))}
              none="No grant names this agent."
              changes={agent.status === 'revoked' ? { ...grantChanges, addButton: false } : grantChanges}
            />
            <CardPanel agent={agent} />
            <Delegations id={agentId} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
