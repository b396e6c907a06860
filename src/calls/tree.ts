/** Hashes of ranges of a tree of calls: from the stored subtrees, and below a block's height from the block. */
import { damagedStore, RegistryError } from '../core/errors.js';
import {
  appendLeaf,
  hashOfSubtrees,
  type LeafRange,
  type Subtree,
  subtreesOf,
  type TreeNode,
} from '../core/log/merkle.js';
import type { Block } from './stored/blocks.js';
import { edgeOf } from './stored/draft.js';
import {
  BLOCK,
  BLOCK_LEVEL,
  type CallsState,
  endOf,
  KEYS,
  lastTree,
  SEGMENT,
  SEGMENT_LEVEL,
  type StoredTree,
  startOf,
} from './stored/layout.js';
import type { CallLedger } from './stored/ledger.js';

/** Each block's subtrees by level and index, for as long as the block is in memory. A page's proofs share them. */
const subtreesIn = new WeakMap<Block, Uint8Array[][]>();

export async function rootOf(
  ledger: CallLedger,
  state: CallsState,
  tree: StoredTree,
  size: number,
): Promise<Uint8Array> {
  if (tree === lastTree(state) && size === tree.size)
    return hashOfSubtrees(edgeOf(state).map(({ hash }) => hash));
  return (await hashesOf(ledger, state, tree, [[0, size]]))[0] as Uint8Array;
}

export async function hashesOf(
  ledger: CallLedger,
  state: CallsState,
  tree: StoredTree,
  ranges: readonly LeafRange[],
): Promise<Uint8Array[]> {
  const parts = ranges.map(subtreesOf);
  if (parts.flat().some((subtree) => hasExpired(state, tree, subtree)))
    throw new RegistryError(
      'not_found',
      'That part of the record of calls has expired, and its proofs with it.',
    );
  const high = parts.flat().filter(({ level }) => level >= BLOCK_LEVEL);
  const rows = await ledger.store.get(high.map((subtree) => KEYS.node(tree, subtree)));
  const hashes = new Map<Subtree, Uint8Array | undefined>(high.map((subtree, at) => [subtree, rows[at]]));
  for (const subtree of parts.flat()) {
    if (subtree.level < BLOCK_LEVEL) hashes.set(subtree, await lowHash(ledger, state, tree, subtree));
    if (!hashes.get(subtree)) throw damagedStore('The tree of calls is incomplete');
  }
  return parts.map((subtrees) =>
    hashOfSubtrees(subtrees.map((subtree) => hashes.get(subtree) as Uint8Array)),
  );
}

function hasExpired({ floor }: CallsState, tree: StoredTree, { level, index }: Subtree): boolean {
  if (level >= SEGMENT_LEVEL) return false;
  return tree.start + index * 2 ** level < startOf(floor, level < BLOCK_LEVEL ? BLOCK : SEGMENT);
}

async function lowHash(
  ledger: CallLedger,
  state: CallsState,
  tree: StoredTree,
  { level, index }: Subtree,
): Promise<Uint8Array | undefined> {
  const start = startOf(tree.start + index * 2 ** level, BLOCK);
  const block = await ledger.block(state, start);
  const length = Math.min(BLOCK, endOf(tree) - start);
  if ((subtreesIn.get(block)?.[0]?.length ?? 0) < length) {
    await ledger.pacer.pace();
    subtreesIn.set(block, levelsOf(block, length));
  }
  return subtreesIn.get(block)?.[level]?.[index % (BLOCK / 2 ** level)];
}

function levelsOf(block: Block, length: number): Uint8Array[][] {
  const levels = Array.from({ length: BLOCK_LEVEL + 1 }, (): Uint8Array[] => []);
  let edge: TreeNode[] = [];
  for (let offset = 0; offset < length; offset++) {
    const grown = appendLeaf(edge, block.hash(offset));
    for (const { level, hash } of grown.completed) levels[level]?.push(hash);
    edge = grown.edge;
  }
  return levels;
}
