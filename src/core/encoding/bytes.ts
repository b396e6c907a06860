import { hexToBytes } from '@noble/hashes/utils.js';
import { base64nopad } from '@scure/base';
import { sha256Hex } from '../crypto/native.js';
import { type RegistryError, tried } from '../errors.js';
import { errorAt, placeOf } from '../text/place.js';

const encoder = new TextEncoder();

export function utf8(text: string): Uint8Array {
  return encoder.encode(text);
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a.every((byte, index) => byte === b[index]);
}

/** `sha256:<hex>`: the written form of every hash and fingerprint. */
export function digest(data: Uint8Array | string): string {
  return `sha256:${sha256Hex(data)}`;
}

/** Reads base64 or base64url, padded or not. */
export function fromBase64(text: string): Uint8Array | undefined {
  const standard = text
    .replace(/={1,2}$/, '')
    .replaceAll('-', '+')
    .replaceAll('_', '/');
  return tried(() => base64nopad.decode(standard));
}

/** Reads hex, base64 or base64url. At a key's or a signature's length, no text is valid as two of them. */
export function fromHexOrBase64(text: string): Uint8Array | undefined {
  return /^(?:[0-9a-f]{2})+$/i.test(text) ? hexToBytes(text) : fromBase64(text);
}

/** UTF-16 starts with a byte-order mark, or with ASCII and so a NUL (YAML 1.2, section 5.2). All else is UTF-8. */
export function decoderFor([first, second]: Uint8Array): InstanceType<typeof TextDecoder> {
  const isLittle = (first === 0xff && second === 0xfe) || (first && second === 0);
  const isBig = (first === 0xfe && second === 0xff) || (first === 0 && second);
  return new TextDecoder(isLittle ? 'utf-16le' : isBig ? 'utf-16be' : 'utf-8', { fatal: true });
}

/** Decodes a text file as editors save it, with `\n` line ends. A legacy code page is never guessed. */
export function decodeText(bytes: Uint8Array): string {
  const decoder = decoderFor(bytes);
  try {
    return decoder.decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    throw undecodable(decoder.encoding, bytes);
  }
}

/** Names the first bad byte. In a stream, `before` is the part of line `firstLine` that came before `bytes`. */
export function undecodable(encoding: string, bytes: Uint8Array, before = '', firstLine = 1): RegistryError {
  const lenient = new TextDecoder(encoding).decode(bytes);
  // A stream's chunk may start inside a character that is whole.
  const [valid = ''] = (before ? lenient.replace(/^\uFFFD{1,3}/, '') : lenient).split('\uFFFD', 1);
  const text = (before + valid).replace(/\r\n?/g, '\n');
  const cause = `This is not valid ${encoding.toUpperCase()}. Save the file as plain text, in UTF-8`;
  return errorAt(placeOf(text, text.length, firstLine), cause);
}
