import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { BOUNDS } from '../limits.js';
import type { Live } from '../node/live.js';
import { remember, remembered } from '../place.js';
import { Link, setQuery, usePlace } from '../router.js';
import { Empty, Loaded, Panel } from './frames.js';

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
  const { trail = [] } = remembered();
  // It is unknown on a page that was opened by its address.
  const previous = trail.findLast(([followed]) => followed === cursor)?.[1];
  const forward = (to: string): void => {
    remember({ trail: [...trail.slice(1 - BOUNDS.previousPages), [to, cursor ?? '']] });
    go(to);
  };
  return (
    <div class="row end">
      <button type="button" disabled={!cursor} onClick={() => go(undefined)}>
        First page
      </button>
      <button type="button" disabled={previous === undefined} onClick={() => go(previous || undefined)}>
        Previous page
      </button>
      <button type="button" disabled={!next} onClick={() => next && forward(next)}>
        Next page
      </button>
    </div>
  );
}

type PanelPaging = [cursor: string | undefined, go: PagerProps['go']];

/** A panel's cursor, which Back and a reload keep. `name` tells the panels of a page apart. */
export function usePanelPaging(name: string): PanelPaging {
  const [, redraw] = useState<object>();
  const go = (cursor: string | undefined): void => {
    remember({ cursors: { ...remembered().cursors, [name]: cursor } });
    redraw({});
  };
  return [remembered().cursors?.[name], go];
}

function turnPage(cursor: string | undefined): void {
  setQuery({ cursor });
  scrollTo(0, 0);
}

interface PagedProps<Page> {
  live: Live<Page>;
  /** For a panel that keeps its own cursor. Otherwise the cursor is in the address. */
  paging?: PanelPaging;
  children(page: Page): ComponentChildren;
}

/** One page of a list, with the buttons that lead to the others. */
export function Paged<Page extends { next_cursor?: string }>({
  live,
  paging,
  children,
}: PagedProps<Page>): VNode {
  const { query } = usePlace();
  const [cursor, go] = paging ?? [query.cursor, turnPage];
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

/** Stands for a page with no rows. `children` are for a list that is empty without any filter. */
export function NoRows({
  more,
  children,
}: {
  more: unknown;
  children: ComponentChildren;
}): ComponentChildren {
  const { steps, query } = usePlace();
  const clear = <Link to={steps.join('/')}>clear the filters</Link>;
  if (more) return <Empty title="No match so far">Search on with Next page, or {clear}.</Empty>;
  if (query.cursor) return <Empty title="There are no more">The earlier pages hold them all.</Empty>;
  if (Object.keys(query).length === 0) return children;
  return <Empty title="Nothing matches">Try other words, or {clear}.</Empty>;
}

interface PagedTableProps<Page, Row> extends Omit<TableProps<Row>, 'rows'> {
  live: Live<Page>;
  rowsOf(page: Page): readonly Row[];
}

/** The list of a page that is a plain table. */
export function PagedTable<Page extends { next_cursor?: string }, Row>({
  live,
  rowsOf,
  empty,
  ...table
}: PagedTableProps<Page, Row>): VNode {
  return (
    <Panel>
      <Paged live={live}>
        {(page) => (
          <Table {...table} rows={rowsOf(page)} empty={<NoRows more={page.next_cursor}>{empty}</NoRows>} />
        )}
      </Paged>
    </Panel>
  );
}
