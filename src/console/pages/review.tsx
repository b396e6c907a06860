import type { VNode } from 'preact';
import { paged } from '../../client/administration.js';
import type { QueryInput } from '../../core/api/operations.js';
import { LIMITS } from '../../core/limits.js';
import { REVIEW_CSV_HEAD, reviewRow } from '../../core/review/wording.js';
import { formatTime } from '../../core/time/format.js';
import { parseTypedTime } from '../../core/time/typed.js';
import { HeldRightTable } from '../grants/held-rights.js';
import { useAction } from '../node/action.js';
import { readPage, useLive } from '../node/live.js';
import { useOperator } from '../node/operator.js';
import { SUGGEST } from '../node/suggestions.js';
import { download, gathered } from '../parts/download.js';
import { ChoiceFilter, Filters, TextFilter } from '../parts/filters.js';
import { Empty, Page, Panel, Problem } from '../parts/frames.js';
import { NoRows, Paged } from '../parts/table.js';
import { usePlace } from '../router.js';

const IDLE_TIMES = {
  '': 'Used or not',
  '7d': 'Unused for 7 days',
  '30d': 'Unused for 30 days',
  '90d': 'Unused for 90 days',
};

export function ReviewPage(): VNode {
  const { api, org, now } = useOperator();
  const { query } = usePlace();
  const filters = (): QueryInput<'review'> => ({
    service: query.service?.trim() || undefined,
    capability: query.capability?.trim() || undefined,
    agent: query.agent?.trim() || undefined,
    unused_since: query.unused ? formatTime(parseTypedTime(query.unused, now())) : undefined,
  });
  const page = useLive(
    async (api, signal) => readPage(api, 'review', { ...filters(), cursor: query.cursor }, signal),
    [query],
  );
  async function* csv(): AsyncGenerator<string> {
    const asked = { ...filters(), limit: LIMITS.pageMax };
    yield REVIEW_CSV_HEAD;
    yield* paged(
      (cursor) => api('review', { query: { ...asked, cursor } }),
      ({ rights }) => rights.map(reviewRow),
    );
  }
  const saving = useAction();
  const save = async (): Promise<void> =>
    download(`${org}-review.csv`, 'text/csv', await gathered(csv(), 'review --csv'));
  return (
    <Page
      title="Review"
      note="Who may use what here, by which right, and when that right was last used."
      actions={
        <button type="button" disabled={saving.busy} onClick={() => saving.run(save)}>
          Export CSV
        </button>
      }
    >
      <Problem detail={saving.error} />
      <Filters>
        <TextFilter name="service" label="Service" suggest={SUGGEST.services} />
        <TextFilter
          name="capability"
          label="Capability"
          placeholder="files:*"
          suggest={SUGGEST.capabilities}
        />
        <TextFilter name="agent" label="Agent" placeholder="ID or *@partner" suggest={SUGGEST.agents} />
        <ChoiceFilter name="unused" label="Use" options={IDLE_TIMES} />
      </Filters>
      <Panel>
        <Paged live={page}>
          {({ rights, next_cursor }) =>
            rights.length > 0 ? (
              <>
                <HeldRightTable rights={rights} />
                <small>
                  A use is a recorded call that the right allowed. Tasks, and guards that only count calls,
                  are left out.
                </small>
              </>
            ) : (
              <NoRows more={next_cursor}>
                <Empty title="Nobody has a right here">Register an agent, or add a grant.</Empty>
              </NoRows>
            )
          }
        </Paged>
      </Panel>
    </Page>
  );
}
