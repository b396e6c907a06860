import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { SearchFailure } from '../../core/api/replies.js';
import type { CallPage } from '../../core/calls/queries.js';
import { ChartPanel } from '../calls/chart.js';
import { exportCalls, saveEvidence } from '../calls/export.js';
import { Omissions } from '../calls/omissions.js';
import { filtersIn, pathToCalls, type TypedFilters, useCalls } from '../calls/search.js';
import { CallTable } from '../calls/table.js';
import { partnerOf } from '../grants/reading.js';
import { BOUNDS } from '../limits.js';
import { useAction } from '../node/action.js';
import { useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { SUGGEST } from '../node/suggestions.js';
import { ChoiceFilter, Filters, TextFilter } from '../parts/filters.js';
import { Empty, Page, Panel, Problem } from '../parts/frames.js';
import { Paged } from '../parts/table.js';
import { Link, usePlace } from '../router.js';

function CallFilterFields(): VNode {
  const partners = useLive((api, signal) => api('listPartnerIssuers', { signal }), []).value?.issuers ?? [];
  const places = {
    '': 'Here',
    '*': 'Here and at partners',
    ...Object.fromEntries(partners.map(({ org }) => [org, `At ${org}`])),
  };
  return (
    <Filters>
      <TextFilter
        name="agent"
        label="Agent"
        placeholder="An ID, app:ID, or *@partner"
        suggest={SUGGEST.agents}
      />
      <ChoiceFilter name="org" label="Where" options={places} />
      <TextFilter name="since" label="Since" placeholder="12h, or a date in UTC" />
      <TextFilter name="until" label="Until" placeholder="2026-05-26 14:30" />
      <ChoiceFilter
        name="verdict"
        label="Verdict"
        options={{ '': 'Any', allowed: 'Allowed', refused: 'Refused', cut: 'Cut' }}
      />
      <TextFilter name="service" label="Service" suggest={SUGGEST.services} />
      <TextFilter
        name="capability"
        label="Capability"
        placeholder="Such as files:*"
        suggest={SUGGEST.capabilities}
      />
      <TextFilter name="grant" label="Grant ID" />
      <TextFilter name="person" label="Person" placeholder="A name, or an ID" />
    </Filters>
  );
}

/** Says what was not asked, so that nobody takes an empty answer for an idle agent. */
function NoCalls({ filters, page }: { filters: TypedFilters; page: CallPage }): VNode {
  const { org: home } = useOperator();
  const { org, agent = '' } = filters;
  if (page.next_cursor)
    return <Empty title="No match in this part of the record">Search older calls on the next page.</Empty>;
  const isWhole = page.gaps.length + page.failures.length === 0;
  const where = org === '*' ? 'here or at partners' : org ? `at ${org}` : 'here';
  return (
    <Empty title={isWhole ? `No call ${where} matches` : 'No match was found, but the answer is not whole'}>
      {org !== '*' && (partnerOf(agent) ?? home) === home && (
        <>
          {org ? `Only ${org} was asked.` : 'Partners were not asked what your agents did there.'}{' '}
          <Link to={pathToCalls({ ...filters, org: '*' })}>Ask every partner</Link>.{' '}
        </>
      )}
      {Object.keys(filters).length > 0 ? (
        <Link to="calls">Clear the filters</Link>
      ) : (
        "A guard records calls if it has a guard's token."
      )}
    </Empty>
  );
}

function EvidenceSaved({ failures }: { failures: SearchFailure[] }): VNode {
  const missing = failures.map(({ org }) => org).join(', ');
  return (
    <p class={missing ? 'notice warn' : 'notice good'} role="status">
      The evidence is saved{missing && `, without the calls at ${missing}`}. Check it offline, with each
      host's fingerprint: <code>agent-registry audit verify --calls FILE --fingerprint F</code>
    </p>
  );
}

export function CallsPage(): VNode {
  const operator = useOperator();
  const { query } = usePlace();
  const filters = filtersIn(query);
  const live = useCalls(filters, BOUNDS.rows, query.cursor);
  const saving = useAction();
  const [saved, setSaved] = useState<SearchFailure[]>();
  const save = async (): Promise<void> => {
    setSaved(undefined);
    setSaved(await saveEvidence(operator, filters));
  };
  const actions = (
    <>
      <button
        type="button"
        aria-busy={saving.busy}
        onClick={() => saving.run(() => exportCalls(operator, filters))}
      >
        Export CSV
      </button>
      <button type="button" class="primary" aria-busy={saving.busy} onClick={() => saving.run(save)}>
        Save evidence
      </button>
    </>
  );
  const whose = operator.owner ? `The calls of ${operator.owner}'s agents` : 'What agents asked of services';
  const includesHere = [undefined, '*', operator.org].includes(filters.org);
  return (
    <Page title="Calls" note={`${whose}, newest first. Exports follow the filters.`} actions={actions}>
      <Problem detail={saving.error} />
      {saved && <EvidenceSaved failures={saved} />}
      <div class="call-filters">
        <CallFilterFields />
      </div>
      {live.value && <Omissions {...live.value} />}
      {includesHere && !live.error && <ChartPanel filters={filters} />}
      <Panel>
        {live.value?.pending && <small>{live.value.pending}</small>}
        <Paged live={live}>
          {(page) =>
            page.calls.length > 0 ? (
              <CallTable calls={page.calls} names={page.names} />
            ) : (
              <NoCalls filters={filters} page={page} />
            )
          }
        </Paged>
      </Panel>
    </Page>
  );
}
