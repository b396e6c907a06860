/** An issuer's rules, from a file or from flags. */
import { type Command, Option } from 'commander';
import { z } from 'zod';
import { validate } from '../core/api/fields.js';
import { decodeText } from '../core/encoding/bytes.js';
import { isObject } from '../core/encoding/json.js';
import { quote, RegistryError } from '../core/errors.js';
import { CallerRole, Rule } from '../core/issuers/rules.js';
import { PeopleSettings } from '../core/people/requests.js';
import type { Located } from '../core/text/documents.js';
import { errorAt } from '../core/text/place.js';
import { choice, listed, parsed } from './command.js';
import { badInput } from './exit.js';
import { readFile } from './input.js';

/** An empty `people:` is refused, since a file that was cut short there must not end everyone's consents. */
const IssuerFile = z.strictObject({ people: PeopleSettings, rules: Rule.array().optional() });

export interface RuleFlags {
  rules?: string;
  claim?: Record<string, string>;
  role?: CallerRole;
  owner?: string;
  agent?: string[];
}

export function withRuleOptions(command: Command): Command {
  const ofOneRule = ['claim', 'role', 'owner', 'agent'];
  return command
    .addOption(
      new Option('--rules <file>', 'all the rules, and any "people", in YAML or JSON').conflicts(ofOneRule),
    )
    .addOption(parsed('--claim <name=value>', 'for one rule: what the JWT must say (repeatable)', addClaim))
    .addOption(choice('--role <role>', 'what that rule gives', CallerRole.options))
    .option('--owner <id>', 'whose agents, for an owner or a registrar')
    .addOption(listed('--agent <id>', 'what a registrar may register: an ID, or a prefix ending in *'));
}

export function addClaim(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^\s*([^=]*[^=\s])\s*=(.+)$/s.exec(text) ?? [];
  if (name === undefined || value === undefined) throw badInput('Write name=value.');
  if (Object.hasOwn(earlier, name)) throw badInput(`${quote(name)} is given twice.`);
  return { ...earlier, [name]: value };
}

export function ruleInFlags({ claim: claims, role, owner, agent: agents }: RuleFlags): Rule | undefined {
  if (!claims && !role && owner === undefined && !agents) return undefined;
  if (!claims || !role) throw badInput('A rule needs --claim and --role.');
  if ((role === 'owner' || role === 'registrar') !== (owner !== undefined))
    throw badInput('Give --owner with the roles owner and registrar, and with no other.');
  if ((role === 'registrar') !== Boolean(agents))
    throw badInput('Give --agent with the role registrar, and with no other.');
  return validate(Rule, { claims, role, ...(owner !== undefined && { owner }), ...(agents && { agents }) });
}

/** The file is a list of rules, or has `rules` and `people`. */
export async function readRules(path: string): Promise<Partial<z.output<typeof IssuerFile>>> {
  const { readItems } = await import('../core/text/documents.js');
  return readFile(path, (bytes) => {
    const items = readItems(decodeText(bytes), 'rules');
    const [first, second] = items;
    if (first && !second && isObject(first.value) && 'people' in first.value)
      return checked(IssuerFile, first);
    // A file that was cut short must not lock everyone out.
    if (!first) throw badInput('There is no rule in it.');
    return { rules: items.map((item) => checked(Rule, item)) };
  });
}

function checked<Schema extends z.ZodType>(schema: Schema, { value, lineOf }: Located): z.output<Schema> {
  try {
    return validate(schema, value);
  } catch (error) {
    if (!(error instanceof RegistryError)) throw error;
    throw errorAt({ line: lineOf(String(error.extra.field ?? '').split('.')) }, error.message);
  }
}
