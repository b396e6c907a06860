/** A consent's token: a JWT by her node that names the consent. What it allows is always asked of that node. */
import { z } from 'zod';
import { Count, Org } from '../api/fields.js';
import type { PrivateKey } from '../crypto/ed25519.js';
import { readJws, signJws } from '../crypto/jws.js';
import { tried } from '../errors.js';
import { ConsentId, PersonId } from './names.js';

export const CONSENT_TYPE = 'agent-registry-consent+jwt';

const ConsentClaims = z.object({
  iss: Org,
  sub: PersonId,
  /** The organisation at which it works. */
  aud: Org,
  jti: ConsentId,
  /** RFC 8693, section 4.4: an agent's full ID, or app:ID. */
  may_act: z.object({ sub: z.string() }),
  iat: Count,
  exp: Count,
});
export type ConsentClaims = z.output<typeof ConsentClaims>;

export function signConsent(claims: ConsentClaims, key: PrivateKey): string {
  return signJws(CONSENT_TYPE, claims, key);
}

/** Undefined unless it has the form of a consent. Nothing is checked: compare its digest with the consent's terms. */
export function readConsent(token: string): ConsentClaims | undefined {
  return ConsentClaims.safeParse(tried(() => readJws(CONSENT_TYPE, token).unverifiedClaims)).data;
}
