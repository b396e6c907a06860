/** The certificates and keys of TLS. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { decodeText } from '../core/encoding/bytes.js';
import { RegistryError, tried } from '../core/errors.js';
import { namingStrays, strayIn } from '../core/text/pasted.js';
import { errorAt, placeOf } from '../core/text/place.js';
import { badInput } from './exit.js';
import { nameOf, readFile } from './input.js';

export interface Tls {
  cert: string;
  key: string;
}

/** What to trust besides the usual CAs: `caFile`, or else the bundle that curl's variables name. */
export async function readTrusted(caFile: string | undefined): Promise<string | undefined> {
  if (caFile !== undefined) return readCertificates(caFile);
  const bundle = process.env.CURL_CA_BUNDLE || process.env.SSL_CERT_FILE;
  // Other programs share these variables, so a stale one must not stop a command.
  return bundle && bundle !== '-' ? readCertificates(bundle).catch(() => undefined) : undefined;
}

/** OpenSSL skips a certificate that it cannot read, which would show only as a failed handshake. */
export function readCertificates(path: string): Promise<string> {
  return readPem(path, (text) => {
    const blocks = [...text.matchAll(/-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g)];
    if (blocks.length === 0) throw badInput('There is no PEM certificate in it.');
    const damaged = blocks.find(([block]) => !tried(() => new X509Certificate(block)));
    if (!damaged) return text;
    const { line } = placeOf(text, damaged.index);
    const stray = strayIn(damaged[0]);
    if (stray) throw errorAt(placeOf(damaged[0], stray.offset, line), stray.cause);
    throw errorAt({ line }, 'The certificate that starts here is damaged or cut short. Copy it again');
  });
}

function readTlsKey(path: string): Promise<string> {
  return readPem(path, (text) => {
    if (tried(() => createPrivateKey(text))) return text;
    if (/BEGIN ENCRYPTED PRIVATE KEY|Proc-Type: 4,ENCRYPTED/.test(text))
      throw new RegistryError(
        'invalid_config',
        'The key is encrypted. Decrypt it with `openssl pkey -in FILE`.',
      );
    throw new RegistryError('invalid_config', 'There is no PEM private key in it, or the key is damaged.');
  });
}

function readPem(path: string, parse: (text: string) => string): Promise<string> {
  return readFile(path, (bytes) => {
    // A sequence whose length takes one or two more bytes. No text begins so.
    if (bytes[0] === 0x30 && (bytes[1] === 0x81 || bytes[1] === 0x82))
      throw badInput(
        'It is DER or PKCS#12, not PEM. Convert it with `openssl x509`, `openssl pkey` or `openssl pkcs12 -nodes`.',
      );
    return namingStrays(decodeText(bytes), (text) => parse(withoutMargins(text)));
  });
}

/** OpenSSL reads no PEM that is indented. */
function withoutMargins(text: string): string {
  return text
    .split('\n')
    .map((line) => line.trim())
    .join('\n');
}

export async function readTls(certPath: string | undefined, keyPath: string | undefined): Promise<Tls> {
  if (certPath === undefined || keyPath === undefined)
    throw badInput('Give --tls-cert and --tls-key together.');
  const [cert, key] = [await readCertificates(certPath), await readTlsKey(keyPath)];
  // OpenSSL would take a key of another type than the certificate's, and then fail each handshake.
  if (new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) return { cert, key };
  throw new RegistryError(
    'invalid_config',
    `The key in ${nameOf(keyPath)} is not that of the first certificate in ${nameOf(certPath)}. The server's own certificate comes first, then its issuers'.`,
  );
}

export function expiryOf({ cert }: Tls): Date {
  return new Date(new X509Certificate(cert).validTo);
}
