/** Stands in for `core/crypto/native.ts` in the browser build. */
import { sha256 as noble } from '@noble/hashes/sha2.js';
import { bytesToHex, concatBytes, utf8ToBytes } from '@noble/hashes/utils.js';
import * as scure from '@scure/base';
import type * as original from '../../core/crypto/native.js';

export const sha256: typeof original.sha256 = (data) =>
  noble(typeof data === 'string' ? utf8ToBytes(data) : data);

export const sha256OfParts: typeof original.sha256OfParts = (...parts) => noble(concatBytes(...parts));

export const sha256Hex: typeof original.sha256Hex = (data) => bytesToHex(sha256(data));

export const base64: original.Coder = scure.base64;
export const base64url: original.Coder = scure.base64urlnopad;

export const byteLength: typeof original.byteLength = (text) => utf8ToBytes(text).length;
