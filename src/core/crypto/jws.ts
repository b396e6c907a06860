/**
 * Compact JWS (RFC 7515) for what nodes sign: one algorithm, a required `typ`, no other header
 * parameters, and duplicate members refused. Any JOSE library reads and writes it.
 */

import { z } from 'zod';
import { utf8 } from '../encoding/bytes.js';
import { canonicalJson, parseJson } from '../encoding/json.js';
import { quote, RegistryError } from '../errors.js';
import { type PrivateKey, type PublicKey, verifySignature } from './ed25519.js';
import { base64url } from './native.js';
import { keyIdOf } from './public-key.js';

const Header = z.strictObject({ alg: z.literal('EdDSA'), typ: z.string(), kid: z.string().max(64) });

export function signJws(typ: string, claims: object, key: PrivateKey): string {
  const encode = (value: object): string => base64url.encode(utf8(canonicalJson(value)));
  const signed = `${encode({ alg: 'EdDSA', kid: keyIdOf(key.publicKey), typ })}.${encode(claims)}`;
  return `${signed}.${base64url.encode(key.sign(signed))}`;
}

export interface UnverifiedJws {
  kid: string;
  /** For choosing a key, and nothing else. */
  unverifiedClaims: unknown;
  /** Returns the claims if `key` signed them. */
  verify(key: PublicKey): unknown;
}

export function readJws(typ: string, jws: string): UnverifiedJws {
  const { header, claims, signature } = split(jws);
  if (header.typ !== typ) {
    throw new RegistryError('invalid_signature', `Expected a JWS of type ${typ}, not ${quote(header.typ)}.`);
  }
  return {
    kid: header.kid,
    unverifiedClaims: claims,
    verify(key: PublicKey): unknown {
      if (verifySignature(key, jws.slice(0, jws.lastIndexOf('.')), signature)) return claims;
      throw new RegistryError('invalid_signature', `The signature on the ${typ} does not verify.`);
    },
  };
}

function split(jws: string): { header: z.infer<typeof Header>; claims: unknown; signature: Uint8Array } {
  const malformed = (cause?: unknown): RegistryError =>
    new RegistryError('invalid_signature', 'This is not a compact JWS signed with EdDSA.', {}, { cause });
  const parts = jws.split('.', 4);
  if (parts.length !== 3) throw malformed();
  try {
    const [header, claims, signature] = parts.map(base64url.decode) as [Uint8Array, Uint8Array, Uint8Array];
    return { header: Header.parse(parseJson(header)), claims: parseJson(claims), signature };
  } catch (cause) {
    throw malformed(cause);
  }
}
