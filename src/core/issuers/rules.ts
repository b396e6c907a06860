/** Which role an issuer's claims give. */
import { z } from 'zod';
import { Label, nonEmpty, setOf } from '../api/fields.js';
import { isObject, type JsonObject } from '../encoding/json.js';
import { quote } from '../errors.js';
import { LIMITS } from '../limits.js';

export const TokenRole = z.enum(['admin', 'responder', 'auditor', 'reader', 'guard']);
export type TokenRole = z.infer<typeof TokenRole>;
export const CallerRole = z.enum([...TokenRole.options, 'owner', 'registrar']);
export type CallerRole = z.infer<typeof CallerRole>;

const Wanted = z
  .union([z.string().min(1).max(LIMITS.textLength), z.int(), z.boolean()], {
    error: 'Give text, a whole number, true or false. For one of several values, write a rule for each',
  })
  .transform(String)
  .refine((text) => !text.slice(0, -1).includes('*'), 'A * may stand only at the end');

const claims = z
  .record(Label, Wanted)
  // A CI service signs for all its customers, with any audience that they ask for.
  .refine((all) => Object.keys(all).length > 0, 'Name a claim. To mean everyone, write {"sub": "*"}')
  .refine((all) => Object.keys(all).length <= LIMITS.ruleClaims, `Name at most ${LIMITS.ruleClaims} claims`)
  .describe('Each must match: text, a member of a list, or a prefix ending in *. Dots reach into objects.');

const AgentPattern = z
  .string()
  .regex(/^(\*|[a-z0-9][a-z0-9._-]{0,127}\*?)$/, 'Use an agent ID in lower case, or a prefix ending in *');

export const Rule = z.discriminatedUnion(
  'role',
  [
    z.strictObject({ claims, role: TokenRole }),
    z.strictObject({ claims, role: z.literal('owner'), owner: Label }),
    z.strictObject({
      claims,
      role: z.literal('registrar'),
      owner: Label,
      agents: z.union([
        AgentPattern.transform((pattern) => [pattern]),
        nonEmpty(setOf(AgentPattern), 'Name at least one ID or prefix'),
      ]),
    }),
  ],
  { error: `Give a role of ${CallerRole.options.join(', ')}` },
);
export type Rule = z.output<typeof Rule>;

export function matchesPattern(pattern: string, text: string): boolean {
  return pattern.endsWith('*') ? text.startsWith(pattern.slice(0, -1)) : text === pattern;
}

/** Why `rule` does not match, or null if it does. */
export function mismatchOf(rule: Rule, given: JsonObject): string | null {
  for (const [name, wanted] of Object.entries(rule.claims)) {
    // Many issuers let a person type any address.
    if (name === 'email' && String(given.email_verified) === 'false')
      return 'The issuer has not verified "email".';
    const values = textsOf(claimAt(name, given));
    if (values.some((value) => matchesPattern(wanted, value))) continue;
    if (values.length === 0) return `The JWT has no text in ${quote(name)}.`;
    const shown = values.slice(0, 5).map((value) => quote(value));
    return `${quote(name)} is ${shown.join(', ')}${values.length > 5 ? ', …' : ''}, not ${quote(wanted)}.`;
  }
  return null;
}

/** A name may hold dots itself, as `kubernetes.io.namespace` does, so the longest that exists is taken. */
function claimAt(name: string, within: unknown): unknown {
  if (!isObject(within)) return undefined;
  for (let end = name.length; end > 0; end = name.lastIndexOf('.', end - 1)) {
    const key = name.slice(0, end);
    if (Object.hasOwn(within, key))
      return end === name.length ? within[key] : claimAt(name.slice(end + 1), within[key]);
  }
  return undefined;
}

function textsOf(claim: unknown): string[] {
  return [claim]
    .flat()
    .filter((value) => typeof value === 'string' || typeof value === 'boolean' || Number.isSafeInteger(value))
    .map(String);
}
