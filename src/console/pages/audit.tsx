import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type ListedEntry, search } from '../audit/entries.js';
import { exportLog } from '../audit/export.js';
import { Happening, Verified } from '../audit/timeline.js';
import { Verification } from '../audit/verification.js';
import { useAction } from '../node/action.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { SUGGEST } from '../node/suggestions.js';
import { Filters, TextFilter } from '../parts/filters.js';
import { Empty, Page, Panel, Problem } from '../parts/frames.js';
import { Paged, Table } from '../parts/table.js';
import { Exactly } from '../parts/time.js';
import { Link, usePlace } from '../router.js';

function EntryTable({ entries }: { entries: ListedEntry[] }): VNode {
  return (
    <Table
      rows={entries}
      keyOf={({ seq }) => seq}
      columns={{
        Entry: ({ seq, timestamp, registry_action }) => (
          <>
            <Exactly at={timestamp} />{' '}
            <small>
              #{seq} {registry_action}
            </small>
          </>
        ),
        Event: (entry) => <Happening entry={entry} />,
        'Verified as': (entry) => (
          <>
            <Verified entry={entry} />
            {entry.initiated_by !== entry.authenticated_as && (
              <small>claims to be {entry.initiated_by}</small>
            )}
          </>
        ),
      }}
    />
  );
}

export function AuditPage(): VNode {
  const { api, now } = useOperator();
  const { agent, action, text, since, until, cursor } = usePlace().query;
  const filter = { agent, action, text, since, until };
  const page = useLive((call, signal) => search(call, filter, now(), cursor, signal), [filter, cursor]);
  const [run, setRun] = useState(0);
  const saving = useAction();
  const actions = (
    <>
      <button
        type="button"
        aria-busy={saving.busy}
        onClick={() => saving.run(() => exportLog(api, filter, now(), 'jsonl'))}
      >
        Export JSON Lines
      </button>
      <button
        type="button"
        aria-busy={saving.busy}
        onClick={() => saving.run(() => exportLog(api, filter, now(), 'csv'))}
      >
        Export CSV
      </button>
      <button type="button" class="primary" onClick={() => setRun(run + 1)}>
        Verify
      </button>
    </>
  );
  return (
    <Page title="Audit" note="Newest first. Exports follow the filters." actions={actions}>
      <Problem detail={saving.error} />
      {run > 0 && <Verification key={run} close={() => setRun(0)} />}
      <Filters>
        <TextFilter name="text" label="Search" placeholder="Subject, person or reason" />
        <TextFilter
          name="action"
          label="Action starts with"
          placeholder="Such as revoke"
          suggest={SUGGEST.actions}
        />
        <TextFilter
          name="agent"
          label="Agent ID"
          placeholder="Ours, or ID@partner"
          suggest={SUGGEST.agents}
        />
        <TextFilter name="since" label="Since" placeholder="12h, or a date in UTC" />
        <TextFilter name="until" label="Until" placeholder="2026-05-26 14:30" />
      </Filters>
      <Panel>
        <Paged live={page}>
          {({ entries, next_cursor }) =>
            entries.length > 0 ? (
              <EntryTable entries={entries} />
            ) : (
              <Empty title={next_cursor ? 'No match in this part of the log' : 'No entry matches'}>
                {next_cursor ? 'Search older entries on the next page' : 'Try other words'}, or{' '}
                <Link to="audit">clear the filters</Link>.
              </Empty>
            )
          }
        </Paged>
      </Panel>
    </Page>
  );
}
