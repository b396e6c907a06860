/**
 * How the record lies in its store. Leaves are numbered by one `position` across all trees. They are kept in
 * compressed blocks, and each segment of blocks gets an index once it is full. All of this is a stored format.
 */
import { sha256Hex } from '../../core/crypto/native.js';
import { RegistryError } from '../../core/errors.js';
import type { Subtree } from '../../core/log/merkle.js';
import type { CallsHead, KeyRange } from '../../store/calls.js';

export const CALLS_FORMAT = 1;

/** A block is a complete subtree of this height. No lower hash is stored, since its block gives it. */
export const BLOCK_LEVEL = 6;
export const BLOCK = 2 ** BLOCK_LEVEL;
export const SEGMENT_LEVEL = 13;
export const SEGMENT = 2 ** SEGMENT_LEVEL;
/** A stream's items whose positions share a row. */
export const NUMBERS = 256;

export interface StoredTree {
  id: string;
  /** The position of its first leaf, which is the start of a segment. */
  start: number;
  size: number;
  /** Nothing is known of a stream's calls from this time on, unless the stream is. */
  since: number;
}

export interface CallsState {
  format: typeof CALLS_FORMAT;
  /** Oldest first. Only the last one grows. */
  trees: StoredTree[];
  /** The hashes along the right edge of the last tree, in base64. */
  edge: string[];
  /** Leaves before this position have expired. */
  floor: number;
  /** Segments before this position have an index. */
  indexed: number;
  /** When the last leaf was taken. It never goes back, so a clock that does cannot make a record expire early. */
  taken: number;
  /** Names the restore that began the last tree. */
  restore: string | null;
  /** Set if the last tree began when the one before was found to be shorter than the log had sealed it. */
  cut_short_at?: string;
  /** How many rows there are of each. */
  streams: number;
  gaps: number;
}

/** A copy that has yet to finish has the head `null`. */
export function stateIn(head: CallsHead | undefined): CallsState | undefined {
  const state: CallsState | null = head ? JSON.parse(head.json) : null;
  if (!state || state.format === CALLS_FORMAT) return state ?? undefined;
  throw new RegistryError(
    'invalid_data',
    `The record of calls has format ${state.format}, from a newer release. Upgrade agent-registry.`,
  );
}

export function startOf(position: number, length: number): number {
  return position - (position % length);
}

export function lastTree({ trees }: CallsState): StoredTree {
  return trees.at(-1) as StoredTree;
}

export function endOf({ start, size }: StoredTree): number {
  return start + size;
}

/** Nothing, for a position beyond the end or between two trees. */
export function treeAt({ trees }: CallsState, position: number): StoredTree | undefined {
  return trees.find((tree) => tree.start <= position && position < endOf(tree));
}

/** The first position from `position` on that holds a leaf, or else the one that the next leaf will get. */
export function heldFrom(state: CallsState, position: number): number {
  const from = Math.max(position, state.floor);
  const tree = state.trees.find((each) => each.size > 0 && from < endOf(each));
  return tree ? Math.max(from, tree.start) : endOf(lastTree(state));
}

const hex = (number: number): string => number.toString(16).padStart(12, '0');

export const KEYS = {
  block: (position: number) => `block/${hex(startOf(position, BLOCK))}`,
  /** For each call of a block, the position of its late outcome. */
  late: (position: number) => `late/${hex(startOf(position, BLOCK))}`,
  /** A subtree is named by its last leaf. */
  node: (tree: StoredTree, { level, index }: Subtree) =>
    `node/${hex(tree.start + (index + 1) * 2 ** level - 1)}/${level}`,
  segment: (start: number) => `segment/${hex(start)}`,
  column: (start: number, name: string) => `column/${hex(start)}/${name}`,
  postings: (start: number, shard: number) => `postings/${hex(start)}/${shard}`,
  /** For each of a stream's items, the position of its call. */
  numbers: (stream: string, number: number) => `numbers/${stream}/${Math.floor(number / NUMBERS)}`,
  openStream: (stream: string) => `stream/open/${stream}`,
  endedStream: (stream: string) => `stream/ended/${stream}`,
  /** How many of the streams one credential began. */
  streamCount: (reporter: string) => `reporter/${sha256Hex(reporter).slice(0, 32)}`,
  /** In the order of their noting. */
  gap: (noted: number, name: string) => `gap/${hex(noted)}/${name}`,
} as const;

/** The first leaf that a row needs to exist, if it is that kind of row. */
export function positionIn(key: string): number | undefined {
  const [, digits] = /^(?:block|late|node|segment|column|postings)\/([0-9a-f]{12})/.exec(key) ?? [];
  return digits === undefined ? undefined : Number.parseInt(digits, 16);
}

/** Every key that begins with `prefix` and a slash. */
export function keysUnder(prefix: string): KeyRange {
  return { after: `${prefix}/`, before: `${prefix}0` };
}

export function jsonIn<T>(value: Buffer): T {
  return JSON.parse(value.toString());
}

export function jsonRow(value: unknown): Buffer {
  return Buffer.from(JSON.stringify(value));
}
