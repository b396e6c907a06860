import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Reply } from '../../core/api/operations.js';
import type { Token } from '../../core/api/replies.js';
import { DAY } from '../../core/limits.js';
import { ROLES, roleOptions } from '../admin/roles.js';
import { useLive, usePage } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Badge } from '../parts/badges.js';
import { Confirm } from '../parts/confirm.js';
import { Copyable } from '../parts/copy.js';
import { Choice, Field } from '../parts/fields.js';
import { FormDialog } from '../parts/form.js';
import { Empty, Page, Panel } from '../parts/frames.js';
import { capitalised } from '../parts/names.js';
import { Paged, Table } from '../parts/table.js';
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
  const [name, setName] = useState('');
  const [role, setRole] = useState<Token['role']>('reader');
  const [days, setDays] = useState('30');
  const create = async (): Promise<void> => {
    const expires_at = days === 'never' ? undefined : new Date(now() + Number(days) * DAY).toISOString();
    show(await api('createToken', { body: { name: name.trim(), role, expires_at } }));
  };
  return (
    <FormDialog title="Create a token" verb="Create" act={create} close={close}>
      <Field
        label="Name"
        hint="The audit log shows it, so it is never reused."
        required
        value={name}
        set={setName}
      />
      <Choice
        label="Role"
        hint={ROLES[role]}
        options={roleOptions('guard', 'reader', 'auditor', 'responder', 'admin')}
        value={role}
        set={setRole}
      />
      <Choice<string> label="Expires" options={LIVES} value={days} set={setDays} />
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
  const { api, now } = useOperator();
  // The node is asked, because the operator's `name` may be a person's name that a token happens to share.
  const own = useLive((call, signal) => call('whoami', { signal }), []).value?.name;
  const page = usePage('listTokens');
  const [creating, setCreating] = useState(false);
  const [created, setCreated] = useState<Created>();
  const [revoking, setRevoking] = useState<string>();
  // A second secret would replace one that may not have been copied yet.
  const create = (
    <button type="button" class="primary" disabled={Boolean(created)} onClick={() => setCreating(true)}>
      Create token…
    </button>
  );
  const table = (tokens: Token[]): VNode => (
    <Table
      rows={tokens}
      empty={
        <Empty title="No named tokens">Give each script its own, with the least role that will do.</Empty>
      }
      keyOf={({ name }) => name}
      columns={{
        Name: ({ name }) => (
          <>
            <strong>{name}</strong> {name === own && <span class="note">(yours)</span>}
          </>
        ),
        Status: (token) => <Badge of={statusOf(token, now())} />,
        Role: ({ role }) => capitalised(role),
        Created: ({ created_at }) => <When at={created_at} />,
        Ends: ({ revoked_at, expires_at }) => {
          const end = revoked_at ?? expires_at;
          return end ? <When at={end} parts={revoked_at ? 1 : 2} /> : <span class="note">Never</span>;
        },
        Action: (token) =>
          statusOf(token, now()) === 'active' && (
            <button
              type="button"
              class="small"
              aria-label={`Revoke ${token.name}…`}
              onClick={() => setRevoking(token.name)}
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
      {creating && <CreateToken show={setCreated} close={() => setCreating(false)} />}
      {revoking && (
        <Confirm
          verb="Revoke"
          subject={revoking}
          danger
          act={() => api('revokeToken', { id: revoking })}
          close={() => setRevoking(undefined)}
        >
          It stops working at once, and this cannot be undone.
          {revoking === own && ' You signed in with it, so you will be signed out.'}
        </Confirm>
      )}
      {created && <Secret created={created} close={() => setCreated(undefined)} />}
      <Panel>
        <Paged live={page}>{({ tokens }) => table(tokens)}</Paged>
      </Panel>
    </Page>
  );
}
