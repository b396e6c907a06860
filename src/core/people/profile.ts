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
import { orgOfPerson } from './names.js';
import type { PeopleSettings } from './requests.js';

/** These say for which program a JWT is and how it was got, and nothing of her. */
const ABOUT_THE_JWT: readonly string[] = [
  'aud',
  'azp',
  'client_id',
  'cid',
  'appid',
  'scope',
  'scp',
  'acr',
  'amr',
];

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
export function profileIn(claims: JsonObject, settings: PeopleSettings): Profile | { whyNot: string } {
  const mismatch = settings.claims && mismatchOf({ claims: settings.claims }, claims);
  if (mismatch) return { whyNot: `The JWT is not one of this organisation's people. ${mismatch}` };
  const name = claimAt(settings.name, claims);
  if (!isPlainName(name) || name !== name.trim())
    return { whyNot: `The JWT has no name in ${quote(settings.name)}. The issuer's scope may lack it.` };
  if (isUnverified(settings.name, claims))
    return { whyNot: `The issuer has not verified ${quote(settings.name)}.` };
  if (orgOfPerson(foldPersonName(name)) !== undefined)
    return { whyNot: `The name in ${quote(settings.name)} has the form of a person's ID.` };
  const issuedAt = issuedAtOf(claims);
  if (issuedAt === undefined) return { whyNot: 'The JWT has no "iat".' };
  const groups = [...new Set(textsOf(claimAt(settings.groups, claims)).filter(isPlainName))].sort();
  if (groups.length > LIMITS.personGroups)
    return { whyNot: `The JWT names over ${LIMITS.personGroups} groups.` };
  return {
    name: foldPersonName(name),
    groups,
    omitsGroups: groups.length === 0 && omitsGroups(claims),
    issuedAt,
  };
}

/** It stays on the issuer's clock. Cut down to ours, an older JWT that is shown later would pass for the newer. */
export function issuedAtOf({ iat }: JsonObject): number | undefined {
  return typeof iat === 'number' ? Math.floor(iat * SECOND) : undefined;
}

/** False for a JWT that lacks her name, or is for another purpose. That it gives no profile then says nothing of her. */
export function describesPerson(claims: JsonObject, settings: PeopleSettings): boolean {
  const purpose = Object.entries(settings.claims ?? {}).filter(([name]) => ABOUT_THE_JWT.includes(name));
  return (
    claimAt(settings.name, claims) !== undefined &&
    !mismatchOf({ claims: Object.fromEntries(purpose) }, claims)
  );
}
