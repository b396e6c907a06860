/** Indexing a segment once it is full, and deleting what has expired. */
import { numberOfCall } from '../../core/calls/record.js';
import { base64 } from '../../core/crypto/native.js';
import type { SealRecord } from '../../core/records.js';
import type { CallsDraft } from './draft.js';
import {
  BLOCK,
  BLOCK_LEVEL,
  endOf,
  heldFrom,
  KEYS,
  lastTree,
  SEGMENT,
  SEGMENT_LEVEL,
  type StoredTree,
  startOf,
  treeAt,
} from './layout.js';
import type { LeafSummary } from './lines.js';
import { indexKeys, indexRows } from './segments.js';
import { notableUsageOf } from './shares.js';

/** Indexes the oldest leaves that have no index, up to a segment of them. */
export async function indexNextSegment(draft: CallsDraft): Promise<void> {
  const { state, view } = draft;
  await writeIndex(draft, state.indexed, view.recent.slice(0, SEGMENT));
  state.indexed += SEGMENT;
}

async function writeIndex(draft: CallsDraft, start: number, leaves: readonly LeafSummary[]): Promise<void> {
  const rows = await indexRows({ start, usage: notableUsageOf(leaves) }, leaves, draft.ledger.pacer);
  for (const [key, row] of rows) draft.rows.set(key, row);
}

/**
 * Deletes the leaves of one segment that were taken before `cutoff`. Resolves to whether there may be more.
 * The present tree keeps the leaves after its last seal, since the next seal's proof is made from them.
 */
export async function expireLeaves(
  draft: CallsDraft,
  cutoff: number,
  seal: SealRecord | undefined,
): Promise<boolean> {
  const { state, ledger } = draft;
  const from = heldFrom(state, 0);
  const tree = treeAt(state, from);
  if (!tree) return false;
  const segment = startOf(from, SEGMENT);
  const end = Math.min(segment + SEGMENT, endOf(tree));
  const sealedEnd = tree === lastTree(state) ? tree.start + (seal?.tree === tree.id ? seal.size : 0) : end;
  const numbers = new Set<string>();
  let floor = from;
  for (; floor < Math.min(end, sealedEnd); floor++) {
    await ledger.pacer.pace();
    const line = await draft.line(floor);
    if ('taken' in line && line.taken >= cutoff) break;
    const call = 'call' in line && numberOfCall(line.call.id);
    if (call) numbers.add(KEYS.numbers(call.stream, call.number));
  }
  if (floor === from) return false;

  const isIndexed = segment < state.indexed;
  const isGone = floor === (isIndexed ? end : segment + SEGMENT);
  state.floor = isGone ? segment + SEGMENT : floor;
  if (isGone && !isIndexed) state.indexed += SEGMENT;
  await eraseBlocks(draft, from, state.floor);
  await draft.load(numbers);
  for (const key of numbers) {
    if (draft.get<(number | null)[]>(key)?.every((position) => (position ?? 0) < floor))
      draft.put(key, undefined);
  }
  if (isGone) eraseSegment(draft, tree, segment);
  else if (isIndexed) await writeIndex(draft, segment, await ledger.summaries(state, segment, end));
  return floor === end;
}

/** A block that is partly expired keeps the hashes of that part. */
async function eraseBlocks(draft: CallsDraft, from: number, to: number): Promise<void> {
  const last = startOf(to, BLOCK);
  for (let start = startOf(from, BLOCK); start < last; start += BLOCK)
    draft.rows.set(KEYS.block(start), null).set(KEYS.late(start), null);
  for (let position = Math.max(from, last); position < to; position++) {
    const block = await draft.open(position);
    block.put(position, { hash: base64.encode(block.hash(position)) });
  }
}

/** The segment's own hash stays, for the proofs of later leaves. */
function eraseSegment(draft: CallsDraft, tree: StoredTree, start: number): void {
  for (const key of indexKeys(start)) draft.rows.set(key, null);
  for (let level = BLOCK_LEVEL; level < SEGMENT_LEVEL; level++) {
    const first = (start - tree.start) / 2 ** level;
    for (let index = first; index < first + SEGMENT / 2 ** level; index++)
      draft.rows.set(KEYS.node(tree, { level, index }), null);
  }
}
