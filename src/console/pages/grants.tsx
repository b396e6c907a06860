import type { VNode } from 'preact';
import type { QueryInput } from '../../core/api/operations.js';
import { useGrantChanges } from '../grants/changes.js';
import { GrantTable } from '../grants/table.js';
import { BOUNDS } from '../limits.js';
import { useLive } from '../node/live.js';
import { ChoiceFilter } from '../parts/fields.js';
import { Empty, Loaded, Page, Panel } from '../parts/frames.js';
import { Pager } from '../parts/table.js';
import { setQuery, usePlace } from '../router.js';

const SHOWN: [string, string][] = [
  ['', 'In force'],
  ['all', 'Ended ones too'],
];

export function GrantsPage(): VNode {
  const { status, cursor } = usePlace().query;
  const query = { status, cursor, limit: BOUNDS.rows } as QueryInput<'listGrants'>;
  const page = useLive((api, signal) => api('listGrants', { query, signal }), [query]);
  const { addButton, remove, dialog } = useGrantChanges('', 'primary');
  return (
    <Page title="Grants" note="What you let agents use here, yours or a partner's." actions={addButton}>
      {dialog}
      <div class="row">
        <ChoiceFilter name="status" label="Show" options={SHOWN} />
      </div>
      <Panel>
        <Loaded live={page}>
          {({ grants, next_cursor }) => (
            <>
              {grants.length > 0 ? (
                <>
                  <GrantTable grants={grants} remove={remove} />
                  <small>
                    A use is an allowed call that the grant covers, as guards and <code>requireAgent</code>{' '}
                    report it. Tasks, and checks by nginx or Envoy, are not counted.
                  </small>
                </>
              ) : (
                <Empty title={status ? 'No grants yet' : 'No grant is in force'}>
                  A grant lets one agent, or a group at a partner, use a capability here.
                </Empty>
              )}
              <Pager cursor={cursor} next={next_cursor} go={(to) => setQuery({ cursor: to })} />
            </>
          )}
        </Loaded>
      </Panel>
    </Page>
  );
}
