/** What the node and those who sign in must agree on about an issuer's JWTs. */
import type { JsonObject } from '../encoding/json.js';

export const ISSUER_ALGORITHMS: readonly string[] = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [256, 384, 512].map((bits) => family + bits)),
  'EdDSA',
  'Ed25519',
];

export function isAddressedTo(
  { audience, audience_claim }: { audience: string; audience_claim?: string | null },
  claims: JsonObject,
): boolean {
  return [claims[audience_claim ?? 'aud']].flat().includes(audience);
}
