/** Checks what a TPM says about a key, and what that key signs. Values arrive as base64 or hex. */
import { p256 } from '@noble/curves/nist.js';
import { sha256 } from '@noble/hashes/sha2.js';
import { bytesToHex, concatBytes, hexToBytes } from '@noble/hashes/utils.js';
import { fromHexOrBase64, sameBytes, utf8 } from '../encoding/bytes.js';
import { RegistryError } from '../errors.js';
import { type CertifyContext, qualifyingData } from './certify.js';
import {
  ALG,
  ATTRIBUTES,
  fingerprintOfArea,
  type PublicArea,
  parseCertification,
  parsePublicArea,
  parseSignature,
} from './structures.js';

type Attributes = Record<keyof typeof ATTRIBUTES, boolean>;

/** Made inside the TPM, unable to leave it, and only for signing. */
const RESIDENT = {
  fixedTPM: true,
  fixedParent: true,
  sensitiveDataOrigin: true,
  sign: true,
  decrypt: false,
} as const;
const DER_SEQUENCE = 0x30;
const PREFIX = 'p256:';

export interface Attestation {
  public_area: string;
  attest: string;
  attest_signature: string;
}

/** An unrestricted key would sign a forged TPMS_ATTEST as readily as a real one. */
export function readAttestationKey(publicArea: string): PublicArea {
  return readKey('An attestation key', publicArea, { ...RESIDENT, restricted: true });
}

/** Returns the key that `attestationKey` certified for this challenge, or throws. */
export function verifyAttestation(
  given: Attestation,
  attestationKey: string,
  context: CertifyContext,
): { public_key: string; key_fingerprint: string } {
  const attest = decode('attest', given.attest);
  if (!verifies(readAttestationKey(attestationKey).point, attest, given.attest_signature))
    throw unproved('"attest_signature" is not that attestation key\'s signature over "attest"');
  const { extraData, name } = parseCertification(attest);
  if (!sameBytes(extraData, qualifyingData(context)))
    throw unproved('The attestation is for another node, agent or revision. Certify a new challenge');
  // Not restricted, so that the attestation key, which a whole machine shares, cannot stand in for it.
  const key = readKey('A bound key', given.public_area, { ...RESIDENT, restricted: false });
  if (!sameBytes(name, concatBytes(Uint8Array.of(0, ALG.sha256), sha256(key.bytes))))
    throw unproved('The attestation certifies another key than "public_area"');
  return { public_key: PREFIX + bytesToHex(key.point), key_fingerprint: fingerprintOfArea(key) };
}

export function verifyHardwareSignature(publicKey: string, input: string, signature: string): boolean {
  return verifies(hexToBytes(publicKey.slice(PREFIX.length)), utf8(input), signature);
}

function readKey(role: string, text: string, wanted: Attributes): PublicArea {
  const area = parsePublicArea(decode('public_area', text));
  const wrong = (Object.keys(wanted) as (keyof Attributes)[])
    .filter((name) => ((area.attributes & ATTRIBUTES[name]) !== 0) !== wanted[name])
    .map((name) => `${name} ${wanted[name] ? 'set' : 'clear'}`);
  if (wrong.length > 0)
    throw new RegistryError('invalid_key', `${role} needs ${wrong.join(', ')}. Make another in the TPM.`);
  if (!p256.utils.isValidPublicKey(area.point, false))
    throw new RegistryError('invalid_key', `${role} must be a point on P-256, and this is not.`);
  return area;
}

/** tpm2_sign writes a TPMT_SIGNATURE, or DER with `-f plain`. */
function verifies(point: Uint8Array, message: Uint8Array, text: string): boolean {
  const bytes = fromHexOrBase64(text);
  if (!bytes) return false;
  try {
    // A TPM does not normalise s. No rule depends on a signature being the only one.
    return bytes[0] === DER_SEQUENCE
      ? p256.verify(bytes, message, point, { prehash: true, lowS: false, format: 'der' })
      : p256.verify(parseSignature(bytes), message, point, { prehash: true, lowS: false });
  } catch {
    return false;
  }
}

function decode(field: string, text: string): Uint8Array {
  const bytes = fromHexOrBase64(text);
  if (bytes) return bytes;
  throw new RegistryError('invalid_request', `"${field}": Use base64 or hex.`, { field });
}

function unproved(cause: string): RegistryError {
  return new RegistryError('invalid_signature', `${cause}.`);
}
