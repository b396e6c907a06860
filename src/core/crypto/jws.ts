/**
 * Compact JWS (RFC 7515) for what nodes sign: one algorithm, a required `typ`, no other header
 * parameters, and duplicate members refused. Any JOSE library reads and writes it.
 */

import { z } from 'zod';
import { utf8 } from '../encoding/bytes.js';
import type { JsonObject } from '../encoding/json.js';
import { canonicalJson, isObject, parseJson } from '../encoding/json.js';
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
  const parts = splitJws(jws);
  const header = Header.safeParse(parts?.header).data;
  if (!parts || !header)
    throw new RegistryError('invalid_signature', 'This is not a compact JWS signed with EdDSA.');
  const { claims, signed, signature } = parts;
  if (header.typ !== typ) {
    throw new RegistryError('invalid_signature', `Expected a JWS of type ${typ}, not ${quote(header.typ)}.`);
  }
  return {
    kid: header.kid,
    unverifiedClaims: claims,
    verify(key: PublicKey): unknown {
      if (verifySignature(key, signed, signature)) return claims;
      throw new RegistryError('invalid_signature', `The signature on the ${typ} does not verify.`);
    },
  };
}

export interface JwsParts {
  header: JsonObject;
  claims: JsonObject;
  /** The text that the signature covers. */
  signed: string;
  signature: Uint8Array;
}

/** Undefined unless `text` is a compact JWS of two objects that every parser reads alike. jose would accept a repeated member. */
export function splitJws(text: string): JwsParts | undefined {
  const [first = '', second = '', third, more] = text.split('.', 4);
  if (third === undefined || more !== undefined) return undefined;
  try {
    const header = parseJson(base64url.decode(first));
    const claims = parseJson(base64url.decode(second));
    if (!isObject(header) || !isObject(claims)) return undefined;
    const signed = text.slice(0, first.length + 1 + second.length);
    return { header, claims, signed, signature: base64url.decode(third) };
  } catch {
    return undefined;
  }
}
