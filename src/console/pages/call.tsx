import type { VNode } from 'preact';
import type { CallPage } from '../../core/calls/queries.js';
import type { CallRecord } from '../../core/calls/record.js';
import { Approver } from '../approvals/waiting-calls.js';
import { Omissions } from '../calls/omissions.js';
import { pathToCalls, useCalls } from '../calls/search.js';
import {
  CallAgent,
  CallerText,
  CallOutcomeText,
  CallRight,
  CallService,
  CallVerdictBadge,
  pathToCall,
} from '../calls/table.js';
import { useOperator } from '../node/operator.js';
import { Empty, Facts, Loaded, Page, Panel } from '../parts/frames.js';
import { Link, usePlace } from '../router.js';

function text(value: string | null): VNode | undefined {
  return value === null ? undefined : <CallerText of={value} />;
}

function lines(all: string[]): VNode | false {
  return (
    all.length > 0 && (
      <ul class="values">
        {all.map((one) => (
          <li key={one}>{text(one)}</li>
        ))}
      </ul>
    )
  );
}

function CallDetailPanels({ call, names }: { call: CallRecord } & Pick<CallPage, 'names'>): VNode {
  const { org: home, may } = useOperator();
  const { call_id, org, approved_by } = call;
  const recorded = Object.entries(call.arguments ?? {}).map(
    ([name, value]) => `${name}: ${JSON.stringify(value)}`,
  );
  return (
    <div class="columns">
      <Panel
        title="Asked for"
        note={call.truncated && "Some of the caller's text was too long to keep whole."}
      >
        <Facts
          of={{
            Time: text(call.at),
            Agent: <CallAgent call={call} names={names} />,
            Service: <CallService call={call} />,
            Method: text(call.method),
            Tool: text(call.tool),
            Path: text(call.path),
            Capability: text(call.capability),
            Resources: lines(call.resources),
            Arguments: lines(recorded),
          }}
        />
      </Panel>
      <Panel title="Decision">
        <Facts
          of={{
            Verdict: <CallVerdictBadge call={call} />,
            'Cut off': call_id && (
              <Link to={pathToCall(call_id, org, home)}>The call that had been allowed</Link>
            ),
            Right: call.right !== null && <CallRight call={call} whole />,
            'Approved by': approved_by && <Approver id={approved_by} name={names?.[approved_by]} />,
            Outcome: (call.outcome !== null || call.verdict === 'allowed') && <CallOutcomeText call={call} />,
            'Recorded by': text(call.reporter),
            Trace: text(call.trace_id),
            Record: text(call.id),
          }}
        />
        {may('listCalls') && (
          <Link to={pathToCalls({ agent: call.agent, org: org === home ? undefined : org })}>
            This agent's other calls
          </Link>
        )}
      </Panel>
    </div>
  );
}

export function CallRecordPage({ id }: { id: string }): VNode {
  const { may } = useOperator();
  const live = useCalls({ id, org: usePlace().query.org }, 1);
  return (
    <Page title="A call">
      <Loaded live={live}>
        {({ calls: [call], names, gaps, failures }) => (
          <>
            {!call && <Omissions gaps={gaps} failures={failures} />}
            {call ? (
              <CallDetailPanels call={call} names={names} />
            ) : (
              <Panel>
                <Empty title="No such record was found">
                  It may be older than the node keeps, or not yours to see.{' '}
                  {may('listCalls') && <Link to="calls">Search the calls.</Link>}
                </Empty>
              </Panel>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}
