/** The certificates and keys of TLS. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { RegistryError } from '../core/errors.js';
import { strayIn } from '../core/text/pasted.js';
import { errorAt, placeOf } from '../core/text/place.js';
import { badInput } from './exit.js';
import { readPlain } from './input.js';

/** OpenSSL skips a certificate that it cannot read, which would show only as a failed handshake. */
export function readCertificates(path: string): Promise<string> {
  return readPlain(path, (given) => {
    const text = withoutMargins(given);
    const blocks = [...text.matchAll(/-----BEGIN CERTIFICATE-----[^-]*(-----END CERTIFICATE-----)?/g)];
    if (blocks.length === 0) throw badInput('There is no PEM certificate in it.');
    const damaged = blocks.find(([block]) => !parses(() => new X509Certificate(block)));
    if (!damaged) return text;
    const { line } = placeOf(text, damaged.index);
    const stray = strayIn(damaged[0]);
    if (stray) throw errorAt(placeOf(damaged[0], stray.offset, line), stray.cause);
    throw errorAt({ line }, 'The certificate that starts here is damaged or cut short. Copy it again');
  });
}

function readTlsKey(path: string): Promise<string> {
  return readPlain(path, (given) => {
    const text = withoutMargins(given);
    if (parses(() => createPrivateKey(text))) return text;
    throw new RegistryError(
      'invalid_config',
      'There is no PEM private key in it, or the key is encrypted or damaged.',
    );
  });
}

/** OpenSSL reads no PEM that is indented. */
function withoutMargins(text: string): string {
  return text
    .split('\n')
    .map((line) => line.trim())
    .join('\n');
}

function parses(parse: () => unknown): boolean {
  try {
    parse();
    return true;
  } catch {
    return false;
  }
}

export async function readTls(
  cert: string | undefined,
  key: string | undefined,
): Promise<{ cert: string; key: string } | undefined> {
  if (cert === undefined && key === undefined) return undefined;
  if (cert === undefined || key === undefined) throw badInput('Give --tls-cert and --tls-key together.');
  return { cert: await readCertificates(cert), key: await readTlsKey(key) };
}
