/** Reads the index, newest segment first. */
import { LIMITS } from '../../core/limits.js';
import { KEYS, SEGMENT } from '../stored/layout.js';
import type { CallLedger, RecordView } from '../stored/ledger.js';
import {
  type Column,
  type ColumnName,
  columnIn,
  columnOf,
  spansOf,
  type TimeSpan,
} from '../stored/segments.js';
import { type CallSelection, passes } from './selection.js';

/** A place in the order of a search: by time, and then by position. */
export interface CallPlace {
  at: number;
  position: number;
}

export function newestFirst(a: CallPlace, b: CallPlace): number {
  return b.at - a.at || b.position - a.position;
}

export interface SegmentToScan {
  start: number;
  /** All that the scan wants of it is older than this. */
  bound: CallPlace;
}

/** The segments that may hold a call from `since` on that is older than `before`, by their bounds. */
export function segmentsToScan(
  { segments, recent, state }: RecordView,
  since: number,
  before: CallPlace,
): SegmentToScan[] {
  const found: SegmentToScan[] = [];
  const consider = (start: number, end: number, spans: readonly TimeSpan[]): void => {
    const isWanted = ([first, last]: TimeSpan): boolean =>
      last >= since && newestFirst(before, { at: first, position: start }) < 0;
    const span = spans.findLast(isWanted);
    const top = span && { at: span[1], position: end };
    if (top) found.push({ start, bound: newestFirst(before, top) < 0 ? top : before });
  };
  for (const { start, spans } of segments) consider(start, start + SEGMENT, spans);
  consider(state.indexed, state.indexed + recent.length, spansOf(recent));
  return found.sort((a, b) => newestFirst(a.bound, b.bound) || b.start - a.start);
}

export class ColumnScan {
  /** What is left of one request's work, in columns read. */
  #budget: number = LIMITS.columnsPerCallSearch;

  constructor(
    private readonly ledger: CallLedger,
    private readonly view: RecordView,
    private readonly selection: CallSelection,
  ) {}

  get isSpent(): boolean {
    return this.#budget <= 0;
  }

  spend(columns: number): void {
    this.#budget -= columns;
  }

  async column<Value>(start: number, name: ColumnName): Promise<Column<Value>> {
    const { ledger, view } = this;
    this.spend(1);
    await ledger.pacer.pace();
    if (start === view.state.indexed) return columnOf(view.recent, name) as Column<Value>;
    return (await columnIn((await ledger.store.get([KEYS.column(start, name)]))[0])) as Column<Value>;
  }

  /** The segment's calls that are selected. It reads no more columns once none is left. */
  async matches(start: number): Promise<CallPlace[]> {
    const { tests, since, until } = this.selection;
    let offsets: number[] | undefined;
    for (const [name, test] of tests) {
      const { values, codes } = await this.column(start, name);
      const passing = values.map((value) => passes(test, value));
      if (!passing.includes(true)) return [];
      offsets = (offsets ?? [...codes.keys()]).filter((offset) => passing[codes[offset] as number]);
    }
    const { values, codes } = await this.column<number | null>(start, 'at');
    const found: CallPlace[] = [];
    for (const offset of offsets ?? codes.keys()) {
      const at = values[codes[offset] as number] ?? -1;
      if (at >= since && at < until) found.push({ at, position: start + offset });
    }
    return found;
  }
}
