import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { AgentView, SuspensionHere } from '../../core/api/replies.js';
import type { CallerRole } from '../../core/issuers/rules.js';
import { ActivityPanel } from '../agent/activity.js';
import { CardPanel } from '../agent/card.js';
import { useAgentChanges } from '../agent/changes.js';
import { Delegations } from '../agent/delegations.js';
import { Details, Keys, Provenance } from '../agent/details.js';
import { type Incident, type IncidentAction, IncidentDialog } from '../agent/incident.js';
import { Lifted, Recovered, Stopped } from '../agent/outcome.js';
import { RightsPanel } from '../agent/rights.js';
import { Timeline } from '../audit/timeline.js';
import { AgentCallsLink } from '../calls/panel.js';
import { PauseButton } from '../federation/pause.js';
import { useDraft } from '../forms/drafts.js';
import { useGrantChanges } from '../grants/changes.js';
import { GrantsPanel } from '../grants/panel.js';
import { partnerOf, takesIn } from '../grants/reading.js';
import { BOUNDS } from '../limits.js';
import { leaseEnd, useLive } from '../node/live.js';
import { type Operator, useOperator } from '../node/operator.js';
import { Badge } from '../parts/badges.js';
import { Empty, Loaded, Page, Panel } from '../parts/frames.js';
import { Paged, usePanelPaging } from '../parts/table.js';
import { Standing } from './agents.js';

const STOPS: Partial<Record<AgentView['status'], 'Revocation' | 'Suspension'>> = {
  revoked: 'Revocation',
  suspended: 'Suspension',
};

function History({ id }: { id: string }): VNode {
  const [cursor, setCursor] = usePanelPaging('timeline');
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
  role: CallerRole | null,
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
function verbsHere(
  agent: AgentView | undefined,
  held: SuspensionHere | null | undefined,
  { may, role }: Operator,
): IncidentAction[] {
  if (role === 'owner' || held === undefined) return [];
  const isUseful = held ? held.until !== null : agent?.status !== 'revoked';
  const offered = { Suspend: isUseful && may('suspend'), Unsuspend: held && may('unsuspend') };
  return (['Suspend', 'Unsuspend'] as const).filter((verb) => offered[verb]);
}

/** A suspension here is read apart from the agent, since a lookup fails once its partner is not trusted. */
function useSuspensionHere(id: string, isForeign: boolean): SuspensionHere | null | undefined {
  return useLive(
    async (api, signal) =>
      (isForeign && (await api('listSuspensions', { query: { agent_id: id }, signal })).suspensions[0]) ||
      null,
    [id, isForeign],
  ).value;
}

/** Whether a later change has made the outcome untrue. A suspension here leaves the revision as it is. */
function isOvertaken({ change }: Incident, ours?: AgentView, held?: SuspensionHere | null): boolean {
  if (held) return held.suspended_at !== change.suspended_at;
  return ours !== undefined && ours.revision > change.revision;
}

export function AgentPage({ id }: { id: string }): VNode {
  const operator = useOperator();
  const live = useLive(
    (api, signal) => api('getAgent', { id, signal }),
    [id],
    (agent) => leaseEnd([agent]),
  );
  const agent = live.value;
  const agentId = agent?.agent_id ?? id;
  const isForeign = (partnerOf(agentId) ?? operator.org) !== operator.org;
  const held = useSuspensionHere(id, isForeign);
  const [asking, setAsking] = useDraft<IncidentAction>('incident dialog');
  const [latest, setLatest] = useState<Incident>();
  const incident = latest && !isOvertaken(latest, isForeign ? undefined : agent, held) ? latest : undefined;
  const isLifted = incident?.verb === 'Unsuspend';
  const stop = isForeign ? held && ('Suspension here' as const) : agent && STOPS[agent.status];
  const changes = useAgentChanges(agent, setLatest);
  const grantChanges = useGrantChanges(agentId);
  const verbs = isForeign ? verbsHere(agent, held, operator) : agent ? verbsFor(agent, operator) : [];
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
  // With no suspension of its own, only its partner's pause stops an agent here.
  const isPaused = agent?.suspended_here === true && held === null;
  if (isForeign && agent && operator.may(isPaused ? 'resumePeer' : 'pausePeer'))
    controls.push(<PauseButton key="pause" org={agent.org} isPaused={isPaused} />);
  const close = (): void => setAsking(undefined);
  const standing = agent ? <Standing agent={agent} /> : held && <Badge of="suspended_here" />;
  return (
    <Page title={id} note={standing} actions={controls.length > 0 && controls}>
      {asking && (
        <IncidentDialog
          verb={asking}
          id={agentId}
          isForeign={isForeign}
          isUnconfirmed={isForeign && !agent?.public_key}
          report={setLatest}
          close={close}
        />
      )}
      {grantChanges.dialog}
      {changes.dialog}
      {incident?.verb === 'Recover' && <Recovered incident={incident} />}
      {isPaused && (
        <p class="notice warn">Its organisation is paused here, so all its callers are refused.</p>
      )}
      {isLifted && !stop && <Lifted change={incident.change} isForeign={isForeign} />}
      {stop && (
        <Stopped
          key={held ? held.suspended_at + held.until : agent?.revision}
          id={agentId}
          title={stop}
          incident={isLifted || incident?.verb === 'Recover' ? undefined : incident}
        />
      )}
      {!agent && <Loaded live={live}>{() => null}</Loaded>}
      {/* What this node knows of a partner's agent is shown whether or not the partner answers. */}
      {(agent || isForeign) && (
        <>
          <div class="columns">
            {agent && (
              <div class="stack">
                <Details agent={agent}>{changes.editButtons}</Details>
                {agent.public_key && <Keys agent={agent} actions={changes.recoverButton} />}
                {isForeign && <Provenance agent={agent} />}
              </div>
            )}
            <div class="stack">
              {agent && <RightsPanel id={agentId} />}
              <ActivityPanel
                id={agentId}
                actions={
                  <AgentCallsLink id={agentId} agent={agent ?? { org: partnerOf(id) ?? '', owner: '' }} />
                }
              />
              <History id={agentId} />
            </div>
          </div>
          <GrantsPanel
            to={isForeign ? undefined : agentId}
            pick={({ grants }) => grants.filter(({ to }) => takesIn(to, agentId))}
            none="No grant names this agent."
            changes={agent?.status === 'revoked' ? { ...grantChanges, addButton: false } : grantChanges}
          />
          {agent && <CardPanel agent={agent} />}
          <Delegations id={agentId} />
        </>
      )}
    </Page>
  );
}
