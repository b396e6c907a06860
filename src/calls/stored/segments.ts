/**
 * The index of a segment. Its columns answer any search without a block being read. Its postings answer the
 * commonest one, for a single agent or person, from one small row.
 */
import { hash } from 'node:crypto';
import { damagedStore } from '../../core/errors.js';
import type { Pacer } from '../../store/pacer.js';
import { compress, decompress } from './blocks.js';
import { jsonRow, KEYS } from './layout.js';
import { type LeafSummary, TEXT_COLUMNS, type TextColumnName } from './lines.js';

export type ColumnName = TextColumnName | 'at' | 'count';
const COLUMNS: readonly ColumnName[] = [...TEXT_COLUMNS, 'at', 'count'];

/** Leaf `i` has the value `values[codes[i]]`. Only a call has a time. */
export interface Column<Value = string | number | null> {
  values: Value[];
  codes: number[];
}

export type TimeSpan = [first: number, last: number];

/** What a process holds in memory of each segment. */
export interface SegmentSummary {
  start: number;
  /** Every call's time is in one of these. With several, one door's wrong clock does not slow every search. */
  spans: TimeSpan[];
  /** The bytes of each account that has a notable part of it. */
  usage: [account: string, bytes: number][];
}

const SPANS = 4;
const SHARDS = 64;
/** The hash of an agent or a person, the leaf's offset in the segment, and its time. */
const POSTING = { hash: 0, offset: 4, at: 6, bytes: 12 };

export function columnOf(leaves: readonly LeafSummary[], name: ColumnName): Column {
  const known = new Map<string | number | null, number>();
  const codes = leaves.map((leaf) => {
    const value = leaf[name] ?? null;
    if (!known.has(value)) known.set(value, known.size);
    return known.get(value) as number;
  });
  return { values: [...known.keys()], codes };
}

export async function columnIn(row: Buffer | undefined): Promise<Column> {
  return JSON.parse(await decompress(row));
}

/** Cuts the times at their widest breaks. */
export function spansOf(leaves: readonly LeafSummary[]): TimeSpan[] {
  const times = Float64Array.from(leaves.flatMap(({ at }) => at ?? [])).sort();
  if (times.length === 0) return [];
  const breakAt = (index: number): number => (times[index] as number) - (times[index - 1] as number);
  const cuts: number[] = [];
  for (let index = 1; index < times.length; index++) {
    if (breakAt(index) <= (cuts.length < SPANS - 1 ? 0 : breakAt(cuts.at(-1) as number))) continue;
    cuts.push(index);
    cuts.sort((a, b) => breakAt(b) - breakAt(a)).splice(SPANS - 1);
  }
  const starts = [0, ...cuts.sort((a, b) => a - b)];
  return starts.map((first, at) => [times[first], times[(starts[at + 1] ?? times.length) - 1]] as TimeSpan);
}

/** Two agents or people may share a hash, so whoever reads postings checks the records that they lead to. */
export function agentHash(agent: string): number {
  return hash('sha256', agent, 'buffer').readUInt32BE(0);
}

export function postingsKey(start: number, hashed: number): string {
  return KEYS.postings(start, hashed % SHARDS);
}

export function eachPosting(
  row: Buffer | undefined,
  hashed: number,
  visit: (offset: number, at: number) => void,
): void {
  if (!row) throw damagedStore('The index of the record of calls is incomplete');
  for (let start = 0; start < row.length; start += POSTING.bytes) {
    if (row.readUInt32BE(start + POSTING.hash) === hashed)
      visit(row.readUInt16BE(start + POSTING.offset), row.readUIntBE(start + POSTING.at, 6));
  }
}

export function indexKeys(start: number): string[] {
  return [
    KEYS.segment(start),
    ...COLUMNS.map((name) => KEYS.column(start, name)),
    ...Array.from({ length: SHARDS }, (_, shard) => KEYS.postings(start, shard)),
  ];
}

/** The rows under `indexKeys`. */
export async function indexRows(
  { start, usage }: Omit<SegmentSummary, 'spans'>,
  leaves: readonly LeafSummary[],
  pacer: Pacer,
): Promise<Map<string, Buffer>> {
  const rows = new Map([[KEYS.segment(start), jsonRow({ start, spans: spansOf(leaves), usage })]]);
  for (const name of COLUMNS) {
    await pacer.pace();
    rows.set(KEYS.column(start, name), await compress(JSON.stringify(columnOf(leaves, name))));
  }
  for (const [shard, row] of (await postingsOf(leaves, pacer)).entries())
    rows.set(KEYS.postings(start, shard), row);
  return rows;
}

async function postingsOf(leaves: readonly LeafSummary[], pacer: Pacer): Promise<Buffer[]> {
  const hashes = new Map<string, number>();
  const shards = Array.from({ length: SHARDS }, (): [hashed: number, offset: number, at: number][] => []);
  for (const [offset, { agent, person, at }] of leaves.entries()) {
    if (!agent || at === undefined) continue;
    for (const id of person ? [agent, person] : [agent]) {
      if (!hashes.has(id)) {
        if (pacer.isDue) await pacer.waitInLine();
        hashes.set(id, agentHash(id));
      }
      const hashed = hashes.get(id) as number;
      shards[hashed % SHARDS]?.push([hashed, offset, at]);
    }
  }
  return shards.map((postings) => {
    const row = Buffer.alloc(postings.length * POSTING.bytes);
    for (const [index, [hashed, offset, at]] of postings.entries()) {
      const start = index * POSTING.bytes;
      row.writeUInt32BE(hashed, start + POSTING.hash);
      row.writeUInt16BE(offset, start + POSTING.offset);
      row.writeUIntBE(at, start + POSTING.at, 6);
    }
    return row;
  });
}
