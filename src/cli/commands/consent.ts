import type { Command } from 'commander';
import type { Consent, GivenConsent, RegistryClient } from '../../client/index.js';
import { hasCode, RegistryError } from '../../core/errors.js';
import { createSecretFile } from '../../store/files.js';
import { requireNewFile } from '../audit/new-file.js';
import { receiptOption, withReceipt } from '../audit/receipt.js';
import { confirmationLines } from '../change.js';
import { define, type Globals, listed, run } from '../command.js';
import { connect } from '../connection.js';
import { type DeadlineFlags, deadlineOf, withDeadlineOptions } from '../deadline.js';
import { badInput } from '../exit.js';
import { type ListingFlags, listingOf, withListingFlags } from '../filter-flags.js';
import { causeOf } from '../input.js';
import { fields } from '../layout.js';
import { note, show } from '../output.js';
import { showList } from '../views.js';

interface NewConsentFlags extends Globals, DeadlineFlags {
  capability: string[];
  at?: string;
  out?: string;
}

interface ConsentListFlags extends Globals, ListingFlags {
  person?: string;
  to?: string;
  all?: boolean;
}

export function addCommand(program: Command): void {
  const consent = define(program, 'consent', 'Manage what acts for people', ['consent list']);
  withDeadlineOptions(
    define(consent, 'add <agent>', 'Let an agent act for you, and print its token once; needs `login`', [
      'consent add planner --capability crm:read --for 8h --out planner.consent',
      'consent add planner --capability audit:invoices --at globex.example --out planner.consent',
    ])
      .addOption(listed('--capability <name>', 'the most that it may use for you').makeOptionMandatory())
      .option('--at <org>', 'the one organisation at which it works; your own by default'),
  )
    .option('--out <file>', 'save the token in a new file that only you can read')
    .action(run(add));
  withListingFlags(
    define(consent, 'list', 'List the consents that you may see', [
      'consent list',
      'consent list --person analyst@acme.example --all',
    ]),
  )
    .option('--person <name>', "only this person's")
    .option('--to <agent>', 'only those to this agent, or to app:ID')
    .option('--all', 'also those that have ended')
    .action(run(list));
  define(consent, 'show <id>', 'Show a consent', ['consent show cns_5f2a…@acme.example']).action(
    run(showConsent),
  );
  define(consent, 'revoke <id>', 'End a consent, and the calls under it', [
    'consent revoke cns_5f2a…@acme.example --confirm',
  ])
    .option('--confirm', 'wait until each partner has applied the change, or its lease has run out')
    .addOption(receiptOption())
    .action(run(revoke));
}

async function add(flags: NewConsentFlags, to: string): Promise<void> {
  const { capability: capabilities, at } = flags;
  const out = flags.out === '-' ? undefined : flags.out;
  if (out === '') throw badInput('Name a file for the token.');
  if (out !== undefined) requireNewFile(out, 'token');
  const registry = await connect(flags);
  const given = await registry.consents
    .add({ to, capabilities, at, until: deadlineOf(flags) })
    .catch((error) => adviseLogin(error, registry));
  const summary = `${given.consent_id} lets ${termsOf(given)}.`;
  if (out === undefined) {
    note(summary, 'Give the agent this token. It cannot be shown again.');
    return show(given, [given.token]);
  }
  await save(given, out, registry);
  const { token: _token, ...consent } = given;
  show({ ...consent, token_file: out }, [summary, `Saved its token as ${out}, for the agent's --consent.`]);
}

/** Without a login, a command in a node's folder is the admin, who cannot consent for anyone. */
async function adviseLogin(error: unknown, registry: RegistryClient): Promise<never> {
  if (!hasCode(error, 'unauthorized', 'forbidden')) throw error;
  const caller = await registry.whoami().catch(() => undefined);
  if (!caller || caller.person) throw error;
  throw new RegistryError(
    error.code,
    'Only a person can give a consent. Run `agent-registry login`, with the issuer that has --people, and set no token.',
  );
}

async function save(
  { token, consent_id }: GivenConsent,
  path: string,
  registry: RegistryClient,
): Promise<void> {
  try {
    createSecretFile(path, `${token}\n`);
  } catch (error) {
    const outcome = await registry.consents.revoke(consent_id).then(
      () => 'The consent is revoked again',
      () => `Revoke ${consent_id}, which nobody can use`,
    );
    throw new RegistryError(
      'invalid_data',
      `Cannot save the token as ${path}: ${causeOf(error)}. ${outcome}.`,
    );
  }
}

async function list(flags: ConsentListFlags): Promise<void> {
  const { person, to, all, search } = flags;
  const query = { person, to, status: all ? 'all' : 'open', ...listingOf(flags) } as const;
  const none = `There are no ${(person ?? to ?? search) ? 'such ' : ''}consents${all ? '' : ' in force'}.`;
  await showList('consents', (await connect(flags)).consents.list(query), none, {
    consent: ({ consent_id }) => consent_id,
    person: personOf,
    to: (consent) => consent.to,
    where: placeOf,
    status: ({ status }) => status,
    until: ({ until }) => until,
    capabilities: ({ capabilities }) => capabilities,
  });
}

async function showConsent(flags: Globals, id: string): Promise<void> {
  const consent = await (await connect(flags)).consents.get(id);
  show(
    consent,
    fields({
      Consent: consent.consent_id,
      Person: consent.person_name,
      'Person ID': consent.person,
      To: consent.to,
      At: consent.at,
      Service: consent.service && `${consent.service.name}, at ${consent.service.url}`,
      Capabilities: consent.capabilities,
      Status: consent.status === 'lapsed' ? 'lapsed, until the person signs in again' : consent.status,
      Given: consent.created_at,
      Until: consent.until,
      Ended: consent.ended_at,
    }),
  );
}

async function revoke(flags: Globals & { confirm?: boolean; receipt?: string }, id: string): Promise<void> {
  const { consents } = await connect(flags);
  const consent = await withReceipt(flags.receipt, () => consents.revoke(id, { confirm: flags.confirm }));
  const outcome = consent.status === 'revoked' ? 'is revoked' : 'had already ended';
  show(consent, [
    `${consent.consent_id} ${outcome}. It let ${termsOf(consent)}.`,
    ...confirmationLines(consent),
  ]);
}

function personOf({ person, person_name }: Consent): string {
  return person_name ?? person;
}

function placeOf({ service, at }: Consent): string {
  return service ? `${service.name} at ${at}` : at;
}

function termsOf(consent: Consent): string {
  const { to, capabilities, until } = consent;
  return `${to} act for ${personOf(consent)} with at most ${capabilities.join(', ')}, at ${placeOf(consent)}, until ${until}`;
}
