/** One page of a search, newest first. A cursor is a place in that order, so pages neither repeat nor skip. */
import { recordOf, type SealedCall } from '../../core/calls/leaf.js';
import { numberOfCall } from '../../core/calls/record.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { jsonIn, KEYS, NUMBERS } from '../stored/layout.js';
import type { CallLedger, RecordView } from '../stored/ledger.js';
import { agentHash, eachPosting, postingsKey } from '../stored/segments.js';
import { type CallPlace, ColumnScan, newestFirst, type SegmentToScan, segmentsToScan } from './scan.js';
import { SealedReader } from './sealed.js';
import { type CallSelection, isSelected } from './selection.js';

export interface CallPaging {
  limit?: number;
  cursor?: string;
}

export interface SealedPage {
  sealed: SealedCall[];
  next_cursor?: string;
}

/** The rows of postings that are fetched together. They cost about as much as one column. */
const POSTINGS_AT_ONCE = 32;

export async function readPage(
  ledger: CallLedger,
  view: RecordView,
  selection: CallSelection,
  { limit = LIMITS.pageDefault, cursor }: CallPaging,
): Promise<SealedPage> {
  const top = { at: selection.until, position: 0 };
  const [before] = [top, cursor ? placeIn(cursor) : top].sort(newestFirst).slice(-1) as [CallPlace];
  const { places, rest } =
    selection.id === undefined
      ? await newest(ledger, view, selection, before, limit)
      : { places: await placeOfId(ledger, selection.id), rest: undefined };

  const reader = new SealedReader(ledger, view);
  await reader.prepare(places.map(({ position }) => position));
  const sealed: SealedCall[] = [];
  for (const [at, { position }] of places.entries()) {
    if (reader.isFull) return { sealed, next_cursor: cursorOf(places[at - 1] as CallPlace) };
    const call = await reader.call(position);
    if (call && isSelected(selection, recordOf(call))) sealed.push(call);
  }
  return { sealed, next_cursor: rest && cursorOf(rest) };
}

export async function readByIds(
  ledger: CallLedger,
  view: RecordView,
  selection: CallSelection,
  ids: readonly string[],
): Promise<{ sealed: SealedCall[]; answered: number }> {
  const reader = new SealedReader(ledger, view);
  const sealed: SealedCall[] = [];
  for (const [answered, id] of ids.entries()) {
    if (reader.isFull) return { sealed, answered };
    const [place] = await placeOfId(ledger, id);
    const call = place && (await reader.call(place.position));
    if (call && isSelected(selection, recordOf(call))) sealed.push(call);
  }
  return { sealed, answered: ids.length };
}

/** The newest matches that are older than `before`. Any others are older than `rest`. */
async function newest(
  ledger: CallLedger,
  view: RecordView,
  selection: CallSelection,
  before: CallPlace,
  limit: number,
): Promise<{ places: CallPlace[]; rest?: CallPlace }> {
  const scan = new ColumnScan(ledger, view, selection);
  const segments = segmentsToScan(view, selection.since, before);
  const isWanted = (place: CallPlace): boolean =>
    place.at >= selection.since && newestFirst(before, place) < 0;
  // One more than the page holds, to tell whether it is the last.
  let best: CallPlace[] = [];
  for (let next = 0; next < segments.length; ) {
    const { start, bound } = segments[next] as SegmentToScan;
    const certain = best.filter((place) => newestFirst(place, bound) <= 0);
    if (certain.length >= limit) return { places: certain.slice(0, limit), rest: certain[limit - 1] };
    // The work goes on until the cursor can move, or the same page would be asked for again and again.
    if (scan.isSpent && bound !== before) return { places: certain, rest: bound };

    const batch = selection.postedUnder
      ? indexedRun(segments.slice(next, next + POSTINGS_AT_ONCE), view)
      : [];
    const found = batch.length > 0 ? await posted(ledger, batch, selection, scan) : await scan.matches(start);
    best = best
      .concat(found.filter(isWanted))
      .sort(newestFirst)
      .slice(0, limit + 1);
    next += Math.max(1, batch.length);
  }
  return { places: best.slice(0, limit), rest: best.length > limit ? best[limit - 1] : undefined };
}

/** The first segments, up to the one that has no index yet. */
function indexedRun(segments: SegmentToScan[], { state }: RecordView): SegmentToScan[] {
  const unindexed = segments.findIndex(({ start }) => start === state.indexed);
  return unindexed < 0 ? segments : segments.slice(0, unindexed);
}

async function posted(
  ledger: CallLedger,
  segments: SegmentToScan[],
  { postedUnder, tests, isScoped }: CallSelection,
  scan: ColumnScan,
): Promise<CallPlace[]> {
  const hashed = agentHash(postedUnder as string);
  const rows = await ledger.store.get(segments.map(({ start }) => postingsKey(start, hashed)));
  const found: CallPlace[] = [];
  for (const [index, { start }] of segments.entries()) {
    await ledger.pacer.pace();
    const places: CallPlace[] = [];
    eachPosting(rows[index], hashed, (offset, at) => places.push({ at, position: start + offset }));
    // An ID can be chosen to share another's hash, and a cursor would then give the times of that agent's calls.
    const needsColumns = isScoped || tests.size > 1;
    found.push(...(needsColumns && places.length > 0 ? await scan.matches(start) : places));
  }
  scan.spend(1);
  return found;
}

async function placeOfId(ledger: CallLedger, id: string): Promise<CallPlace[]> {
  const call = numberOfCall(id);
  const [row] = call ? await ledger.store.get([KEYS.numbers(call.stream, call.number)]) : [];
  const position = call && row && jsonIn<(number | null)[]>(row)[call.number % NUMBERS];
  return typeof position === 'number' ? [{ at: 0, position }] : [];
}

export function cursorOf({ at, position }: CallPlace): string {
  return `${at}-${position}`;
}

export function placeIn(cursor: string): CallPlace {
  const [, at, position] = /^(\d{1,15})-(\d{1,15})$/.exec(cursor) ?? [];
  if (at !== undefined) return { at: Number(at), position: Number(position) };
  throw new RegistryError(
    'invalid_request',
    'The cursor is not one that this search gave. Start again without it.',
    {
      field: 'cursor',
    },
  );
}
