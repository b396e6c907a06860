import type { ComponentChildren, VNode } from 'preact';
import type { HeldRight } from '../../core/api/replies.js';
import { bypassesOf } from '../../core/review/wording.js';
import { revealed } from '../../core/text/printable.js';
import { inPageWords } from '../forms/problems.js';
import { AgentLink, Chips } from '../parts/badges.js';
import { Table } from '../parts/table.js';
import { LastUsed, When } from '../parts/time.js';
import { Link, pathTo } from '../router.js';
import { GrantId, Terms } from './table.js';

const SHOWN_CALLERS = 3;

function sourceOf({ source, id, name, grant_ids = [] }: HeldRight): ComponentChildren {
  if (source === 'capability') return 'Its own capabilities';
  if (source === 'claim') return <span class="risky">Its own node's claim</span>;
  if (source === 'delegation') return <Link to={pathTo('delegations', id)}>A delegation</Link>;
  return (
    <>
      {source === 'consent' ? 'A consent' : (name ?? 'A grant')}
      {(source === 'consent' ? grant_ids : [id]).map((grant) => (
        <GrantId key={grant} of={grant} />
      ))}
    </>
  );
}

function limitsOf(right: HeldRight): VNode {
  const { acting_for, holding, when, until, limit, approvers, resources, constraints } = right;
  const bypasses = bypassesOf(right);
  return (
    <>
      <Terms {...{ holding, when, until, limit, approvers }} acting_for={acting_for ?? undefined} />
      {bypasses.length > 0 && <small class="risky">Bypassed by {bypasses.join(', ')}</small>}
      {resources && <small>Only on {revealed(resources.join(', '))}</small>}
      {constraints && <small>{revealed(constraints.join(', '))}</small>}
    </>
  );
}

function useOf({ to, last_used_at, used_by }: HeldRight): VNode {
  return (
    <>
      <LastUsed at={last_used_at} />
      {to.includes('*') && used_by.length > 0 && (
        <small>
          by {used_by.slice(0, SHOWN_CALLERS).join(', ')}
          {used_by.length > SHOWN_CALLERS && ' and others'}
        </small>
      )}
    </>
  );
}

export function HeldRightTable({ rights }: { rights: HeldRight[] }): VNode {
  return (
    <Table
      rows={rights}
      keyOf={({ source, id }) => `${source} ${id}`}
      columns={{
        Who: ({ to, blocked }) => (
          <>
            {to.includes('*') ? to : <AgentLink id={to} />}
            {blocked && <small>Blocked: {revealed(inPageWords(blocked))}</small>}
          </>
        ),
        'May use': ({ capabilities }) => <Chips of={capabilities} most={8} />,
        By: sourceOf,
        Limits: limitsOf,
        Since: ({ since }) => <When at={since} />,
        'Last used': useOf,
      }}
    />
  );
}
