import type { VNode } from 'preact';
import { CallsPanel } from '../calls/panel.js';
import { useGrantChanges } from '../grants/changes.js';
import { GrantTable } from '../grants/table.js';
import { useLive, useNewest, usePage } from '../node/live.js';
import { ChoiceFilter, Filters, TextFilter } from '../parts/filters.js';
import { Empty, Loaded, Page, Panel } from '../parts/frames.js';
import { ReceiptDownload } from '../parts/receipt.js';
import { NoRows, Paged } from '../parts/table.js';
import { usePlace } from '../router.js';

export function GrantsPage(): VNode {
  const { status } = usePlace().query;
  const page = usePage('listGrants', { status, ...useNewest() });
  const { addButton, remove, dialog } = useGrantChanges('', 'primary');
  return (
    <Page
      title="Grants"
      note="What you let apps and agents use here, yours or a partner's. Newest first."
      actions={addButton}
    >
      {dialog}
      <Filters>
        <TextFilter name="q" label="Search" placeholder="Agent, capability, reason" />
        <ChoiceFilter name="status" label="Show" options={{ '': 'In force', all: 'Ended ones too' }} />
      </Filters>
      <Panel>
        <Paged live={page}>
          {({ grants, next_cursor }) =>
            grants.length > 0 ? (
              <>
                <GrantTable grants={grants} remove={remove} />
                <small>
                  A use is a recorded call that the grant allowed. Tasks, and guards that only count calls,
                  are left out.
                </small>
              </>
            ) : (
              <NoRows more={next_cursor}>
                <Empty title="No grant is in force">
                  A grant lets one agent, or a group at a partner, use a capability here.
                </Empty>
              </NoRows>
            )
          }
        </Paged>
      </Panel>
    </Page>
  );
}

export function GrantPage({ id }: { id: string }): VNode {
  const live = useLive((api, signal) => api('getGrant', { id, signal }), [id]);
  const { remove, dialog } = useGrantChanges('');
  return (
    <Page title="A grant" note={<code>{id}</code>}>
      {dialog}
      <Loaded live={live}>
        {(grant) => (
          <>
            <Panel>
              <GrantTable grants={[grant]} remove={remove} />
              {grant.status === 'removed' && <ReceiptDownload of={{ grant_id: id }} />}
            </Panel>
            <CallsPanel filters={{ grant: id }} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
