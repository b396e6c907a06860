/** The bare cryptography of a request, on one thread. Each gives operations a second. */
import { createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import { Point } from '@noble/ed25519';
import { check } from '../rig/measure.js';
import { membersOf } from '../rig/population.js';

interface Signed {
  privateKey: KeyObject;
  publicKey: KeyObject;
  rawKey: Buffer;
  message: Buffer;
  signature: Buffer;
}

const MESSAGE_BYTES = 128;

function rateOf(ms: number, operation: (signed: Signed) => boolean): number {
  const all = membersOf({ from: 0, count: 256 }).map(({ privateKey, rawKey, index }): Signed => {
    const message = Buffer.alloc(MESSAGE_BYTES, index);
    const signature = sign(null, message, privateKey);
    return { privateKey, publicKey: createPublicKey(privateKey), rawKey, message, signature };
  });
  const started = performance.now();
  let done = 0;
  for (; performance.now() - started < ms; done += all.length)
    check(all.every(operation), 'A baseline failed.');
  return (done * 1000) / (performance.now() - started);
}

const verifies = ({ message, publicKey, signature }: Signed): boolean =>
  verify(null, message, publicKey, signature);
const signs = ({ message, privateKey, signature }: Signed): boolean =>
  sign(null, message, privateKey).equals(signature);

export const oneVerify = (ms: number): number => rateOf(ms, verifies);

/** A question and its answer are each signed and verified. */
export const fourOperations = (ms: number): number =>
  rateOf(ms, (signed) => signs(signed) && verifies(signed) && signs(signed) && verifies(signed));

export const checkVerifySign = (ms: number): number =>
  rateOf(ms, (signed) => !Point.fromBytes(signed.rawKey).isSmallOrder() && verifies(signed) && signs(signed));
