/** Reads the structures of TPM 2.0 Part 2 that a binding needs. Each must fill its bytes exactly. */
import { concatBytes } from '@noble/hashes/utils.js';
import { digest } from '../encoding/bytes.js';
import { RegistryError } from '../errors.js';

export const ALG = { sha256: 0x000b, null: 0x0010, ecdsa: 0x0018, ecc: 0x0023 } as const;
const NIST_P256 = 0x0003;
const TPM_GENERATED = 0xff544347;
const ST_ATTEST_CERTIFY = 0x8017;
const SCALAR_BYTES = 32;
/** TPMS_CLOCK_INFO, then firmwareVersion. */
const CLOCK_AND_FIRMWARE_BYTES = 17 + 8;

/** The bits of TPMA_OBJECT. */
export const ATTRIBUTES = {
  fixedTPM: 1 << 1,
  fixedParent: 1 << 4,
  sensitiveDataOrigin: 1 << 5,
  restricted: 1 << 16,
  decrypt: 1 << 17,
  sign: 1 << 18,
} as const;

export class Cursor {
  #at = 0;

  constructor(
    private readonly bytes: Uint8Array,
    private readonly structure: string,
  ) {}

  take(count: number): Uint8Array {
    if (count > this.bytes.length - this.#at) throw this.refusal('ends too soon');
    this.#at += count;
    return this.bytes.subarray(this.#at - count, this.#at);
  }

  uint(size: 2 | 4): number {
    return this.take(size).reduce((value, byte) => value * 256 + byte, 0);
  }

  /** A TPM2B. */
  sized(): Uint8Array {
    return this.take(this.uint(2));
  }

  expect(size: 2 | 4, wanted: number, otherwise: string): void {
    if (this.uint(size) !== wanted) throw this.refusal(otherwise);
  }

  /** A TPM may leave out leading zeros. */
  scalar(): Uint8Array {
    const value = this.sized();
    if (value.length > SCALAR_BYTES) throw this.refusal('holds a number too large for P-256');
    return concatBytes(new Uint8Array(SCALAR_BYTES - value.length), value);
  }

  end(): void {
    if (this.#at !== this.bytes.length) throw this.refusal('has trailing bytes');
  }

  refusal(cause: string): RegistryError {
    return new RegistryError('invalid_request', `The ${this.structure} ${cause}.`);
  }
}

export interface PublicArea {
  /** The TPMT_PUBLIC, whose hash is the key's name. */
  bytes: Uint8Array;
  attributes: number;
  /** Uncompressed, as in SEC 1. */
  point: Uint8Array;
}

/** Reads the TPMT_PUBLIC of a P-256 signing key, bare or in the TPM2B_PUBLIC that tpm2-tools writes. */
export function parsePublicArea(given: Uint8Array): PublicArea {
  const first = new Cursor(given, 'TPMT_PUBLIC').uint(2);
  const bytes = first !== ALG.ecc && first === given.length - 2 ? given.subarray(2) : given;
  const cursor = new Cursor(bytes, 'TPMT_PUBLIC');
  cursor.expect(2, ALG.ecc, 'is not an ECC key. Make one on NIST P-256');
  cursor.expect(2, ALG.sha256, 'needs SHA-256 as its name algorithm');
  const attributes = cursor.uint(4);
  cursor.sized(); // authPolicy
  cursor.expect(2, ALG.null, 'is a storage key, not a signing key');
  const scheme = cursor.uint(2);
  if (scheme !== ALG.null && (scheme !== ALG.ecdsa || cursor.uint(2) !== ALG.sha256))
    throw cursor.refusal('needs ECDSA with SHA-256 as its scheme, or none');
  cursor.expect(2, NIST_P256, 'is not on NIST P-256');
  cursor.expect(2, ALG.null, 'names a key derivation function, which a signing key does not');
  const point = concatBytes(Uint8Array.of(4), cursor.scalar(), cursor.scalar());
  cursor.end();
  return { bytes, attributes, point };
}

export function fingerprintOfArea({ point }: PublicArea): string {
  return digest(point);
}

/** Reads the TPMS_ATTEST of a TPM2_Certify. */
export function parseCertification(bytes: Uint8Array): { extraData: Uint8Array; name: Uint8Array } {
  const cursor = new Cursor(bytes, 'TPMS_ATTEST');
  // A restricted key signs outside data too, but never data that starts with this value.
  cursor.expect(4, TPM_GENERATED, 'lacks the magic value of data that a TPM generated');
  cursor.expect(2, ST_ATTEST_CERTIFY, 'is not from TPM2_Certify');
  cursor.sized(); // qualifiedSigner
  const extraData = cursor.sized();
  cursor.take(CLOCK_AND_FIRMWARE_BYTES);
  const name = cursor.sized();
  cursor.sized(); // qualifiedName
  cursor.end();
  return { extraData, name };
}

/** Reads a TPMT_SIGNATURE, and returns r and s side by side. */
export function parseSignature(bytes: Uint8Array): Uint8Array {
  const cursor = new Cursor(bytes, 'TPMT_SIGNATURE');
  cursor.expect(2, ALG.ecdsa, 'is not ECDSA');
  cursor.expect(2, ALG.sha256, 'is not over SHA-256');
  const signature = concatBytes(cursor.scalar(), cursor.scalar());
  cursor.end();
  return signature;
}
