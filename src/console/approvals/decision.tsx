/** The dialog that approves or denies a request. It judges by the agent as it is now, not as it was when it asked. */
import type { VNode } from 'preact';
import { isWider } from '../../core/agent/decision.js';
import { heldOnceApproved } from '../../core/agent/holdings.js';
import type { AgentView, Approval } from '../../core/api/replies.js';
import { Differences } from '../audit/changes.js';
import { useForm } from '../forms/form.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Chips } from '../parts/badges.js';
import { Field } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { Loaded } from '../parts/frames.js';
import { When } from '../parts/time.js';

export interface ApprovalChoice {
  verdict: 'approve' | 'deny';
  approval: Approval;
}

interface CurrentRequest {
  agent: AgentView;
  approval: Approval;
}

function SinceItAsked({ agent, approval }: CurrentRequest): VNode | null {
  if (approval.status !== 'pending')
    return (
      <p class="notice bad" role="status">
        {agent.status === 'revoked' && 'The agent has since been revoked. '}
        This request has been {approval.status}, so there is nothing to decide.
      </p>
    );
  if (agent.status === 'suspended')
    return (
      <p class="notice warn" role="status">
        The agent is suspended now. Whatever you approve takes effect when the suspension ends.
      </p>
    );
  if (!agent.updated_at || agent.updated_at <= approval.requested_at) return null;
  return (
    <p class="notice warn" role="status">
      The agent has changed since it asked, last <When at={agent.updated_at} />. Its owner is {agent.owner},
      and it holds <Chips of={agent.capabilities} />
    </p>
  );
}

function Effect({ agent, approval: { capabilities, visibility } }: CurrentRequest): VNode {
  const held = agent.capabilities;
  const after = capabilities ? heldOnceApproved(held, capabilities) : held;
  const isWidened = visibility && agent.visibility && isWider(visibility, agent.visibility);
  const gains = [
    ...after.filter((one) => !held.includes(one)),
    ...(isWidened ? [`${visibility} visibility`] : []),
  ];
  const drops = held.filter((one) => !after.includes(one));
  const changes = [
    { field: 'It gains', added: gains, removed: [] },
    { field: 'It drops', added: [], removed: drops },
  ].filter(({ added, removed }) => added.length + removed.length > 0);
  return changes.length > 0 ? <Differences of={changes} /> : <p>Approving would change nothing.</p>;
}

export function Decision({ verdict, approval, close }: ApprovalChoice & { close(): void }): VNode {
  const { api } = useOperator();
  const { approval_id: id, agent_id } = approval;
  const live = useLive(
    async (call, signal): Promise<CurrentRequest> => ({
      approval: await call('getApproval', { id, signal }),
      agent: await call('getAgent', { id: agent_id, signal }),
    }),
    [id],
  );
  const verb = verdict === 'approve' ? 'Approve' : 'Deny';
  const title = `${verb} the request of ${agent_id}`;
  const form = useForm(title, { reason: '' });
  return (
    <FormDialog
      {...{ form, title, verb, close }}
      ready={live.value?.approval.status === 'pending'}
      act={() => api(verdict, { id, body: { reason: form.values.reason.trim() || undefined } })}
    >
      <Loaded live={live}>
        {(current) => (
          <>
            <SinceItAsked {...current} />
            {current.approval.status === 'pending' &&
              (verdict === 'approve' ? (
                <Effect {...current} />
              ) : (
                <p>It keeps what it holds, and gains nothing.</p>
              ))}
          </>
        )}
      </Loaded>
      <Field label="Reason (optional)" hint="It goes in the audit log." {...form.field('reason')} />
    </FormDialog>
  );
}
