/** The calls that wait for a person. One is approved only on its own page, where nothing moves under a finger. */
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { shownArguments } from '../../core/call-approvals/arguments.js';
import type { CallApproval } from '../../core/call-approvals/schemas.js';
import { orgOfPerson } from '../../core/people/names.js';
import { revealed } from '../../core/text/printable.js';
import { BOUNDS } from '../limits.js';
import { useAction } from '../node/action.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Badge, Chips, PersonLink } from '../parts/badges.js';
import { Facts, Loaded, Page, Panel, Problem } from '../parts/frames.js';
import { When } from '../parts/time.js';
import { useArmed } from '../people/arming.js';
import { Link, pathTo } from '../router.js';

const OUTCOMES: Record<Exclude<CallApproval['status'], 'pending'>, string> = {
  approved: 'Approved. It runs once, when its caller next sends it.',
  used: 'Approved, and given to the call. Another like it needs a new approval.',
  denied: 'Denied. It was not run.',
  withdrawn: 'Withdrawn, because a right has ended. It was not run.',
  expired: 'Expired. It was not run.',
};

function Members({ title, json }: { title: string; json: string }): VNode {
  const members = shownArguments(json);
  return (
    <section class="arguments" aria-label={title}>
      <h3>{title}</h3>
      {members.length === 0 && <p class="note">None</p>}
      <dl>
        {members.map(({ name, value }) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>
              <pre>{value}</pre>
            </dd>
          </div>
        ))}
      </dl>
    </section>
  );
}

function CallFacts({ approval }: { approval: CallApproval }): VNode {
  const { status, agent, person, person_name, service, tool, approvers, decided_at, decided_by, reason } =
    approval;
  const isOpen = status === 'pending' || status === 'approved';
  return (
    <>
      <Facts
        of={{
          Caller: <AgentLink id={agent} />,
          For: person !== null && <bdi>{revealed(person_name ?? person)}</bdi>,
          Service: <span class="name">{revealed(service)}</span>,
          Tool: <code class="literal">{revealed(JSON.stringify(tool)).slice(1, -1)}</code>,
          Approvers: isOpen && <Chips of={approvers.map((approver) => revealed(approver))} />,
          Asked: <When at={approval.requested_at} />,
          Expires: isOpen && <When at={approval.expires_at} />,
          Decided: decided_at !== null && decided_by !== null && (
            <>
              <When at={decided_at} />, by <Approver id={decided_by} />
            </>
          ),
          Reason: reason !== null && <bdi>{revealed(reason)}</bdi>,
        }}
      />
      {approval.arguments !== null && <Members title="Arguments" json={approval.arguments} />}
      {approval.other_params !== null && <Members title="Other parameters" json={approval.other_params} />}
    </>
  );
}

/** `id` is a person's, or an admin as the log names it. */
export function Approver({ id, name }: { id: string; name?: string }): VNode {
  const { person } = useOperator();
  if (orgOfPerson(id) === undefined) return <bdi>{revealed(id)}</bdi>;
  return id === person?.id ? <span>you</span> : <PersonLink id={id} name={name} />;
}

/** It shows nothing while none waits. */
export function WaitingCalls(): VNode | null {
  const live = useLive(
    (api, signal) => api('listCallApprovals', { signal }),
    [],
    undefined,
    BOUNDS.waitingCallsSlowdown,
  );
  if (!live.error && !live.value?.approvals.length) return null;
  return (
    <Panel title="Waiting calls" note="Each runs once if it is approved. Oldest first.">
      <Loaded live={live}>
        {({ approvals, next_cursor }) => (
          <div class="waiting-calls" aria-live="polite">
            {approvals.map((approval) => (
              <article key={approval.approval_id}>
                <div class="heading">
                  <Badge of={approval.status} />
                  <Link to={pathTo('approvals', approval.approval_id)}>
                    {approval.may_approve ? 'Approve or deny…' : 'Open…'}
                  </Link>
                </div>
                <CallFacts approval={approval} />
              </article>
            ))}
            {next_cursor && <p class="note">More are waiting. They appear as these are decided.</p>}
          </div>
        )}
      </Loaded>
    </Panel>
  );
}

/** It comes after the arguments, so that they have all been scrolled past. */
function Verdicts({ approval: { approval_id: id, status, may_approve } }: { approval: CallApproval }): VNode {
  const { api } = useOperator();
  const { busy, error, run } = useAction();
  const armed = useArmed();
  const [reason, setReason] = useState('');
  const deny = (): Promise<unknown> => api('denyCall', { id, body: { reason: reason.trim() || undefined } });
  return (
    <>
      {status === 'pending' && !may_approve && (
        <p class="notice warn">Only one of its approvers can approve this call. You can deny it.</p>
      )}
      <label class="denial">
        If you deny it, tell the caller why (optional)
        <input value={reason} onInput={({ currentTarget }) => setReason(currentTarget.value)} />
      </label>
      <Problem detail={error} />
      <div class="answers">
        <button type="button" disabled={busy} onClick={() => run(deny)}>
          Deny
        </button>
        {may_approve && (
          <button
            type="button"
            class="primary"
            disabled={busy || !armed}
            onClick={() => run(() => api('approveCall', { id }))}
          >
            Approve
          </button>
        )}
      </div>
    </>
  );
}

export function WaitingCallPage({ id }: { id: string }): VNode {
  const { may } = useOperator();
  const live = useLive(
    (api, signal) => api('getCallApproval', { id, signal }),
    [id],
    undefined,
    BOUNDS.waitingCallsSlowdown,
  );
  return (
    <Page
      title="A call to approve"
      actions={<Link to={may('listApprovals') ? 'approvals' : 'me'}>All waiting calls</Link>}
    >
      <Loaded live={live}>
        {(approval) => (
          <div class="waiting-call">
            <Panel>
              <CallFacts approval={approval} />
              {approval.status !== 'pending' && (
                <p
                  class={`notice ${approval.status === 'approved' || approval.status === 'used' ? 'good' : 'warn'}`}
                  role="status"
                >
                  {OUTCOMES[approval.status]}
                </p>
              )}
              {approval.arguments !== null && <Verdicts approval={approval} />}
            </Panel>
          </div>
        )}
      </Loaded>
    </Page>
  );
}
