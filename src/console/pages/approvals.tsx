import type { VNode } from 'preact';
import type { Approval } from '../../core/api/replies.js';
import { uncovered } from '../../core/names/capabilities.js';
import { type ApprovalChoice, Decision } from '../approvals/decision.js';
import { WaitingCalls } from '../approvals/waiting-calls.js';
import { useDraft } from '../forms/drafts.js';
import type { Api } from '../node/api.js';
import { readPage, useLive, useNewest } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Badge, Chips } from '../parts/badges.js';
import { ChoiceFilter, Filters, TextFilter } from '../parts/filters.js';
import { Empty, Facts, Page, Panel } from '../parts/frames.js';
import { NoRows, Paged } from '../parts/table.js';
import { When } from '../parts/time.js';
import { usePlace } from '../router.js';

interface Remit {
  /** The requests of its own agents. */
  ids: Set<string>;
  ceiling: string[];
}

/** `query` is that of the page. With the owner added, it finds at least those of the page that are the owner's. */
async function remitOf(api: Api, owner: string, query: object, signal: AbortSignal): Promise<Remit> {
  const [{ approvals }, { capabilities }] = await Promise.all([
    readPage(api, 'listApprovals', { ...query, owner }, signal),
    api('getOwner', { id: owner, signal }),
  ]);
  return { ids: new Set(approvals.map(({ approval_id }) => approval_id)), ceiling: capabilities };
}

interface RequestProps {
  approval: Approval;
  /** For an owner: what it may decide. */
  remit: Remit | undefined;
  rule(ruling: ApprovalChoice): void;
}

function Request({ approval, remit, rule }: RequestProps): VNode {
  const { may } = useOperator();
  const { agent_id, status, capabilities, visibility, reason, requested_at, decided_at, decided_by } =
    approval;
  const mayDecide = status === 'pending' && may('approve') && (!remit || remit.ids.has(approval.approval_id));
  const beyond = mayDecide && remit ? uncovered(capabilities?.add ?? [], remit.ceiling) : [];
  return (
    <article class="panel">
      <div class="heading">
        <h2 class="row">
          <AgentLink id={agent_id} /> <Badge of={status} />
        </h2>
        {mayDecide && (
          <div class="row">
            <button type="button" onClick={() => rule({ verdict: 'deny', approval })}>
              Deny…
            </button>
            {beyond.length === 0 && (
              <button type="button" class="primary" onClick={() => rule({ verdict: 'approve', approval })}>
                Approve…
              </button>
            )}
          </div>
        )}
      </div>
      {beyond.length > 0 && (
        <p class="notice warn">
          Only an admin can approve this. Your ceiling does not cover {beyond.join(', ')}.
        </p>
      )}
      <Facts
        of={{
          Adds: capabilities ? <Chips of={capabilities.add} /> : undefined,
          Drops: capabilities?.drop.length ? <Chips of={capabilities.drop} /> : undefined,
          'Widens visibility': visibility ? `To ${visibility}` : undefined,
          'Its reason': reason ?? <span class="note">None given</span>,
          Asked: <When at={requested_at} />,
          Decided: decided_at ? (
            <>
              <When at={decided_at} />
              {decided_by && `, by ${decided_by}`}
            </>
          ) : undefined,
        }}
      />
    </article>
  );
}

export function ApprovalsPage(): VNode {
  const { role, owner: ownOwner, person, may } = useOperator();
  const owner = role === 'owner' ? ownOwner : undefined;
  const { status, whose, cursor } = usePlace().query;
  const query = {
    status,
    owner: whose ? undefined : owner,
    cursor,
    ...useNewest(),
  };
  const page = useLive(
    async (api, signal) => ({
      ...(await readPage(api, 'listApprovals', query, signal)),
      remit: owner ? await remitOf(api, owner, query, signal) : undefined,
    }),
    [query, owner],
  );
  const [ruling, setRuling] = useDraft<ApprovalChoice>('ruling');
  const options = { '': 'Waiting', approved: 'Approved', denied: 'Denied', all: 'All' };
  return (
    <Page
      title="Approvals"
      note="An agent that asks for more gets nothing until its owner or an admin approves. Newest first."
    >
      {(person || may('listCallApprovals')) && <WaitingCalls />}
      <Filters>
        <TextFilter name="q" label="Search" placeholder="Agent, capability, reason" />
        {owner && (
          <ChoiceFilter name="whose" label="Agents" options={{ '': `Of ${owner}`, all: "Everyone's" }} />
        )}
        <ChoiceFilter name="status" label="Show" options={options} />
      </Filters>
      {ruling && <Decision {...ruling} close={() => setRuling(undefined)} />}
      <Paged live={page}>
        {({ approvals, remit, next_cursor }) => (
          <>
            {approvals.map((approval) => (
              <Request key={approval.approval_id} approval={approval} remit={remit} rule={setRuling} />
            ))}
            {approvals.length === 0 && (
              <Panel>
                <NoRows more={next_cursor}>
                  <Empty title="No agent is asking for more">
                    A request appears here when an agent asks for a capability. Use Show to see other
                    requests.
                  </Empty>
                </NoRows>
              </Panel>
            )}
          </>
        )}
      </Paged>
    </Page>
  );
}
