import { Point } from '@noble/ed25519';
import { expect, it } from 'vitest';
import * as browser from '../../src/console/audit/ed25519.js';
import * as node from '../../src/core/crypto/ed25519.js';

it.each([
  ['node', node],
  ['browser', browser],
])('%s: takes a true signature and nothing near it', (_name, { verifySignature, publicKeyFromBytes }) => {
  const key = node.PrivateKey.generate();
  const signature = Buffer.from(key.sign('text'));
  const s = BigInt(`0x${Buffer.from(signature.subarray(32)).reverse().toString('hex')}`);
  const unreduced = Buffer.from((s + Point.CURVE().n).toString(16).padStart(64, '0'), 'hex').reverse();
  expect(verifySignature(key.publicKey, 'text', signature)).toBe(true);
  expect(verifySignature(key.publicKey, 'other', signature)).toBe(false);
  expect(verifySignature(key.publicKey, 'text', signature.subarray(1))).toBe(false);
  expect(verifySignature(key.publicKey, 'text', Buffer.concat([signature.subarray(0, 32), unreduced]))).toBe(
    false,
  );
  expect(() => publicKeyFromBytes(Point.ZERO.toBytes())).toThrow(/small-order/);
  expect(() => publicKeyFromBytes(Buffer.from(`ee${'ff'.repeat(30)}7f`, 'hex'))).toThrow(/curve/);
});
