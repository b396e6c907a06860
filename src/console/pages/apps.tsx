import type { VNode } from 'preact';
import type { App } from '../../core/api/replies.js';
import { appIdIn, appName } from '../../core/people/names.js';
import { useDialogs } from '../admin/dialogs.js';
import { CallsPanel } from '../calls/panel.js';
import { useDraft } from '../forms/drafts.js';
import { useGrantChanges } from '../grants/changes.js';
import { GrantsPanel } from '../grants/panel.js';
import { takesIn } from '../grants/reading.js';
import { useLive, usePage } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { Empty, Facts, Loaded, Page, Panel } from '../parts/frames.js';
import { PagedTable } from '../parts/table.js';
import { When } from '../parts/time.js';
import { AddApp, EditApp, RemoveApp } from '../people/app-forms.js';
import { ConsentsPanel } from '../people/consents.js';
import { Link, pathTo } from '../router.js';

function Redirects({ redirect_uris }: App): VNode {
  if (redirect_uris.length === 0) return <span class="note">Those of its metadata document</span>;
  return (
    <ul class="lines">
      {redirect_uris.map((uri) => (
        <li key={uri}>
          <code>{uri}</code>
        </li>
      ))}
    </ul>
  );
}

export function AppsPage(): VNode {
  const { may } = useOperator();
  const page = usePage('listApps');
  const [adding, setAdding] = useDraft<boolean>('adding');
  const add = may('addApp') && (
    <button type="button" class="primary" onClick={() => setAdding(true)}>
      Add app…
    </button>
  );
  return (
    <Page title="Apps" note="Editors and chat clients that may ask to act for people." actions={add}>
      {adding && <AddApp close={() => setAdding()} />}
      <PagedTable
        live={page}
        rowsOf={({ apps }) => apps}
        keyOf={({ id }) => id}
        columns={{
          App: ({ id, client_id }) => (
            <>
              <Link to={pathTo('apps', id)}>{id}</Link>
              {client_id !== id && <small>{client_id}</small>}
            </>
          ),
          Redirects: (app) => <Redirects {...app} />,
          Added: ({ created_at }) => <When at={created_at} />,
        }}
        empty={
          <Empty title="No apps yet">
            An app has no key of its own. It uses a guarded service for a person who has allowed it.
          </Empty>
        }
      />
    </Page>
  );
}

const DIALOGS = { 'Edit…': EditApp, 'Remove…': RemoveApp };

export function AppPage({ id }: { id: string }): VNode {
  const { may } = useOperator();
  const live = useLive((api, signal) => api('getApp', { id, signal }), [id]);
  const { dialog, open } = useDialogs<keyof typeof DIALOGS, { app: App }>(DIALOGS);
  const name = appName(id);
  const grantChanges = useGrantChanges(name);
  const app = live.value;
  const controls = app && !app.removed_at && may('updateApp') && (
    <>
      <button type="button" onClick={() => open('Edit…', { app })}>
        Edit…
      </button>
      <button type="button" class="danger" onClick={() => open('Remove…', { app })}>
        Remove…
      </button>
    </>
  );
  return (
    <Page title={id} note="App" actions={controls}>
      {dialog}
      {grantChanges.dialog}
      <Panel title="Settings">
        <Loaded live={live}>
          {(read) => (
            <Facts
              of={{
                'Client ID': read.client_id,
                Redirects: <Redirects {...read} />,
                Added: <When at={read.created_at} />,
                [read.removed_at ? 'Removed' : 'Changed']: read.updated_at !== read.created_at && (
                  <When at={read.updated_at} />
                ),
              }}
            />
          )}
        </Loaded>
      </Panel>
      <GrantsPanel
        pick={({ grants }) => grants.filter(({ to }) => appIdIn(to) !== undefined && takesIn(to, name))}
        none="No grant names this app, so it can do nothing for anyone."
        changes={grantChanges}
      />
      {may('listPeople') && (
        <>
          <ConsentsPanel title="Consents" filter={{ to: name }} none="It acts for nobody." />
          <CallsPanel filters={{ agent: name }} />
        </>
      )}
    </Page>
  );
}
