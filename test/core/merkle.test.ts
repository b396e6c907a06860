import { createHash, verify } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { keyObject, PrivateKey, publicKeyBytes } from '../../src/core/crypto/ed25519.js';
import {
  cosign,
  isCosignature,
  isCosignedBy,
  parseNote,
  signCheckpoint,
  verifyCheckpoint,
} from '../../src/core/log/checkpoint.js';
import * as merkle from '../../src/core/log/merkle.js';
import { SEEDED } from '../support/properties.js';

const sha256 = (...parts) =>
  createHash('sha256')
    .update(Buffer.concat(parts.map((part) => Buffer.from(part))))
    .digest();
const LEAVES = Array.from({ length: 300 }, (_, index) => sha256([0], `leaf ${index}`));

/** RFC 9162, 2.1.1, as it is written. */
function definition(leaves) {
  if (leaves.length === 1) return leaves[0];
  let split = 1;
  while (split * 2 < leaves.length) split *= 2;
  return sha256([1], definition(leaves.slice(0, split)), definition(leaves.slice(split)));
}

const stored = new Map();
LEAVES.reduce((edge, leaf) => {
  const grown = merkle.appendLeaf(edge, leaf);
  for (const { level, index, hash } of grown.completed) stored.set(`${level}/${index}`, hash);
  return grown.edge;
}, []);
const hashOf = (range) =>
  merkle.hashOfSubtrees(merkle.subtreesOf(range).map(({ level, index }) => stored.get(`${level}/${index}`)));
const head = (size) => ({ size, root: definition(LEAVES.slice(0, size)) });
const flipped = (proof) => proof.map((_, at) => proof.with(at, sha256(proof[at])));
const sizes = fc
  .tuple(fc.integer({ min: 1, max: 300 }), fc.integer({ min: 1, max: 300 }))
  .map((pair) => pair.sort((a, b) => a - b));

describe('the Merkle tree', () => {
  it('proves every leaf, and nothing else', () => {
    const law = ([count, size]) => {
      const [index, tree] = [count - 1, head(size)];
      const proof = merkle.inclusionRanges(index, size).map(hashOf);
      expect(merkle.verifyInclusion(LEAVES[index], index, tree, proof)).toBe(true);
      expect(merkle.verifyInclusion(LEAVES[index], index + 1, tree, proof)).toBe(false);
      expect(flipped(proof).some((wrong) => merkle.verifyInclusion(LEAVES[index], index, tree, wrong))).toBe(
        false,
      );
    };
    fc.assert(fc.property(sizes, law), SEEDED);
  });

  it('proves that it extends every earlier tree, and no other', () => {
    const law = ([small, large]) => {
      const [from, to] = [head(small), head(large)];
      const proof = merkle.consistencyRanges(small, large).map(hashOf);
      expect(merkle.verifyConsistency(from, to, proof)).toBe(true);
      expect(merkle.verifyConsistency({ ...from, root: sha256(from.root) }, to, proof)).toBe(false);
      expect(flipped(proof).some((wrong) => merkle.verifyConsistency(from, to, wrong))).toBe(false);
    };
    fc.assert(fc.property(sizes, law), SEEDED);
  });

  it('reads O(log n) stored hashes for a proof, past 2^32 leaves too', () => {
    const law = (size, fraction) => {
      const index = Math.floor(fraction * (size - 1));
      for (const ranges of [merkle.inclusionRanges(index, size), merkle.consistencyRanges(index + 1, size)]) {
        const subtrees = ranges.flatMap(merkle.subtreesOf);
        expect(subtrees.length).toBeLessThanOrEqual(2 * Math.log2(size) + 2);
        expect(subtrees.every((subtree) => Number.isInteger(subtree.index))).toBe(true);
      }
    };
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 2 ** 50 }), fc.double({ min: 0, max: 1, noNaN: true }), law),
      SEEDED,
    );
  });
});

describe('a checkpoint', () => {
  const [log, witness] = [PrivateKey.generate(), PrivateKey.generate()];
  const checkpoint = { org: 'acme.example', ...head(7) };
  const body = `acme.example\n7\n${checkpoint.root.toString('base64')}\n`;
  const text = signCheckpoint(checkpoint, log);
  const line = cosign(checkpoint, 'globex.example', witness, 1_779_796_800_500);
  const bytesOf = (signatureLine) => Buffer.from(signatureLine.trim().split(' ').at(-1), 'base64');

  it('is a C2SP signed note', () => {
    expect(text.startsWith(`${body}\n— acme.example `)).toBe(true);
    const bytes = bytesOf(text);
    expect(bytes.subarray(0, 4)).toEqual(
      sha256('acme.example\n', [1], publicKeyBytes(log.publicKey)).subarray(0, 4),
    );
    expect(verify(null, Buffer.from(body), keyObject(log.publicKey), bytes.subarray(4))).toBe(true);
  });

  it('takes C2SP cosignatures', () => {
    const bytes = bytesOf(line);
    expect(bytes.subarray(0, 4)).toEqual(
      sha256('globex.example\n', [4], publicKeyBytes(witness.publicKey)).subarray(0, 4),
    );
    expect(bytes.readBigUInt64BE(4)).toBe(1_779_796_800n);
    expect(
      verify(
        null,
        Buffer.from(`cosignature/v1\ntime 1779796800\n${body}`),
        keyObject(witness.publicKey),
        bytes.subarray(12),
      ),
    ).toBe(true);
    const keys = [{ key: witness.publicKey }];
    expect(isCosignedBy(parseNote(text + line), 'globex.example', keys)).toBe(true);
    expect(isCosignature(line, { ...checkpoint, size: 8 }, 'globex.example', keys)).toBe(false);
  });

  it('is refused under another size, name or key', () => {
    const keys = [{ key: log.publicKey }];
    expect(verifyCheckpoint(text, 'acme.example', keys).size).toBe(7);
    expect(() => verifyCheckpoint(text.replace('\n7\n', '\n8\n'), 'acme.example', keys)).toThrow(
      /not signed/,
    );
    expect(() => verifyCheckpoint(text, 'globex.example', keys)).toThrow(/not of globex/);
    expect(() => verifyCheckpoint(text, 'acme.example', [{ key: witness.publicKey }])).toThrow(/not signed/);
  });
});
