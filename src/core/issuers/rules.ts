/** Which role an issuer's claims give. */

import { z } from 'zod';
import { bounded } from '../api/bounds.js';
import { Label, nonEmpty, setOf } from '../api/fields.js';
import { quote } from '../errors.js';
import { LIMITS } from '../limits.js';
import { CURLY_QUOTE, ODD_SPACE, strayCharacterAt } from '../text/pasted.js';

export const TokenRole = z.enum(['admin', 'responder', 'auditor', 'reader', 'guard']);
export type TokenRole = z.infer<typeof TokenRole>;
export const CallerRole = z.enum([...TokenRole.options, 'owner', 'registrar']);
export type CallerRole = z.infer<typeof CallerRole>;

const Wanted = z
  .union([z.string().min(1).max(LIMITS.textLength), z.int(), z.boolean()], {
    error: 'Give text, a whole number, true or false. For one of several values, write a rule for each',
  })
  .transform(String);

export const ANY_ADDRESS_AT = /^\*@[^@*\s]+$/;

/** Some scripts are written with joiners or the ideographic space, which are no mistake between their letters. */
const PART_OF_A_SCRIPT = '(?<=\\P{ASCII})[\\u200C\\u200D\\u3000]\\P{ASCII}';
const STRAY = new RegExp(`(?!${PART_OF_A_SCRIPT})${ODD_SPACE}|\\p{Cc}|^${CURLY_QUOTE}.*${CURLY_QUOTE}$`, 'u');

/** What was pasted along with a name or a value, and would keep it from ever matching. */
export function strayInSetting(text: string): string | undefined {
  const offset = text.search(STRAY);
  if (offset >= 0) return strayCharacterAt(text, offset)?.cause ?? 'Remove the tab or the line break';
  return text === text.trim() ? undefined : 'Remove the outer spaces';
}

export const Setting = Label.superRefine((text, context) => {
  const message = strayInSetting(text);
  if (message) context.addIssue({ code: 'custom', message });
});

function faultIn(name: string, wanted: string): string | undefined {
  const stray = strayInSetting(name) ?? strayInSetting(wanted);
  if (stray) return stray;
  if (name !== 'email')
    return wanted.slice(0, -1).includes('*') ? 'A * may stand only at the end' : undefined;
  if (wanted.startsWith('@')) return `For everyone at that domain, write ${quote(`*${wanted}`)}`;
  if (ANY_ADDRESS_AT.test(wanted) || !wanted.slice(0, -1).includes('*')) return undefined;
  return 'A * may stand only at the end, or before the @ of one whole domain, as in *@acme.example';
}

export const RuleClaims = bounded(z.record(Label, Wanted), { minProperties: 1 })
  // A CI service signs for all its customers, with any audience that they ask for.
  .refine((all) => Object.keys(all).length > 0, 'Name a claim. To mean everyone, write {"sub": "*"}')
  .refine((all) => Object.keys(all).length <= LIMITS.ruleClaims, `Name at most ${LIMITS.ruleClaims} claims`)
  .superRefine((all, context) => {
    for (const [name, wanted] of Object.entries(all)) {
      // The value is not text if it has been refused already.
      const message = typeof wanted === 'string' && faultIn(name, wanted);
      if (message) context.addIssue({ code: 'custom', path: [name], message });
    }
  })
  .describe(
    'Each must match: text, a member of a list, a prefix ending in *, or *@domain for "email". Dots reach into objects.',
  );

const AgentPattern = z
  .string()
  .regex(/^(\*|[a-z0-9][a-z0-9._-]{0,127}\*?)$/, 'Use an agent ID in lower case, or a prefix ending in *');

export const Rule = z.discriminatedUnion(
  'role',
  [
    z.strictObject({ claims: RuleClaims, role: TokenRole }),
    z.strictObject({ claims: RuleClaims, role: z.literal('owner'), owner: Label }),
    z.strictObject({
      claims: RuleClaims,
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
