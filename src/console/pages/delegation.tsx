import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Delegation, Receipt } from '../../core/api/replies.js';
import { useDraft } from '../forms/drafts.js';
import type { Api } from '../node/api.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Chips, DelegationBadge } from '../parts/badges.js';
import { Confirm } from '../parts/confirm.js';
import { Facts, Loaded, Page, Panel } from '../parts/frames.js';
import { shortId } from '../parts/names.js';
import { ReceiptDownload } from '../parts/receipt.js';
import { When } from '../parts/time.js';
import { DelegationLink, Delegator, isOpen } from './delegations.js';

/** A valid chain may still open no door, so the node is also asked what it tells its own guards. */
async function judge(api: Api, { token, subject_id }: Delegation, signal: AbortSignal): Promise<VNode> {
  const { valid, detail, reason, effective_scope } = await api('verifyDelegation', {
    body: { token },
    signal,
  });
  if (!valid) return <p class="notice bad">It does not work here now. {detail ?? reason}</p>;
  if (!effective_scope?.actions.length)
    return <p class="notice good">It is valid now. It carries a task, and lends nothing.</p>;
  const body = { agent_id: subject_id, token, rights: true } as const;
  const { rights = [], delegation } = await api('getCallerFacts', { body, signal });
  const lent = [...new Set(rights.map(({ capability }) => capability))];
  return (
    <p class={`notice ${lent.length > 0 ? 'good' : 'warn'}`}>
      {lent.length > 0
        ? `It works now at your guards and gateways, and lends ${lent.join(', ')} there.`
        : `It is valid, but opens no door at your guards and gateways. ${delegation?.detail ?? ''}`}{' '}
      Each other organisation decides for its own services.
    </p>
  );
}

/** Its status is not the whole answer: a hop above it may have ended, or a party may have lost a right. */
function Verdict({ delegation }: { delegation: Delegation }): VNode {
  const live = useLive((api, signal) => judge(api, delegation, signal), [delegation.token]);
  return <Loaded live={live}>{(verdict) => verdict}</Loaded>;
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
  const live = useLive((call, signal) => call('getDelegation', { id, query: { check: true }, signal }), [id]);
  const [revoking, setRevoking] = useDraft<boolean>('revoking');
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
      note={current && <DelegationBadge {...current} />}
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
          close={() => setRevoking()}
        >
          This cannot be undone. It stops working, and so does everything that was passed on from it. This
          closes once every partner has confirmed that.
        </Confirm>
      )}
      <Loaded live={live}>
        {(delegation) => (
          <>
            {delegation.void_reason ? (
              <p class="notice bad">It can never work again, anywhere. {delegation.void_reason}</p>
            ) : (
              isOpen(delegation) && <Verdict delegation={delegation} />
            )}
            {delegation.status === 'revoked' && delegation.issuer_org === org && (
              <ReceiptDownload of={{ token_id: id }} inHand={revoked.receipt} />
            )}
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
