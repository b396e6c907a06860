import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { checkServerIdentity, createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { RegistryError } from '../core/errors.js';
import { REMEDIES } from '../core/remedies.js';

/** Replaces only the check of the name. The chain must still lead to a trusted CA. */
export function alsoAccepting(
  certificateOf: (host: string) => string | undefined,
): typeof checkServerIdentity {
  return (host, certificate) =>
    certificate.fingerprint256 === certificateOf(host) ? undefined : checkServerIdentity(host, certificate);
}

/** Trusts the PEM certificates in `ca` as well as the usual ones. As in curl, a chain may end at any of them. */
export function trusting(
  ca: string | undefined,
  own?: { cert: string; key: string },
): SecureContext | undefined {
  if (ca === undefined) return own && createSecureContext(own);
  try {
    new X509Certificate(ca);
  } catch (cause) {
    throw new RegistryError(
      'invalid_config',
      `The CA file holds no PEM certificate. ${REMEDIES.checkCa.library}.`,
      {},
      { cause },
    );
  }
  // Naming any CA replaces all of Node's, those from this variable too.
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  return createSecureContext({
    ca: [...rootCertificates, ...(extra ? [readFileSync(extra, 'utf8')] : []), ca],
    allowPartialTrustChain: true,
    ...own,
  });
}
