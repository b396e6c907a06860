/** Copying the record, for a backup or to another store. The source may be taking reports meanwhile. */
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { type CallRow, type CallStore, type KeyRange, rowsIn } from '../../store/calls.js';
import { contended } from '../../store/notes.js';
import {
  type CallsState,
  endOf,
  jsonIn,
  jsonRow,
  keysUnder,
  lastTree,
  positionIn,
  SEGMENT,
  stateIn,
} from './layout.js';

/** The last row of a copy, which holds the state. */
const HEAD = 'head';
const EVERY_KEY: KeyRange = { after: '', before: '~' };
/** Blocks can be large. */
const ROWS_AT_ONCE = 32;

export async function holdsCalls(store: CallStore): Promise<boolean> {
  return stateIn(await store.head()) !== undefined;
}

/**
 * The record as of one commit. Streams are read before it, so none counts a call that the copy lacks. The other
 * rows are read after it, and whatever later commits have added to them is left out.
 */
export async function* copyOfCalls(store: CallStore): AsyncGenerator<CallRow> {
  const counts = { streams: 0, gaps: 0 };
  for (const kind of ['open', 'ended']) {
    for await (const row of rowsIn(store, keysUnder(`stream/${kind}`))) {
      counts.streams += 1;
      yield row;
    }
  }
  const state = stateIn(await store.head()) as CallsState;
  const end = endOf(lastTree(state));
  for await (const { key, value } of rowsIn(store, { after: '', before: 'stream/' }, ROWS_AT_ONCE)) {
    if ((positionIn(key) ?? -1) >= end) continue;
    if (key.startsWith('gap/')) counts.gaps += 1;
    yield { key, value: /^(late|numbers)\//.test(key) ? positionsBefore(end, value) : value };
  }
  const { floor } = stateIn(await store.head()) as CallsState;
  if (floor !== state.floor && floor >= Math.min(end + 1, state.indexed + SEGMENT))
    throw new RegistryError(
      'unavailable',
      'The record of calls expired while it was being copied. Try again.',
    );
  yield { key: HEAD, value: jsonRow({ ...state, ...counts, floor }) };
}

function positionsBefore(end: number, row: Buffer): Buffer {
  return jsonRow(
    jsonIn<(number | null)[]>(row).map((position) => ((position ?? end) < end ? position : null)),
  );
}

/** Replaces what an interrupted attempt has left. The target must not be serving. */
export async function fillCalls(target: CallStore, copy: AsyncIterable<CallRow>): Promise<void> {
  let expected = (await target.head())?.version ?? 0;
  let [rows, bytes] = [new Map<string, Buffer | null>(), 0];
  const commit = async (head: string): Promise<void> => {
    if (!(await target.commit({ expected: expected++, head, rows }))) throw contended();
    [rows, bytes] = [new Map(), 0];
  };
  const add = async (key: string, value: Buffer | null): Promise<void> => {
    rows.set(key, value);
    bytes += value?.length ?? 0;
    if (bytes >= LIMITS.commitBytes || rows.size >= LIMITS.pageMax) await commit('null');
  };
  for await (const { key } of rowsIn(target, EVERY_KEY, ROWS_AT_ONCE)) await add(key, null);
  for await (const { key, value } of copy) await (key === HEAD ? commit(String(value)) : add(key, value));
}
