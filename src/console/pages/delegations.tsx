import type { VNode } from 'preact';
import type { Delegation } from '../../core/api/replies.js';
import { STATUSES } from '../../core/delegation/requests.js';
import { useNewest, usePage } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { SUGGEST } from '../node/suggestions.js';
import { AgentLink, Chips, DelegationBadge } from '../parts/badges.js';
import { ChoiceFilter, Filters, TextFilter } from '../parts/filters.js';
import { Empty, Page } from '../parts/frames.js';
import { capitalised, shortId } from '../parts/names.js';
import { PagedTable } from '../parts/table.js';
import { When } from '../parts/time.js';
import { Link, pathTo, usePlace } from '../router.js';

const STATUS_OPTIONS = {
  '': 'Any',
  ...Object.fromEntries(STATUSES.map((name) => [name, capitalised(name)])),
};

export function DelegationLink({ id }: { id: string }): VNode {
  return (
    <Link to={pathTo('delegations', id)}>
      <code class="word">{shortId(id)}</code>
    </Link>
  );
}

export function Delegator({ issuer_id, issuer_type, issuer_org }: Delegation): VNode {
  const { org } = useOperator();
  if (issuer_type === 'agent') return <AgentLink id={issuer_id} />;
  return (
    <>
      {issuer_org === org ? <Link to={pathTo('owners', issuer_id)}>{issuer_id}</Link> : issuer_id}{' '}
      <span class="note">(owner{issuer_org !== org && ` at ${issuer_org}`})</span>
    </>
  );
}

export function isOpen({ status }: Delegation): boolean {
  return status === 'pending' || status === 'accepted';
}

export function DelegationsPage(): VNode {
  const { from, to, status } = usePlace().query;
  const filter = { issuer_id: from?.trim() || undefined, subject_id: to?.trim() || undefined, status };
  const page = usePage('listDelegations', { ...filter, ...useNewest(), check: true });
  const none = (
    <Empty title="No delegations yet">
      One appears here when an agent lends rights or hands over a task.
    </Empty>
  );
  return (
    <Page
      title="Delegations"
      note="Rights lent and tasks handed over, to and from your agents. Newest first."
    >
      <Filters>
        <TextFilter name="q" label="Search" placeholder="ID, action or reason" />
        <TextFilter name="to" label="To" placeholder="An agent's ID" suggest={SUGGEST.delegates} />
        <TextFilter name="from" label="From" placeholder="An agent or owner" suggest={SUGGEST.delegators} />
        <ChoiceFilter name="status" label="Status" options={STATUS_OPTIONS} />
      </Filters>
      <PagedTable
        live={page}
        rowsOf={({ delegations }) => delegations}
        keyOf={({ token_id }) => token_id}
        columns={{
          Delegation: ({ token_id }) => <DelegationLink id={token_id} />,
          Status: (one) => <DelegationBadge {...one} />,
          From: (one) => <Delegator {...one} />,
          To: ({ subject_id }) => <AgentLink id={subject_id} />,
          Lends: ({ scope }) => <Chips of={scope.actions} most={2} />,
          Issued: ({ issued_at }) => <When at={issued_at} />,
          Ends: (one) => (
            <When at={isOpen(one) || one.status === 'expired' ? one.expires_at : one.updated_at} />
          ),
        }}
        empty={none}
      />
    </Page>
  );
}
