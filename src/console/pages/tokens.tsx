import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Reply } from '../../core/api/operations.js';
import type { Token } from '../../core/api/replies.js';
import { DAY } from '../../core/limits.js';
import { ROLES, roleOptions } from '../admin/roles.js';
import { useDraft } from '../forms/drafts.js';
import { type Submission, useForm } from '../forms/form.js';
import { usePage } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Badge } from '../parts/badges.js';
import { Confirm } from '../parts/confirm.js';
import { Copyable } from '../parts/copy.js';
import { Choice, Field } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { Empty, Page, Panel } from '../parts/frames.js';
import { capitalised } from '../parts/names.js';
import { PagedTable } from '../parts/table.js';
import { When } from '../parts/time.js';

type Created = Reply<'createToken'>;

const LIVES = {
  1: 'In 1 day',
  7: 'In 7 days',
  30: 'In 30 days',
  90: 'In 90 days',
  365: 'In a year',
  never: 'Never',
};

function CreateToken({ show, close }: { show(created: Created): void; close(): void }): VNode {
  const { api, now } = useOperator();
  const form = useForm('create token', { name: '', role: 'reader' as Token['role'], days: '30' });
  const create = async ({ values: { name, role, days } }: Submission<typeof form>): Promise<void> => {
    const expires_at = days === 'never' ? undefined : new Date(now() + Number(days) * DAY).toISOString();
    show(await api('createToken', { body: { name: name.trim(), role, expires_at } }));
  };
  const { role } = form.values;
  return (
    <FormDialog form={form} title="Create a token" verb="Create" act={create} close={close}>
      <Field
        label="Name"
        hint="The audit log shows it, so it is never reused."
        required
        {...form.field('name')}
      />
      <Choice
        label="Role"
        hint={ROLES[role]}
        options={roleOptions('guard', 'reader', 'auditor', 'responder', 'admin')}
        {...form.field('role')}
      />
      <Choice<string>
        label="Expires"
        hint="Until then it works for whoever holds it, even once you have lost your own role."
        options={LIVES}
        {...form.field('days')}
      />
    </FormDialog>
  );
}

function Secret({ created: { name, token }, close }: { created: Created; close(): void }): VNode {
  const done = (
    <button type="button" onClick={close}>
      Done
    </button>
  );
  return (
    <Panel title={`The secret of ${name}`} actions={done}>
      <p class="notice warn" role="status">
        Copy it now. The node keeps only its hash, and cannot show it again.
      </p>
      <Copyable text={token} name="the secret" />
    </Panel>
  );
}

function statusOf({ revoked_at, expires_at }: Token, now: number): string {
  if (revoked_at) return 'revoked';
  return expires_at && Date.parse(expires_at) <= now ? 'expired' : 'active';
}

export function TokensPage(): VNode {
  const { api, now, issuer, name: signedInAs } = useOperator();
  // A person's name may be one that a token happens to share.
  const own = issuer ? undefined : signedInAs;
  const page = usePage('listTokens');
  const [creating, setCreating] = useDraft<boolean>('creating');
  const [created, setCreated] = useState<Created>();
  const [revoking, setRevoking] = useDraft<Token>('revoking');
  // A second secret would replace one that may not have been copied yet.
  const create = (
    <button type="button" class="primary" disabled={Boolean(created)} onClick={() => setCreating(true)}>
      Create token…
    </button>
  );
  const table = (
    <PagedTable
      live={page}
      rowsOf={({ tokens }) => tokens}
      empty={
        <Empty title="No named tokens">Give each script its own, with the least role that will do.</Empty>
      }
      keyOf={({ name }) => name}
      columns={{
        Name: ({ name }) => (
          <>
            <span class="name">{name}</span> {name === own && <span class="note">(yours)</span>}
          </>
        ),
        Status: (token) => <Badge of={statusOf(token, now())} />,
        Role: ({ role }) => <span class="word">{capitalised(role)}</span>,
        Created: ({ created_at }) => <When at={created_at} />,
        Ends: ({ revoked_at, expires_at }) => {
          const end = revoked_at ?? expires_at;
          return end ? <When at={end} parts={revoked_at ? 1 : 2} /> : <span class="note word">Never</span>;
        },
        Action: (token) =>
          statusOf(token, now()) === 'active' && (
            <button
              type="button"
              class="small"
              aria-label={`Revoke ${token.name}…`}
              onClick={() => setRevoking(token)}
            >
              Revoke…
            </button>
          ),
      }}
    />
  );
  return (
    <Page
      title="Tokens"
      note="Named secrets for scripts and guards, and for when sign-in is down."
      actions={create}
    >
      {creating && <CreateToken show={setCreated} close={() => setCreating()} />}
      {revoking && (
        <Confirm
          verb="Revoke"
          subject={revoking.name}
          danger
          act={() => api('revokeToken', { id: revoking.name })}
          close={() => setRevoking(undefined)}
        >
          {revoking.name === own && (
            <strong>You signed in with it, so this locks you out, in every tab. </strong>
          )}
          It stops working at once, and this cannot be undone.
          {revoking.role === 'guard' &&
            ' A guard that uses it can no longer ask this node, and so refuses calls.'}
        </Confirm>
      )}
      {created && <Secret created={created} close={() => setCreated(undefined)} />}
      {table}
    </Page>
  );
}
