/** Whether an issuer's subjects are people. */
import { type Command, Option } from 'commander';
import type { Issuer } from '../client/index.js';
import type { BodyInput } from '../core/api/operations.js';
import { parseDuration } from '../core/time/format.js';
import { parsed } from './command.js';
import { badInput } from './exit.js';
import { addClaim } from './issuer-rules.js';

type AskedPeople = NonNullable<BodyInput<'addIssuer'>['people']>;

export interface PeopleFlags {
  people?: boolean;
  nameClaim?: string;
  groupsClaim?: string;
  peopleClaim?: Record<string, string>;
  recheck?: string;
}

export function withPeopleOptions(command: Command): Command {
  return command
    .option('--people', 'whoever signs in there is a person, for whom apps and agents can act')
    .option('--name-claim <name>', 'the claim that names a person; "email" at first')
    .option('--groups-claim <name>', 'the claim that lists her groups; "groups" at first')
    .addOption(parsed('--people-claim <name=value>', "what a person's JWT must say (repeatable)", addClaim))
    .addOption(parsed('--recheck <duration>', 'how long a sign-in holds; 24h at first', checkedDuration));
}

export function noPeopleOption(): Option {
  return new Option('--no-people', 'its subjects are not people');
}

function checkedDuration(text: string): string {
  parseDuration(text);
  return text;
}

export function changesPeople({
  people,
  nameClaim,
  groupsClaim,
  peopleClaim,
  recheck,
}: PeopleFlags): boolean {
  return [people, nameClaim, groupsClaim, peopleClaim, recheck].some((value) => value !== undefined);
}

/** `base` is what the file or the issuer says. Flags change only what they name. Undefined leaves it as it is. */
export function peopleOf(
  flags: PeopleFlags,
  base: AskedPeople | null | undefined,
): AskedPeople | null | undefined {
  if (!changesPeople(flags)) return base;
  const { people, nameClaim: name, groupsClaim: groups, peopleClaim: claims, recheck } = flags;
  const given = Object.entries({ name, groups, claims, recheck }).filter(([, value]) => value !== undefined);
  if (people === false && given.length === 0) return null;
  if (people === false || (!people && !base))
    throw badInput('--name-claim, --groups-claim, --people-claim and --recheck need --people.');
  return { ...base, ...Object.fromEntries(given) };
}

export function describePeople({ people }: Issuer): string | undefined {
  if (!people) return undefined;
  const { name, groups, recheck, claims = {} } = people;
  const time = recheck % 3600 === 0 ? `${recheck / 3600}h` : `${recheck}s`;
  const only = Object.entries(claims).map(([claim, value]) => `, only with ${claim}=${value}`);
  return `named by "${name}", with groups in "${groups}", for ${time} after a sign-in${only.join('')}`;
}
