/** Node's SHA-256 and base64, which are several times quicker than JavaScript's. The browser build has a stand-in. */
import { hash } from 'node:crypto';

export function sha256(data: Uint8Array | string): Uint8Array {
  // A buffer would be allocated outside the heap, which costs more than hashing a short text does.
  const [digest, bytes] = [hash('sha256', data, 'binary'), new Uint8Array(32)];
  for (let at = 0; at < bytes.length; at++) bytes[at] = digest.charCodeAt(at);
  return bytes;
}

/** Node joins small parts in a shared pool, and so allocates nothing for them. */
export function sha256OfParts(...parts: Uint8Array[]): Uint8Array {
  return sha256(Buffer.concat(parts));
}

export function sha256Hex(data: Uint8Array | string): string {
  return hash('sha256', data, 'hex');
}

export interface Coder {
  encode(bytes: Uint8Array): string;
  /** Throws unless `text` is exactly what `encode` would write. */
  decode(text: string): Uint8Array;
}

function coder(encoding: 'base64' | 'base64url'): Coder {
  return {
    encode: (bytes) => Buffer.from(bytes).toString(encoding),
    decode(text: string): Uint8Array {
      const bytes = Buffer.from(text, encoding);
      // Node skips what it cannot read.
      if (bytes.toString(encoding) !== text) throw new SyntaxError(`The text is not ${encoding}.`);
      return bytes;
    },
  };
}

export const base64 = coder('base64');
/** Without padding. */
export const base64url = coder('base64url');

/** In UTF-8. */
export function byteLength(text: string): number {
  return Buffer.byteLength(text);
}
