/** What to ask a TPM for. tpm2_certify takes no qualifying data, so the command is also given as bytes. */
import { sha256 } from '@noble/hashes/sha2.js';
import { concatBytes } from '@noble/hashes/utils.js';
import type { SigningContext } from '../agent/signing-input.js';
import { utf8 } from '../encoding/bytes.js';
import { ALG, Cursor } from './structures.js';

const ST_SESSIONS = 0x8002;
const CC_CERTIFY = 0x0148;
const RS_PASSWORD = 0x40000009;
/** The tag and the size. */
const PREAMBLE_BYTES = 6;

export type CertifyContext = Omit<SigningContext, 'action'>;

/** Binding raises the revision, so an attestation is good once, for one agent, at one node. */
export function challengeText({ org, agentId, revision }: CertifyContext): string {
  return ['agent-registry/v1 tpm-certify', org, agentId, revision].join('\n');
}

export function qualifyingData(context: CertifyContext): Uint8Array {
  return sha256(utf8(challengeText(context)));
}

function uint(size: 1 | 2 | 4, value: number): Uint8Array {
  return Uint8Array.from({ length: size }, (_, index) => value >>> (8 * (size - 1 - index)));
}

/** TPM2_Certify (Part 3), for two loaded keys whose passwords are empty. */
export function certifyCommand(keyHandle: number, attestationHandle: number, data: Uint8Array): Uint8Array {
  const session = concatBytes(uint(4, RS_PASSWORD), uint(2, 0), uint(1, 0), uint(2, 0));
  const rest = concatBytes(
    uint(4, CC_CERTIFY),
    uint(4, keyHandle),
    uint(4, attestationHandle),
    uint(4, 2 * session.length),
    session,
    session,
    uint(2, data.length),
    data,
    uint(2, ALG.null), // The attestation key's own scheme
  );
  return concatBytes(uint(2, ST_SESSIONS), uint(4, PREAMBLE_BYTES + rest.length), rest);
}

export function parseCertifyResponse(bytes: Uint8Array): { attest: Uint8Array; signature: Uint8Array } {
  const cursor = new Cursor(bytes, 'response to TPM2_Certify');
  const tag = cursor.uint(2);
  cursor.expect(4, bytes.length, 'is not as long as it says');
  const code = cursor.uint(4);
  if (code !== 0) throw cursor.refusal(`is the error 0x${code.toString(16)}. tpm2_rc_decode explains it`);
  if (tag !== ST_SESSIONS) throw cursor.refusal('answers another command');
  const parameters = cursor.take(cursor.uint(4));
  const attest = new Cursor(parameters, 'response to TPM2_Certify').sized();
  return { attest, signature: parameters.subarray(2 + attest.length) };
}
