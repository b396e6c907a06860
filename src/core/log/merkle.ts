/** The RFC 9162 Merkle tree, as pure functions. Only complete subtrees are ever stored. */

import { sha256, sha256OfParts } from '../crypto/native.js';
import { sameBytes } from '../encoding/bytes.js';

/** The complete subtree over the leaves from `index * 2^level` up to `(index + 1) * 2^level`. */
export interface Subtree {
  level: number;
  index: number;
}

export interface TreeNode extends Subtree {
  hash: Uint8Array;
}

export interface TreeHead {
  size: number;
  root: Uint8Array;
}

/** The leaves from `start` up to, but not including, `end`. */
export type LeafRange = readonly [start: number, end: number];

export function hashLeaf(leaf: Uint8Array | string): Uint8Array {
  return typeof leaf === 'string' ? sha256(`\0${leaf}`) : sha256OfParts(Uint8Array.of(0), leaf);
}

function hashChildren(left: Uint8Array, right: Uint8Array): Uint8Array {
  return sha256OfParts(Uint8Array.of(1), left, right);
}

/** The exponent of the largest power of two that is at most `n`. In halves, since bit operators stop at 2^32. */
function floorLog2(n: number): number {
  const high = Math.floor(n / 2 ** 32);
  return high > 0 ? 63 - Math.clz32(high) : 31 - Math.clz32(n);
}

/** The complete subtrees that make up a range of the tree, left to right. */
export function subtreesOf([start, end]: LeafRange): Subtree[] {
  const subtrees: Subtree[] = [];
  for (let at = start; at < end; ) {
    const level = floorLog2(end - at);
    subtrees.push({ level, index: at / 2 ** level });
    at += 2 ** level;
  }
  return subtrees;
}

/** The hash of a range, from the hashes of `subtreesOf` it. */
export function hashOfSubtrees(hashes: readonly Uint8Array[]): Uint8Array {
  if (hashes.length === 0) return sha256(new Uint8Array());
  return hashes.reduceRight((right, left) => hashChildren(left, right));
}

/** Adds a leaf to the tree's right edge. Returns the new edge, and the subtrees that the leaf completed. */
export function appendLeaf(
  edge: readonly TreeNode[],
  leafHash: Uint8Array,
): { edge: TreeNode[]; completed: TreeNode[] } {
  const next = [...edge];
  let node: TreeNode = {
    level: 0,
    index: edge.reduce((size, { level }) => size + 2 ** level, 0),
    hash: leafHash,
  };
  const completed = [node];
  for (let left = next.at(-1); left?.level === node.level; left = next.at(-1)) {
    next.pop();
    node = { level: node.level + 1, index: left.index / 2, hash: hashChildren(left.hash, node.hash) };
    completed.push(node);
  }
  return { edge: [...next, node], completed };
}

/** Walks from the root towards a leaf until `arrived`. Returns the ranges passed by, lowest first. */
function descend(
  leaf: number,
  size: number,
  arrived: (range: LeafRange) => boolean,
): { at: LeafRange; siblings: LeafRange[] } {
  const siblings: LeafRange[] = [];
  let at: LeafRange = [0, size];
  while (!arrived(at)) {
    const [start, end]: LeafRange = at;
    const middle: number = start + 2 ** floorLog2(end - start - 1);
    siblings.unshift(leaf < middle ? [middle, end] : [start, middle]);
    at = leaf < middle ? [start, middle] : [middle, end];
  }
  return { at, siblings };
}

/** RFC 9162, 2.1.3.1: the ranges whose hashes prove a leaf. Needs `index < size`. */
export function inclusionRanges(index: number, size: number): LeafRange[] {
  return descend(index, size, ([start, end]) => end - start === 1).siblings;
}

/** RFC 9162, 2.1.4.1: the ranges whose hashes prove that a tree extends another. Needs `0 < from <= to`. */
export function consistencyRanges(from: number, to: number): LeafRange[] {
  const { at, siblings } = descend(from - 1, to, ([, end]) => end === from);
  // A range that starts at 0 is the whole old tree, whose root the verifier has.
  return at[0] === 0 ? siblings : [at, ...siblings];
}

export function verifyInclusion(
  leafHash: Uint8Array,
  index: number,
  head: TreeHead,
  proof: readonly Uint8Array[],
): boolean {
  if (!isCount(index) || !isCount(head.size) || index >= head.size) return false;
  const ranges = inclusionRanges(index, head.size);
  if (proof.length !== ranges.length || ![leafHash, ...proof].every(isHash)) return false;
  const root = proof.reduce(
    (hash, sibling, step) =>
      isLeftOf(ranges[step], index) ? hashChildren(sibling, hash) : hashChildren(hash, sibling),
    leafHash,
  );
  return sameBytes(root, head.root);
}

/** The head of the log as it was when this leaf was its last. Every inclusion proof of the leaf commits to that. */
export function headEndingAt(
  leafHash: Uint8Array,
  index: number,
  size: number,
  proof: readonly Uint8Array[],
): TreeHead {
  const ranges = inclusionRanges(index, size);
  const root = proof
    .filter((_, step) => isLeftOf(ranges[step], index))
    .reduce((hash, sibling) => hashChildren(sibling, hash), leafHash);
  return { size: index + 1, root };
}

export function verifyConsistency(from: TreeHead, to: TreeHead, proof: readonly Uint8Array[]): boolean {
  if (!isCount(from.size) || !isCount(to.size) || from.size === 0 || from.size > to.size) return false;
  const ranges = consistencyRanges(from.size, to.size);
  if (proof.length !== ranges.length || !proof.every(isHash)) return false;

  let [oldRoot, newRoot] = [from.root, from.root];
  for (const [step, hash] of proof.entries()) {
    if (ranges[step]?.[1] === from.size) {
      [oldRoot, newRoot] = [hash, hash];
    } else if (isLeftOf(ranges[step], from.size)) {
      [oldRoot, newRoot] = [hashChildren(hash, oldRoot), hashChildren(hash, newRoot)];
    } else {
      newRoot = hashChildren(newRoot, hash);
    }
  }
  return sameBytes(oldRoot, from.root) && sameBytes(newRoot, to.root);
}

const isLeftOf = (range: LeafRange | undefined, position: number): boolean =>
  range !== undefined && range[0] < position;
const isCount = (n: number): boolean => Number.isSafeInteger(n) && n >= 0;
const isHash = (bytes: Uint8Array): boolean => bytes.length === 32;
