import { isDeepStrictEqual } from 'node:util';
import { type Command, Option } from 'commander';
import type { Issuer } from '../../client/index.js';
import { validate } from '../../core/api/fields.js';
import { KeySet } from '../../core/issuers/requests.js';
import { Rule } from '../../core/issuers/rules.js';
import { choice, define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { type ConsequenceFlags, sayingFirst, yesOption } from '../consequences.js';
import { badInput, EXIT } from '../exit.js';
import { readJson, readToken } from '../input.js';
import {
  changesPeople,
  describePeople,
  noPeopleOption,
  type PeopleFlags,
  peopleOf,
  withPeopleOptions,
} from '../issuer-people.js';
import { type RuleFlags, readRules, ruleInFlags, withRuleOptions } from '../issuer-rules.js';
import { fields, table } from '../layout.js';
import { note, show } from '../output.js';
import { showList } from '../views.js';

const CLEARABLE = ['audience-claim', 'client-id', 'client-secret-file', 'scope', 'jwks-url', 'jwks'] as const;

interface IssuerFlags extends Globals, RuleFlags, PeopleFlags {
  audience?: string;
  audienceClaim?: string;
  clientId?: string;
  clientSecretFile?: string;
  scope?: string;
  jwksUrl?: string;
  jwks?: string;
  clear?: (typeof CLEARABLE)[number][];
  check?: boolean;
  reason?: string;
}

const AUDIENCE_HELP = 'what its JWTs for this node have in "aud"';

export function addCommand(program: Command): void {
  const issuer = define(program, 'issuer', 'Let people and workloads in with the JWTs of an issuer', [
    'issuer list',
  ]);
  withSettings(
    define(issuer, 'add <id> <issuer-url>', 'Trust an OpenID Connect issuer', [
      'issuer add staff https://login.acme.example --audience registry --client-id registry --rules rules.yaml',
      'issuer add staff https://login.acme.example --audience registry --client-id registry --people',
      "issuer add ci https://ci.acme.example --audience acme.example --claim project_id=42 --role registrar --owner platform --agent 'ci-*'",
    ])
      .requiredOption('--audience <text>', AUDIENCE_HELP)
      .option('--check', 'refuse unless the node can read the issuer now'),
  ).action(run(add));
  define(issuer, 'list', 'List the issuers', ['issuer list']).action(run(list));
  define(issuer, 'show <id>', 'Show an issuer and its rules', ['issuer show staff']).action(
    run(async (flags: Globals, id: string) => showIssuer(await (await connect(flags)).issuers.get(id))),
  );
  withSettings(
    define(issuer, 'update <id>', 'Change an issuer. --rules replaces all its rules; --claim adds one last', [
      'issuer update staff --rules rules.yaml',
      'issuer update staff --claim groups=on-call --role responder',
      'issuer update staff --people --recheck 12h',
      'issuer update cluster --jwks keys.json',
    ]).option('--audience <text>', AUDIENCE_HELP),
  )
    .addOption(noPeopleOption())
    .addOption(choice('--clear <settings...>', 'remove these settings', CLEARABLE))
    .action(run(update));
  define(issuer, 'remove <id>', 'Stop trusting an issuer, at once', ['issuer remove staff'])
    .addOption(yesOption())
    .action(run(remove));
  define(
    issuer,
    'test [file]',
    'Show which rule a JWT matches, or why none does; standard input by default',
    ['issuer test token.jwt', 'issuer test < /var/run/secrets/agent-registry/token'],
  ).action(run(test));
}

function withSettings(command: Command): Command {
  return withPeopleOptions(withRuleOptions(command))
    .option('--audience-claim <name>', 'the claim that holds the audience, if not "aud"')
    .option('--client-id <id>', 'the client with which people sign in')
    .option('--client-secret-file <name>', "that client's secret, as a file in the node's --secrets")
    .option('--scope <words>', 'what they ask for; "openid profile email" by default')
    .option('--jwks-url <url>', 'where its keys are, in place of discovery')
    .addOption(new Option('--jwks <file>', 'its keys, if the node cannot reach it').conflicts('jwksUrl'))
    .option('--reason <text>', 'why, for the audit log');
}

async function settingsOf(flags: IssuerFlags) {
  const { audienceClaim, clientId, clientSecretFile, scope, jwksUrl, jwks } = flags;
  const { rules, people } = flags.rules === undefined ? {} : await readRules(flags.rules);
  return {
    audience_claim: audienceClaim,
    client_id: clientId,
    client_secret_file: clientSecretFile,
    scope,
    jwks_url: jwksUrl,
    jwks: jwks === undefined ? undefined : await readJson(jwks, (value) => validate(KeySet, value)),
    rules,
    people,
  };
}

async function add(flags: IssuerFlags & { audience: string }, id: string, url: string): Promise<void> {
  const { audience, check, reason } = flags;
  const settings = await settingsOf(flags);
  const rule = ruleInFlags(flags);
  const people = peopleOf(flags, settings.people);
  // A person needs no role, so an issuer of people needs no rule.
  const rules = rule ? [rule] : (settings.rules ?? (people && []));
  if (!rules) throw badInput('Give --rules FILE, one rule with --claim and --role, or --people.');
  showIssuer(
    await (await connect(flags)).issuers.add({
      ...settings,
      id,
      url,
      audience,
      rules,
      people,
      check,
      reason,
    }),
  );
}

async function update(flags: IssuerFlags, id: string): Promise<void> {
  const changes = { ...(await settingsOf(flags)), audience: flags.audience };
  const rule = ruleInFlags(flags);
  for (const name of flags.clear ?? []) {
    const field = name.replaceAll('-', '_') as keyof typeof changes;
    if (changes[field]) throw badInput(`Give --${name} or --clear ${name}, not both.`);
    Object.assign(changes, { [field]: null });
  }
  if (!rule && !changesPeople(flags) && Object.values(changes).every((value) => value === undefined))
    throw badInput('Name something to change, such as --rules FILE.');
  const { issuers } = await connect(flags);
  const read = rule || changesPeople(flags) ? await issuers.get(id) : undefined;
  const people = changesPeople(flags) ? peopleOf(flags, changes.people ?? read?.people) : changes.people;
  if (rule && read) {
    const { rules } = read;
    const isThere = rules.some((each) => isDeepStrictEqual(each, rule));
    changes.rules = validate(Rule.array(), isThere ? rules : [...rules, rule]);
  }
  showIssuer(
    await issuers.update(id, { ...changes, people, reason: flags.reason, revision: read?.revision }),
  );
}

function showIssuer(issuer: Issuer): void {
  const rules = issuer.rules.map((rule, index) => ({ ...rule, number: index + 1 }));
  show(issuer, [
    ...fields({
      Issuer: issuer.id,
      URL: issuer.url,
      Audience: issuer.audience,
      'Audience claim': issuer.audience_claim ?? undefined,
      'Client ID': issuer.client_id,
      'Client secret in': issuer.client_secret_file ?? undefined,
      Scope: issuer.scope,
      Keys: issuer.jwks ? `${issuer.jwks.keys.length} given` : (issuer.jwks_url ?? 'by discovery'),
      People: describePeople(issuer),
      Problem: issuer.problem,
      Removed: issuer.removed_at,
    }),
    '',
    ...table(rules, `It has no rules, so it ${issuer.people ? 'gives nobody a role' : 'lets nobody in'}.`, {
      rule: ({ number }) => number,
      role: ({ role }) => role,
      owner: ({ owner }) => owner,
      agents: ({ agents }) => agents,
      claims: ({ claims }) => Object.entries(claims).map(([name, value]) => `${name}=${value}`),
    }),
  ]);
}

async function list(flags: Globals): Promise<void> {
  const registry = await connect(flags);
  await showList('issuers', registry.issuers.list(), 'There are no issuers.', {
    issuer: ({ id }) => id,
    url: ({ url }) => url,
    audience: ({ audience }) => audience,
    'sign-in': ({ client_id }) => client_id !== null,
    people: ({ people }) => Boolean(people),
    rules: ({ rules }) => rules.length,
    problem: ({ problem }) => problem,
  });
}

async function remove(flags: Globals & ConsequenceFlags, id: string): Promise<void> {
  const { issuers } = await connect(flags);
  const lockOut = `Removing ${id} locks out every person and workload that signs in through it, and stops its people's consents.`;
  await sayingFirst([lockOut], { ...flags, isFinal: true }, async () => {
    const removed = await issuers.remove(id);
    show(removed, [`The issuer ${removed.id} is removed. Its JWTs no longer work.`]);
  });
}

async function test(flags: Globals, file = '-'): Promise<void> {
  // If the JWT itself is given as the path, the error of a missing file would print it.
  if (/eyJ[\w-]{8,}\./.test(file))
    throw badInput('Give the JWT in a file or on standard input: other users can see arguments.');
  if (file === '-' && process.stdin.isTTY) note('Paste the JWT, and then press Enter and Ctrl-D.');
  const jwt = await readToken(file);
  const verdict = await (await connect(flags)).issuers.test(jwt);
  const { accepted, rule, role, problem, person } = verdict;
  const outcome = role ? `rule ${rule} gives the role ${role}` : 'a person, with no role';
  const rules = table(verdict.rules, '', {
    rule: ({ rule }) => rule,
    role: ({ role }) => role,
    result: ({ mismatch }) => mismatch ?? 'matches',
  });
  show(verdict, [
    accepted ? `Accepted: ${outcome}.` : `Refused: ${problem}`,
    ...fields({
      Issuer: verdict.issuer,
      Subject: verdict.subject,
      Name: verdict.name,
      Person: person?.name,
      Groups: person?.groups,
      'No person': verdict.why_no_person,
    }),
    ...(verdict.rules.length > 0 ? ['', ...rules] : []),
  ]);
  if (!accepted) process.exitCode = EXIT.checkFailed;
}
