/** Records of calls, and the parts of one. An ID in a partner's record means nothing here, so it is not linked. */
import type { VNode } from 'preact';
import type { CallPage } from '../../core/calls/queries.js';
import type { CallRecord } from '../../core/calls/record.js';
import { actionOf, outcomeText } from '../../core/calls/wording.js';
import { orgOfPerson } from '../../core/people/names.js';
import { revealed } from '../../core/text/printable.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Badge, PersonLink } from '../parts/badges.js';
import { shortId } from '../parts/names.js';
import { Table } from '../parts/table.js';
import { Exactly } from '../parts/time.js';
import { Link, pathTo } from '../router.js';

type Of = { call: CallRecord };

const RESOURCES_IN_ROW = 2;

/** Right-to-left letters would otherwise reorder a path, and what stands beside it. */
export function CallerText({ of }: { of: string }): VNode {
  return (
    <code>
      <bdo dir="ltr">{revealed(of)}</bdo>
    </code>
  );
}

export function pathToCall(id: string, host: string, home: string): string {
  return pathTo('calls', id) + (host === home ? '' : `?${new URLSearchParams({ org: host })}`);
}

/** The node escapes "/" in our own people's names, lest they pass for ORG/NAME. Here a partner's is marked in words. */
function nameIn(names: CallPage['names'], person: string, home: string): string | undefined {
  const name = names?.[person];
  return orgOfPerson(person) === home ? name?.replace(/%2[5F]/g, decodeURIComponent) : name;
}

export function CallAgent({ call: { agent, person }, names }: Of & Pick<CallPage, 'names'>): VNode {
  const [id = '', org] = agent.split('@');
  const home = useOperator().org;
  return (
    <>
      <AgentLink id={revealed(org === home ? id : agent)} />
      {person !== null && (
        <small>
          for <PersonLink id={person} name={nameIn(names, person, home)} />
        </small>
      )}
    </>
  );
}

export function CallService({ call: { service, org } }: Of): VNode {
  const { org: home, role } = useOperator();
  if (org === home && role) return <Link to={pathTo('services', service)}>{revealed(service)}</Link>;
  return (
    <>
      {revealed(service)} {org !== home && <small>at {org}</small>}
    </>
  );
}

export function CallVerdictBadge({ call: { verdict, why, count = 1 } }: Of): VNode {
  return (
    <>
      <Badge of={verdict} />
      {count > 1 && <small>{count.toLocaleString('en')} times</small>}
      {why !== null && <small>{revealed(why).replaceAll('_', ' ')}</small>}
    </>
  );
}

const SOURCES = {
  capability: 'Its own capability',
  grant: 'A grant',
  delegation: 'A delegation',
  claim: <span class="risky">Its node's claim</span>,
};

export function CallRight({ call: { right, org }, whole = false }: Of & { whole?: boolean }): VNode | null {
  const { org: home, role } = useOperator();
  const hasPage = org === home && role !== null;
  if (!right) return null;
  const ids = Object.entries({ grants: right.grant_id, delegations: right.delegation_id });
  return (
    <>
      {SOURCES[right.source]}
      {ids.map(([section, id]) => {
        const name = id && <CallerText of={whole ? id : shortId(id)} />;
        return (
          id && <small key={section}>{hasPage ? <Link to={pathTo(section, id)}>{name}</Link> : name}</small>
        );
      })}
    </>
  );
}

export function CallOutcomeText({ call }: Of): VNode | null {
  const { outcome } = call;
  const text = outcomeText(call);
  const hasFailed =
    call.verdict === 'allowed' && outcome && (outcome.error !== null || (outcome.status ?? 0) >= 400);
  return text ? <span class={hasFailed ? 'risky' : outcome ? undefined : 'note'}>{text}</span> : null;
}

function Asked({ call }: Of): VNode {
  const { resources, capability, truncated } = call;
  const more = resources.length - RESOURCES_IN_ROW;
  return (
    <>
      <div class="clamp name">
        <CallerText of={actionOf(call).join(' ') || (capability ?? '')} />
      </div>
      {resources.slice(0, RESOURCES_IN_ROW).map((resource) => (
        <div key={resource} class="clamp">
          <CallerText of={resource} />
        </div>
      ))}
      {more > 0 && <small>and {more} more</small>}
      {truncated && <small>Too long to keep whole</small>}
    </>
  );
}

export function CallTable({ calls, names }: Pick<CallPage, 'calls' | 'names'>): VNode {
  const { org: home } = useOperator();
  return (
    <div class="calls">
      <Table
        rows={calls}
        keyOf={({ org, id }) => `${org} ${id}`}
        columns={{
          Time: ({ id, at, org }) => (
            <Link to={pathToCall(id, org, home)}>
              <Exactly at={at} />
            </Link>
          ),
          Agent: (call) => <CallAgent call={call} names={names} />,
          Service: (call) => <CallService call={call} />,
          'Asked for': (call) => <Asked call={call} />,
          Verdict: (call) => <CallVerdictBadge call={call} />,
          Right: (call) => <CallRight call={call} />,
          Outcome: (call) => <CallOutcomeText call={call} />,
        }}
      />
    </div>
  );
}
