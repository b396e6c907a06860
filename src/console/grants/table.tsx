import type { VNode } from 'preact';
import { describeApprovers, describeLimit, type Term } from '../../core/access/terms.js';
import type { Grant, LimitUse } from '../../core/api/replies.js';
import { revealed } from '../../core/text/printable.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Badge, Chips } from '../parts/badges.js';
import { Table } from '../parts/table.js';
import { LastUsed, When } from '../parts/time.js';
import { Link, pathTo } from '../router.js';

/** A count of several callers has no bound of its own, and so no meter. */
function LimitUsed({ most, calls, callers, resets_at, restored }: LimitUse & { most: number }): VNode {
  const used =
    callers === undefined
      ? `${calls} of ${most} used`
      : `${calls} used by ${callers} caller${callers === 1 ? '' : 's'}`;
  return (
    <small>
      {callers === undefined && (
        <meter aria-label="Calls used" max={most} high={most * 0.9} optimum={0} value={calls} />
      )}{' '}
      {restored ? 'All taken as used, since the node was restored' : used}. Resets <When at={resets_at} />
    </small>
  );
}

export function Terms(
  terms: Partial<Pick<Grant, 'acting_for' | 'holding' | 'when' | 'until' | 'status' | Term | 'limit_use'>>,
): VNode {
  const { acting_for, holding, when, limit, limit_use, approvers, status = 'active' } = terms;
  // A grant that was cut short never reaches its end.
  const until = status === 'active' || status === 'expired' ? terms.until : null;
  if (!acting_for && !holding && !when && !until && !limit && !approvers)
    return <span class="note">None</span>;
  return (
    <ul class="lines">
      {acting_for && (
        <li>Acting for {acting_for === '*' ? 'anyone' : <code>{revealed(acting_for)}</code>}</li>
      )}
      {until && (
        <li>
          {status === 'expired' ? 'Ended' : 'Ends'} <When at={until} parts={2} />
        </li>
      )}
      {holding && (
        <li>
          Holders of <code>{holding}</code>
        </li>
      )}
      {when && (
        <li>
          If <code>{when}</code>
        </li>
      )}
      {limit && (
        <li>
          At most {describeLimit(limit)}
          {limit_use && <LimitUsed most={limit.calls} {...limit_use} />}
        </li>
      )}
      {approvers && <li>Each call approved by {revealed(describeApprovers(approvers))}</li>}
    </ul>
  );
}

/** Enough of it to match a right with its grant. The tooltip has it all. */
export function GrantId({ of }: { of: string }): VNode {
  return (
    <small title={of}>
      <Link to={pathTo('grants', of)}>
        <code>{of.slice(0, 'grt_'.length + 6)}…</code>
      </Link>
    </small>
  );
}

export function GrantTable({ grants, remove }: { grants: Grant[]; remove(grant: Grant): void }): VNode {
  const { may } = useOperator();
  const removal = (grant: Grant): VNode | false =>
    grant.status === 'active' && (
      <button
        type="button"
        class="small"
        aria-label={`Remove the grant of ${grant.capabilities.join(', ')} to ${grant.to}`}
        onClick={() => remove(grant)}
      >
        Remove…
      </button>
    );
  return (
    <div class="grants">
      <Table
        rows={grants}
        keyOf={({ grant_id }) => grant_id}
        columns={{
          To: ({ to, grant_id, name }) => (
            <>
              {to.includes('*') ? to : <AgentLink id={to} />}
              {name && <small>{name}</small>}
              <GrantId of={grant_id} />
            </>
          ),
          'May use': ({ capabilities }) => <Chips of={capabilities} />,
          Limits: (grant) => <Terms {...grant} />,
          Given: ({ created_at, granted_by, reason }) => (
            <div>
              <When at={created_at} />
              <small class="clamp">
                by {granted_by}
                {reason && ` · ${reason}`}
              </small>
            </div>
          ),
          'Last used': ({ last_used_at, status }) =>
            status === 'active' ? <LastUsed at={last_used_at} /> : <Badge of={status} />,
          ...(may('removeGrant') && { Action: removal }),
        }}
      />
    </div>
  );
}
