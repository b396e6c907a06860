import type { VNode } from 'preact';
import type { AgentView } from '../../core/api/replies.js';
import { type AgentCriteria, findAgents } from '../agent/search.js';
import { SuspendedHere } from '../federation/suspended.js';
import { BOUNDS } from '../limits.js';
import { leaseEnd, useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { usePeers } from '../node/peers.js';
import { SUGGEST } from '../node/suggestions.js';
import { AgentLink, Badge, Chips } from '../parts/badges.js';
import { ChoiceFilter, Filters, TextFilter } from '../parts/filters.js';
import { Empty, Page, Panel, Problem } from '../parts/frames.js';
import { NoRows, Paged, Table } from '../parts/table.js';
import { When } from '../parts/time.js';
import { Link, usePlace } from '../router.js';

const STATUSES = {
  '': 'Any',
  active: 'Active',
  rotating: 'Rotating',
  suspended: 'Suspended',
  revoked: 'Revoked',
  stale: 'Stale',
};

export function NoAgents(): VNode {
  const { may } = useOperator();
  return (
    <Empty title="No agents yet">
      Register the first{' '}
      {may('register') && (
        <>
          <Link to="agents/register">here</Link>, or{' '}
        </>
      )}
      with <code>agent-registry register</code>. It appears here at once.
    </Empty>
  );
}

export function Standing({ agent }: { agent: AgentView }): VNode {
  return (
    <span class="chips">
      <Badge of={agent.status} />
      {agent.suspended_here && agent.status_at_home !== 'suspended' && <Badge of="here_only" />}
      {agent.stale && <Badge of="stale" />}
    </span>
  );
}

function AgentTable({ agents }: { agents: AgentView[] }): VNode {
  return (
    <Table
      rows={agents}
      keyOf={({ agent_id }) => agent_id}
      columns={{
        Agent: ({ agent_id }) => <AgentLink id={agent_id} />,
        Status: (agent) => <Standing agent={agent} />,
        Owner: ({ owner }) => owner,
        Capabilities: ({ capabilities }) => <Chips of={capabilities} most={3} />,
        'Last seen': ({ last_seen, resolved }) =>
          last_seen ? <When at={last_seen} /> : <span class="note">{resolved ? 'Not shared' : 'Never'}</span>,
      }}
    />
  );
}

export function AgentsPage(): VNode {
  const { org: home, may } = useOperator();
  const { q, org, status, capability, owner, tag, cursor } = usePlace().query;
  const stale = status === 'stale';
  const query = {
    capability: capability?.trim() ? [capability.trim()] : undefined,
    owner: owner?.trim() || undefined,
    tag: tag?.trim() ? [tag.trim()] : undefined,
    // Heartbeats stay home, so only this node's agents can be stale.
    ...(stale ? { stale, org: org ?? home } : { status, org: org ?? '*' }),
    limit: BOUNDS.rows,
  } as AgentCriteria;
  const text = q?.trim() || undefined;
  const page = useLive(
    (api, signal) => findAgents(api, { home, filters: query, text, cursor }, signal),
    [query, text, cursor],
    ({ agents }) => leaseEnd(agents),
  );
  const isIncomplete = Boolean(page.error ?? page.value?.failures?.length);
  const partners = (usePeers().value ?? []).filter(({ state }) => state === 'trusted');
  const orgs = Object.fromEntries([home, ...partners.map((peer) => peer.org)].map((name) => [name, name]));
  const none = [q, org, status, capability, owner, tag].some(Boolean) ? (
    <Empty title="No agent matches">
      Try other words, or <Link to="agents">clear the filters</Link>.
    </Empty>
  ) : (
    <NoAgents />
  );
  const register = may('register') && (
    <Link to="agents/register" class="button primary">
      Register an agent
    </Link>
  );
  return (
    <Page title="Agents" note="Yours, and those that partners share." actions={register}>
      <Filters>
        <TextFilter name="q" label="Search" placeholder="A name, or what it should do" />
        <ChoiceFilter name="org" label="Organisation" options={{ '': 'Everyone', ...orgs }} />
        <ChoiceFilter name="status" label="Status" options={STATUSES} />
        <TextFilter
          name="capability"
          label="Capability"
          placeholder="deploy:*"
          suggest={SUGGEST.capabilities}
        />
        <TextFilter name="owner" label="Owner" suggest={SUGGEST.owners} />
        <TextFilter name="tag" label="Tag" suggest={SUGGEST.tags} />
      </Filters>
      <Panel>
        <Paged live={page}>
          {({ agents, failures = [], notes = [], next_cursor }) => (
            <>
              {notes.map((note) => (
                <Problem key={note} detail={note} />
              ))}
              {failures.map((failure) => (
                <Problem
                  key={failure.org}
                  detail={`The agents of ${failure.org} are missing. ${failure.detail}`}
                />
              ))}
              {agents.length > 0 && <AgentTable agents={agents} />}
              {agents.length === 0 && (cursor ? <NoRows more={next_cursor}>{none}</NoRows> : none)}
            </>
          )}
        </Paged>
      </Panel>
      {org !== home && (isIncomplete || status === 'suspended') && <SuspendedHere key={org} org={org} />}
    </Page>
  );
}
