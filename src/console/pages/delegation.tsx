import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Delegation, Receipt } from '../../core/api/replies.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Badge, Chips } from '../parts/badges.js';
import { Confirm } from '../parts/confirm.js';
import { Facts, Loaded, Page, Panel } from '../parts/frames.js';
import { shortId } from '../parts/names.js';
import { ReceiptDownload } from '../parts/receipt.js';
import { When } from '../parts/time.js';
import { DelegationLink, Delegator, isOpen } from './delegations.js';

/** Its status is not the whole answer: a hop above it may have ended, or a party may have lost a right. */
function Verdict({ token }: { token: string }): VNode {
  const live = useLive((api, signal) => api('verifyDelegation', { body: { token }, signal }), [token]);
  return (
    <Loaded live={live}>
      {({ valid, detail, reason, effective_scope }) =>
        valid ? (
          <p class="notice good">
            It works now, and lends {effective_scope?.actions.join(', ') || 'nothing'}.
          </p>
        ) : (
          <p class="notice bad">It does not work now. {detail ?? reason}</p>
        )
      }
    </Loaded>
  );
}

function Terms({ delegation }: { delegation: Delegation }): VNode {
  const { token_id, subject_id, scope, task, skill, reason } = delegation;
  const linkTo = (id: string | null) => id !== null && <DelegationLink id={id} />;
  return (
    <div class="columns">
      <Panel title="Details">
        <Facts
          of={{
            From: <Delegator {...delegation} />,
            To: <AgentLink id={subject_id} />,
            Issued: <When at={delegation.issued_at} />,
            ...(isOpen(delegation)
              ? { Expires: <When at={delegation.expires_at} parts={2} /> }
              : {
                  Ended: (
                    <When
                      at={delegation.status === 'expired' ? delegation.expires_at : delegation.updated_at}
                    />
                  ),
                }),
            Reason: reason ?? undefined,
            'Passed on from': linkTo(delegation.parent_token_id),
            Replaces: linkTo(delegation.reassigned_from),
            'Replaced by': linkTo(delegation.replaced_by),
            ID: <code>{token_id}</code>,
          }}
        />
      </Panel>
      <div class="stack">
        <Panel title="Scope at issue">
          <Facts
            of={{
              Actions: <Chips of={scope.actions} />,
              Resources: <Chips of={scope.resources} />,
              Data: <Chips of={scope.data_access} />,
              Conditions: <Chips of={scope.constraints} />,
            }}
          />
        </Panel>
        {task && (
          <Panel
            title="Task"
            note={
              skill && (
                <>
                  It asks for <Chips of={[skill]} />
                </>
              )
            }
          >
            <pre>{JSON.stringify(task, null, 2)}</pre>
          </Panel>
        )}
      </div>
    </div>
  );
}

export function DelegationPage({ id }: { id: string }): VNode {
  const { api, org, may } = useOperator();
  const live = useLive((call, signal) => call('getDelegation', { id, signal }), [id]);
  const [revoking, setRevoking] = useState(false);
  const [revoked, setRevoked] = useState<{ receipt?: Receipt }>({});
  const current = live.value;
  const revoke = current && isOpen(current) && current.issuer_org === org && may('revokeDelegation') && (
    <button type="button" class="danger" onClick={() => setRevoking(true)}>
      Revoke…
    </button>
  );
  return (
    <Page
      title={`Delegation ${shortId(id)}`}
      note={current && <Badge of={current.status} />}
      actions={revoke}
    >
      {revoking && (
        <Confirm
          verb="Revoke"
          subject={shortId(id)}
          reason="required"
          danger
          act={(reason) =>
            api('revokeDelegation', { body: { token_id: id, reason }, query: { confirm: true } }).then(
              setRevoked,
            )
          }
          close={() => setRevoking(false)}
        >
          This cannot be undone. It stops working, and so does everything that was passed on from it. This
          closes once every partner has confirmed that.
        </Confirm>
      )}
      <ReceiptDownload of={revoked} />
      <Loaded live={live}>
        {(delegation) => (
          <>
            {isOpen(delegation) && may('verifyDelegation') && <Verdict token={delegation.token} />}
            <Terms delegation={delegation} />
            {isOpen(delegation) && delegation.issuer_org !== org && (
              <p class="note">Only {delegation.issuer_org} can revoke it. Its subject can reject it.</p>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}
