import type { VNode } from 'preact';
import type { Owner } from '../../core/api/replies.js';
import { useDialogs } from '../admin/dialogs.js';
import { AllOfOwner } from '../admin/many-agents.js';
import { AddOwner, ChangeCeiling, ChangeKey, OWNER_TYPES, SwitchOwner } from '../admin/owner-forms.js';
import { Fingerprint } from '../federation/anchor.js';
import { useDraft } from '../forms/drafts.js';
import { BOUNDS } from '../limits.js';
import { useLive, usePage } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { AgentLink, Badge, Chips } from '../parts/badges.js';
import { Empty, Facts, Loaded, Page, Panel } from '../parts/frames.js';
import { PagedTable, Table } from '../parts/table.js';
import { When } from '../parts/time.js';
import { Link, pathTo } from '../router.js';

const statusOf = ({ disabled }: Owner): VNode => <Badge of={disabled ? 'disabled' : 'active'} />;

export function OwnersPage(): VNode {
  const { may } = useOperator();
  const page = usePage('listOwners');
  const [adding, setAdding] = useDraft<boolean>('adding');
  const add = may('addOwner') && (
    <button type="button" class="primary" onClick={() => setAdding(true)}>
      Add owner…
    </button>
  );
  return (
    <Page title="Owners" note="Those who manage their own agents, each up to a ceiling." actions={add}>
      {adding && <AddOwner close={() => setAdding()} />}
      <PagedTable
        live={page}
        rowsOf={({ owners }) => owners}
        keyOf={({ id }) => id}
        columns={{
          Owner: ({ id }) => <Link to={pathTo('owners', id)}>{id}</Link>,
          Status: statusOf,
          Type: ({ type }) => <span class="word">{OWNER_TYPES[type]}</span>,
          Ceiling: ({ capabilities }) => <Chips of={capabilities} most={4} />,
          Key: ({ key_fingerprint: key }) =>
            key ? (
              <code class="word" title={key}>
                {key.slice(0, 15)}…
              </code>
            ) : (
              <span class="note word">No key</span>
            ),
        }}
        empty={
          <Empty title="No owners yet">
            An owner registers agents and approves their requests without an admin.
          </Empty>
        }
      />
    </Page>
  );
}

function OwnedAgents({ owner }: { owner: string }): VNode {
  const { org } = useOperator();
  const query = { owner, limit: BOUNDS.panelRows };
  const page = useLive((api, signal) => api('listAgents', { query, signal }), [query]);
  const all = <Link to={`agents?${new URLSearchParams({ org, owner })}`}>See all</Link>;
  return (
    <Panel title="Its agents" actions={page.value?.next_cursor && all}>
      <Loaded live={page}>
        {({ agents }) => (
          <Table
            rows={agents}
            keyOf={({ agent_id }) => agent_id}
            columns={{
              Agent: ({ agent_id }) => <AgentLink id={agent_id} />,
              Status: ({ status }) => <Badge of={status} />,
              Capabilities: ({ capabilities }) => <Chips of={capabilities} most={3} />,
            }}
            empty={<p class="note">It has no agents.</p>}
          />
        )}
      </Loaded>
    </Panel>
  );
}

const DIALOGS = { ceiling: ChangeCeiling, key: ChangeKey, switch: SwitchOwner };

export function OwnerPage({ id }: { id: string }): VNode {
  const { may } = useOperator();
  const live = useLive((api, signal) => api('getOwner', { id, signal }), [id]);
  const { dialog, open } = useDialogs<keyof typeof DIALOGS, { owner: Owner }>(DIALOGS);
  const owner = live.value;
  const controls =
    owner &&
    may('updateOwner') &&
    (
      [
        ['Change ceiling…', 'ceiling'],
        [owner.public_key ? 'Change key…' : 'Add key…', 'key'],
        [owner.disabled ? 'Enable…' : 'Disable…', 'switch'],
      ] as const
    ).map(([label, name]) => (
      <button key={name} type="button" onClick={() => open(name, { owner })}>
        {label}
      </button>
    ));
  return (
    <Page title={id} note={owner && statusOf(owner)} actions={controls}>
      {dialog}
      <Loaded live={live}>
        {({ type, capabilities, key_fingerprint, created_at, updated_at }) => (
          <div class="columns">
            <Panel title="Owner">
              <Facts
                of={{
                  Type: OWNER_TYPES[type],
                  Ceiling: <Chips of={capabilities} />,
                  Key: key_fingerprint ? (
                    <Fingerprint of={key_fingerprint} />
                  ) : (
                    "None. It acts only through an issuer's rule."
                  ),
                  Added: <When at={created_at} />,
                  Changed: updated_at !== created_at && <When at={updated_at} />,
                }}
              />
            </Panel>
            <OwnedAgents owner={id} />
            <AllOfOwner owner={id} />
          </div>
        )}
      </Loaded>
    </Page>
  );
}
