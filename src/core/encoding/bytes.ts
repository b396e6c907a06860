import { bytesToHex, hexToBytes } from '@noble/hashes/utils.js';
import { base64nopad } from '@scure/base';
import { sha256Hex } from '../crypto/native.js';
import { RegistryError } from '../errors.js';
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
  try {
    return base64nopad.decode(
      text
        .replace(/={1,2}$/, '')
        .replaceAll('-', '+')
        .replaceAll('_', '/'),
    );
  } catch {
    return undefined;
  }
}

/** Reads hex, base64 or base64url. At a key's or a signature's length, no text is valid as two of them. */
export function fromHexOrBase64(text: string): Uint8Array | undefined {
  return /^(?:[0-9a-f]{2})+$/i.test(text) ? hexToBytes(text) : fromBase64(text);
}

/** Names a file's encoding from its byte-order mark, or from the NULs that ASCII leaves in UTF-16. */
export function encodingOf(start: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  const [first, second] = start;
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return 'utf-16be';
  return 'utf-8';
}

/** Files that are given in place of text, by how they start. */
const NOT_TEXT: [start: string, kind: string][] = [
  ['fffe0000', 'is UTF-32'],
  ['0000feff', 'is UTF-32'],
  ['504b0304', 'is a ZIP archive, or a Word or Excel document'],
  ['1f8b08', 'is compressed with gzip'],
  ['255044462d', 'is a PDF'],
];

export function requireText(start: Uint8Array): void {
  const hex = bytesToHex(start.subarray(0, 8));
  const [, kind] = NOT_TEXT.find(([signature]) => hex.startsWith(signature)) ?? [];
  if (kind) throw new RegistryError('invalid_request', `The file ${kind}. Save it as plain text, in UTF-8.`);
}

/** Decodes a text file as editors save it, with `\n` line ends. A legacy code page is never guessed. */
export function decodeText(bytes: Uint8Array): string {
  requireText(bytes);
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    throw undecodable(new TextDecoder(encoding).decode(bytes), encoding);
  }
}

/** `lenient` is the text from the start of line `firstLine`, with U+FFFD for each bad byte. */
export function undecodable(lenient: string, encoding: string, firstLine = 1): RegistryError {
  const before = (lenient.split('\uFFFD', 1)[0] ?? '').replace(/\r\n?/g, '\n');
  const cause = `This is not valid ${encoding.toUpperCase()}. Save the file as UTF-8`;
  return errorAt(placeOf(before, before.length, firstLine), cause);
}
