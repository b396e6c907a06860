import type { ComponentChildren, VNode } from 'preact';
import type { QueryInput } from '../../core/api/operations.js';
import type { Delegation } from '../../core/api/replies.js';
import { ignoring } from '../../core/errors.js';
import { BOUNDS } from '../limits.js';
import type { Api } from '../node/api.js';
import { readPage, useLive } from '../node/live.js';
import { DelegationLink, Delegator } from '../pages/delegations.js';
import { AgentLink, Chips, DelegationBadge } from '../parts/badges.js';
import { Panel } from '../parts/frames.js';
import { Paged, Table, usePanelPaging } from '../parts/table.js';
import { When } from '../parts/time.js';

type DelegationRow = Delegation & { heir?: string };

async function withHeir(api: Api, delegation: Delegation, signal: AbortSignal): Promise<DelegationRow> {
  const id = delegation.replaced_by;
  if (!id) return delegation;
  // The delegator's node may not have delivered the new one yet.
  const successor = await api('getDelegation', { id, signal }).catch(ignoring('not_found'));
  return { ...delegation, heir: successor?.subject_id };
}

function outcomeOf({ status, heir, expires_at, reason, void_reason }: DelegationRow): ComponentChildren {
  if (void_reason) return void_reason;
  if (heir)
    return (
      <>
        Moved to <AgentLink id={heir} />
      </>
    );
  if (status === 'returned') return 'Back with its delegator';
  if (status === 'pending' || status === 'accepted')
    return (
      <>
        Expires <When at={expires_at} />
      </>
    );
  return reason;
}

export function DelegationList({
  filter,
  none,
}: {
  filter: QueryInput<'listDelegations'>;
  none?: string;
}): VNode {
  const [cursor, setCursor] = usePanelPaging(JSON.stringify(filter));
  const page = useLive(
    async (api, signal) => {
      const found = await readPage(
        api,
        'listDelegations',
        { ...filter, order: 'newest', check: true, cursor, limit: BOUNDS.panelRows },
        signal,
      );
      return {
        rows: await Promise.all(found.delegations.map((one) => withHeir(api, one, signal))),
        next_cursor: found.next_cursor,
      };
    },
    [filter, cursor],
  );
  const columns: Record<string, (row: DelegationRow) => ComponentChildren> = {
    Delegation: ({ token_id }) => <DelegationLink id={token_id} />,
    From: (row) => <Delegator {...row} />,
    To: ({ subject_id }) => <AgentLink id={subject_id} />,
    Actions: ({ scope }) => <Chips of={scope.actions} most={3} />,
    Task: ({ task, skill }) =>
      task ? (
        <>
          {skill && <Chips of={[skill]} most={1} />}
          <code class="clamp">{JSON.stringify(task)}</code>
        </>
      ) : (
        <span class="note word">None</span>
      ),
    Status: (row) => <DelegationBadge {...row} />,
    Outcome: outcomeOf,
  };
  return (
    <Paged live={page} paging={[cursor, setCursor]}>
      {({ rows }) => (
        <Table
          rows={rows}
          keyOf={({ token_id }) => token_id}
          columns={columns}
          empty={none ? <p class="note">{none}</p> : null}
        />
      )}
    </Paged>
  );
}

export function Delegations({ id }: { id: string }): VNode {
  return (
    <Panel title="Delegations">
      <h3>Received</h3>
      <DelegationList
        filter={{ subject_id: id }}
        none="This node knows of nothing delegated to this agent."
      />
      <h3>Issued</h3>
      <DelegationList
        filter={{ issuer_id: id }}
        none="This node knows of nothing that this agent has delegated."
      />
    </Panel>
  );
}
