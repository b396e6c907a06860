/** An agent's private key, in any form that the command line reads. It never leaves this browser. */
import { getPublicKey, utils } from '@noble/ed25519';
import { concatBytes, hexToBytes } from '@noble/hashes/utils.js';
import { base64 } from '@scure/base';
import { parsePrivateKey } from '../../core/crypto/private-key.js';
import { messageOf } from '../../core/errors.js';
import { formatSignature, publicKeyFromBytes } from '../audit/ed25519.js';
import { BOUNDS } from '../limits.js';

/** RFC 8410: the DER that precedes the seed. */
const PKCS8_PREFIX = hexToBytes('302e020100300506032b657004220420');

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
  if (file.size > BOUNDS.keyFileBytes)
    throw new Error(`${file.name} is too large to be a key. Choose the file that you saved.`);
  const bytes = new Uint8Array(await file.arrayBuffer());
  try {
    const key = parsePrivateKey(bytes);
    return { publicKey: key.publicKey, sign: (input) => formatSignature(key.sign(input)) };
  } catch (error) {
    throw new Error(`${file.name} cannot be used. ${messageOf(error)}`);
  }
}
