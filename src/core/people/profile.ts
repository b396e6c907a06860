/** What an issuer's JWT says of a person. None of it enters the log. */
import type { JsonObject } from '../encoding/json.js';
import { quote } from '../errors.js';
import {
  claimAt,
  foldAscii,
  isPlainName,
  isUnverified,
  mismatchOf,
  omitsGroups,
  textsOf,
} from '../issuers/claims.js';
import { LIMITS, SECOND } from '../limits.js';
import type { PeopleSettings } from './requests.js';

export interface Profile {
  name: string;
  groups: string[];
  /** Whether the issuer left her groups out, as there were too many. */
  omitsGroups: boolean;
  /** The JWT's `iat`, in Unix milliseconds. */
  issuedAt: number;
}

/** Issuers do not keep the capitals of a name steady, so names are stored and compared without them. */
export function foldPersonName(name: string): string {
  return foldAscii(name);
}

/** Her profile, or why the JWT gives none. */
export function profileIn(
  claims: JsonObject,
  settings: PeopleSettings,
  now: number,
): Profile | { whyNot: string } {
  const mismatch = settings.claims && mismatchOf({ claims: settings.claims }, claims);
  if (mismatch) return { whyNot: `The JWT is not one of this organisation's people. ${mismatch}` };
  const name = claimAt(settings.name, claims);
  if (!isPlainName(name) || name !== name.trim())
    return { whyNot: `The JWT has no name in ${quote(settings.name)}. The issuer's scope may lack it.` };
  if (isUnverified(settings.name, claims))
    return { whyNot: `The issuer has not verified ${quote(settings.name)}.` };
  if (typeof claims.iat !== 'number') return { whyNot: 'The JWT has no "iat".' };
  const groups = [...new Set(textsOf(claimAt(settings.groups, claims)).filter(isPlainName))].sort();
  if (groups.length > LIMITS.personGroups)
    return { whyNot: `The JWT names over ${LIMITS.personGroups} groups.` };
  return {
    name: foldPersonName(name),
    groups,
    omitsGroups: groups.length === 0 && omitsGroups(claims),
    issuedAt: Math.min(Math.floor(claims.iat * SECOND), now),
  };
}
