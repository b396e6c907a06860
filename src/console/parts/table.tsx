import type { ComponentChildren, VNode } from 'preact';
import type { Live } from '../node/live.js';
import { setQuery, usePlace } from '../router.js';
import { Loaded } from './frames.js';

interface TableProps<Row> {
  rows: readonly Row[];
  keyOf(row: Row): string | number;
  columns: Record<string, (row: Row) => ComponentChildren>;
  /** Shown in place of a table that has no rows. */
  empty?: ComponentChildren;
}

/** At phone width each row becomes a card, whose cells take their labels from `data-label`. */
export function Table<Row>({ rows, keyOf, columns, empty }: TableProps<Row>): ComponentChildren {
  if (rows.length === 0 && empty !== undefined) return empty;
  return (
    <table>
      <thead>
        <tr>
          {Object.keys(columns).map((label) => (
            <th key={label} scope="col">
              {label}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={keyOf(row)}>
            {Object.entries(columns).map(([label, cell]) => (
              <td key={label} data-label={label}>
                <div>{cell(row)}</div>
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

interface PagerProps {
  cursor: string | undefined;
  next: string | undefined;
  go(cursor: string | undefined): void;
}

export function Pager({ cursor, next, go }: PagerProps): VNode | null {
  if (!cursor && !next) return null;
  return (
    <div class="row end">
      <button type="button" disabled={!cursor} onClick={() => go(undefined)}>
        First page
      </button>
      <button type="button" disabled={!next} onClick={() => go(next)}>
        Next page
      </button>
    </div>
  );
}

interface PagedProps<Page> {
  live: Live<Page>;
  /** For a panel that keeps its own cursor. Otherwise the cursor is in the address. */
  paging?: [cursor: string | undefined, go: PagerProps['go']];
  children(page: Page): ComponentChildren;
}

/** One page of a list, with the buttons that lead to the others. */
export function Paged<Page extends { next_cursor?: string }>({
  live,
  paging,
  children,
}: PagedProps<Page>): VNode {
  const { query } = usePlace();
  const [cursor, go] = paging ?? [query.cursor, (to) => setQuery({ cursor: to })];
  return (
    <Loaded live={live}>
      {(page) => (
        <>
          {children(page)}
          <Pager cursor={cursor} next={page.next_cursor} go={go} />
        </>
      )}
    </Loaded>
  );
}
