/** Whether an issuer's claims are what a rule asks for. */
import { isObject, type JsonObject } from '../encoding/json.js';
import { quote } from '../errors.js';
import { LIMITS } from '../limits.js';
import { revealed } from '../text/printable.js';
import { ANY_ADDRESS_AT, type Rule } from './rules.js';

/** Lists of words in one string (RFC 8693, section 4.2). Entra calls it `scp`. */
const WORD_LISTS: readonly string[] = ['scope', 'scp'];
/** Addresses, domains and language tags. */
const CASELESS: readonly string[] = ['email', 'upn', 'hd', 'locale'];

export const TOO_MANY_GROUPS =
  'The issuer left "groups" out of the JWT, as Entra does for a person in more than 200. ' +
  'Have it send only the groups that are assigned to the application, or match app roles in "roles".';

export function matchesPattern(pattern: string, text: string): boolean {
  return pattern.endsWith('*') ? text.startsWith(pattern.slice(0, -1)) : text === pattern;
}

/** Whether it names a claim that release 2 compared as plain text, and this one does not. */
export function hasStandardForm({ claims }: Rule): boolean {
  return [...WORD_LISTS, ...CASELESS, 'phone_number'].some((name) => Object.hasOwn(claims, name));
}

/** Why `rule` does not match, or null if it does. One that release 2 saved is `literal`, and stays as narrow as it was. */
export function mismatchOf(rule: Pick<Rule, 'claims'>, given: JsonObject, literal = false): string | null {
  for (const [name, wanted] of Object.entries(rule.claims)) {
    const values = textsOf(claimAt(name, given));
    if (values.length === 0)
      return name === 'groups' && omitsGroups(given)
        ? TOO_MANY_GROUPS
        : `The JWT has no text in ${quote(name)}.`;
    if (isUnverified(name, given)) return `The issuer has not verified ${quote(name)}.`;
    if (values.some((value) => matchesPattern(wanted, value))) continue;
    const matchesInForm = matchesStandardForm(name, wanted, values);
    // A verified address in other capitals is the same person's, so even a literal rule means it.
    if (matchesInForm && (!literal || (name === 'email' && isEmailVerified(given)))) continue;
    const shown = values.slice(0, 5).map(show).join(', ') + (values.length > 5 ? ', …' : '');
    const remedy = matchesInForm
      ? ' An earlier release saved these rules. Save them again, and it matches.'
      : '';
    return `${quote(name)} is ${shown}, not ${show(wanted)}.${remedy}`;
  }
  return null;
}

function show(text: string): string {
  return revealed(quote(text));
}

/** Many issuers let a person type any address or number. */
export function isUnverified(
  name: string,
  { email_verified, xms_edov, phone_number_verified }: JsonObject,
): boolean {
  const says =
    name === 'email' ? (email_verified ?? xms_edov) : name === 'phone_number' ? phone_number_verified : null;
  return ['false', '0'].includes(String(says));
}

function isEmailVerified({ email_verified, xms_edov }: JsonObject): boolean {
  return ['true', '1'].includes(String(email_verified ?? xms_edov));
}

function matchesStandardForm(name: string, wanted: string, values: string[]): boolean {
  if (WORD_LISTS.includes(name)) {
    const [needed, held] = [wordsOf(wanted), values.flatMap(wordsOf)];
    return needed.length > 0 && needed.every((word) => held.some((each) => matchesPattern(word, each)));
  }
  if (!CASELESS.includes(name)) return false;
  const pattern = foldAscii(wanted);
  const matches = ANY_ADDRESS_AT.test(pattern) ? isAddressAt : matchesPattern;
  return values.some((value) => matches(pattern, foldAscii(value)));
}

function isAddressAt(pattern: string, address: string): boolean {
  return address.replace(/^[^@\s]+@/, '*@') === pattern;
}

function wordsOf(text: string): string[] {
  return text.split(' ').filter(Boolean);
}

/** `toLowerCase` alone would turn the Kelvin sign into `k`, and so one person's address into another's. */
export function foldAscii(text: string): string {
  return text.replace(/[A-Z]+/g, (capitals) => capitals.toLowerCase());
}

/** It then points to where they can be fetched (OpenID Connect Core, section 5.6.2), or only says that there are some. */
export function omitsGroups(given: JsonObject): boolean {
  return claimAt('_claim_names.groups', given) !== undefined || String(given.hasgroups) === 'true';
}

/** A name may hold dots itself, as `kubernetes.io.namespace` does, so the longest that exists is taken. */
export function claimAt(name: string, within: unknown): unknown {
  if (!isObject(within)) return undefined;
  for (let end = name.length; end > 0; end = name.lastIndexOf('.', end - 1)) {
    const key = name.slice(0, end);
    if (Object.hasOwn(within, key))
      return end === name.length ? within[key] : claimAt(name.slice(end + 1), within[key]);
  }
  return undefined;
}

export function textsOf(claim: unknown): string[] {
  return [claim]
    .flat()
    .filter((value) => typeof value === 'string' || typeof value === 'boolean' || Number.isSafeInteger(value))
    .map(String);
}

export function isPlainName(text: unknown): text is string {
  return (
    typeof text === 'string' && text.length <= LIMITS.nameLength && /^[^\p{Cc}\p{Cf}\p{Cs}]+$/u.test(text)
  );
}
