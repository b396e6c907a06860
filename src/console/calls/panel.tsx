/** How other pages lead to their calls. */
import type { VNode } from 'preact';
import type { AgentView } from '../../core/api/replies.js';
import { BOUNDS } from '../limits.js';
import { useOperator } from '../node/operator.js';
import { Loaded, Panel } from '../parts/frames.js';
import { Paged, usePanelPaging } from '../parts/table.js';
import { Link } from '../router.js';
import { Omissions } from './omissions.js';
import { type CallAnswer, pathToCalls, type TypedFilters, useCalls } from './search.js';
import { CallTable } from './table.js';

export const WHO_READS_CALLS =
  'The record of calls is more private than the audit log. Only an admin, a responder or an auditor sees it, ' +
  "and an owner its own agents' calls.";

export function AgentCallsLink({
  id,
  agent,
}: {
  id: string;
  agent: Pick<AgentView, 'org' | 'owner'>;
}): VNode | null {
  const { org, mayManage } = useOperator();
  if (!mayManage('listCalls', agent)) return null;
  return <Link to={pathToCalls({ agent: id, org: agent.org === org ? '*' : undefined })}>See its calls</Link>;
}

export function PartnerCallsLinks({ org }: { org: string }): VNode {
  const { owner } = useOperator();
  return (
    <ul class="lines">
      {owner === undefined && (
        <li>
          <Link to={pathToCalls({ agent: `*@${org}` })}>Their agents' calls here</Link>
        </li>
      )}
      <li>
        <Link to={pathToCalls({ org })}>Your agents' calls there</Link>
      </li>
    </ul>
  );
}

function FoundCalls({ calls, names, gaps, failures, pending, next_cursor }: CallAnswer): VNode {
  return (
    <>
      <Omissions gaps={gaps} failures={failures} />
      {pending && <small>{pending}</small>}
      {calls.length > 0 ? (
        <CallTable calls={calls} names={names} />
      ) : (
        <p class="note">{next_cursor ? 'None among the latest records.' : 'None is recorded.'}</p>
      )}
    </>
  );
}

function LatestCalls({ filters }: { filters: TypedFilters }): VNode {
  return <Loaded live={useCalls(filters, BOUNDS.panelRows)}>{(found) => <FoundCalls {...found} />}</Loaded>;
}

/** For someone who cannot go on to the Calls page. */
export function PagedCalls({ filters }: { filters: TypedFilters }): VNode {
  const paging = usePanelPaging('calls');
  return (
    <Paged live={useCalls(filters, BOUNDS.panelRows, paging[0])} paging={paging}>
      {(found) => <FoundCalls {...found} />}
    </Paged>
  );
}

export function CallsPanel({ filters }: { filters: TypedFilters }): VNode {
  const { may, owner } = useOperator();
  if (!may('listCalls')) return <Panel title="Latest calls" note={WHO_READS_CALLS} />;
  return (
    <Panel
      title="Latest calls"
      note={owner && `Only those of ${owner}'s agents.`}
      actions={<Link to={pathToCalls(filters)}>See all {filters.person ? 'their' : 'its'} calls</Link>}
    >
      <LatestCalls filters={filters} />
    </Panel>
  );
}
