/** An agent's private key, in the PKCS#8 PEM that `keygen` writes. It never leaves this browser. */
import { getPublicKey, sign, utils } from '@noble/ed25519';
import { concatBytes, hexToBytes } from '@noble/hashes/utils.js';
import { base64 } from '@scure/base';
import { unwrap } from '../../core/crypto/public-key.js';
import { fromBase64, utf8 } from '../../core/encoding/bytes.js';
import { formatSignature, publicKeyFromBytes } from '../audit/ed25519.js';
import { BOUNDS } from '../limits.js';

/** RFC 8410: the DER that precedes the seed. */
const PKCS8_PREFIX = hexToBytes('302e020100300506032b657004220420');
const PEM = /-----BEGIN PRIVATE KEY-----([^-]*)-----END PRIVATE KEY-----/;

export interface BrowserSigner {
  publicKey: string;
  sign(text: string): string;
}

/** With noble, because WebCrypto is missing from a page that is not served over HTTPS or loopback. */
export function newKeyFile(): { pem: string; publicKey: string } {
  const seed = utils.randomSecretKey();
  const der = base64.encode(concatBytes(PKCS8_PREFIX, seed));
  return {
    pem: `-----BEGIN PRIVATE KEY-----\n${der}\n-----END PRIVATE KEY-----\n`,
    publicKey: publicKeyFromBytes(getPublicKey(seed)),
  };
}

export async function readKeyFile(file: File): Promise<BrowserSigner> {
  const text = file.size <= BOUNDS.keyFileBytes ? await file.text() : '';
  const der = fromBase64(PEM.exec(text)?.[1]?.replace(/\s/g, '') ?? '');
  const seed = der && unwrap(der, PKCS8_PREFIX);
  if (seed?.length !== 32)
    throw new Error(
      `${file.name} is not an Ed25519 private key in PEM. Choose the file that you saved, or make a new key.`,
    );
  return {
    publicKey: publicKeyFromBytes(getPublicKey(seed)),
    sign: (input) => formatSignature(sign(utf8(input), seed)),
  };
}
