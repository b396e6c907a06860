import type { Command } from 'commander';
import type { Person } from '../../client/index.js';
import { receiptOption, withReceipt } from '../audit/receipt.js';
import { confirmationLines } from '../change.js';
import { choice, define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { type ConsequenceFlags, sayingFirst, yesOption } from '../consequences.js';
import { fields } from '../layout.js';
import { show } from '../output.js';
import { showList } from '../views.js';

const STATUSES = ['active', 'lapsed', 'suspended', 'erased'] as const;

interface PersonListFlags extends Globals {
  search?: string;
  group?: string;
  status?: (typeof STATUSES)[number];
}

interface PersonChangeFlags extends Globals {
  reason?: string;
  confirm?: boolean;
  receipt?: string;
}

export function addCommand(program: Command): void {
  const person = define(program, 'person', 'Manage the people who have signed in', ['person list']);
  define(person, 'list', 'List the people', ['person list', 'person list --group finance --status active'])
    .option('--search <text>', 'only those with this in their names')
    .option('--group <name>', 'only those in this group')
    .addOption(choice('--status <status>', 'only those with this status', STATUSES))
    .action(run(list));
  define(person, 'show <person>', 'Show a person, by name or ID', [
    'person show analyst@acme.example',
  ]).action(run(showPerson));
  confirmable(
    define(person, 'suspend <person>', "End a person's consents, calls and roles", [
      "person suspend analyst@acme.example --reason 'left the company' --confirm",
    ]),
  ).action(run(suspend));
  withReason(
    define(person, 'unsuspend <person>', 'Let a person sign in again; no consent comes back', [
      'person unsuspend analyst@acme.example',
    ]),
  ).action(run(unsuspend));
  confirmable(
    define(person, 'erase <person>', "Remove a person's name and groups, and end her consents", [
      'person erase analyst@acme.example',
    ]),
  )
    .addOption(yesOption())
    .action(run(erase));
}

function withReason(command: Command): Command {
  return command.option('--reason <text>', 'why, for the audit log, which keeps it for good');
}

function confirmable(command: Command): Command {
  return withReason(command)
    .option('--confirm', 'wait until each partner has applied the change, or its lease has run out')
    .addOption(receiptOption());
}

async function list(flags: PersonListFlags): Promise<void> {
  const { search: q, group, status } = flags;
  const { people } = await connect(flags);
  const none = (q ?? group ?? status) ? 'There are no such people.' : 'Nobody has signed in yet.';
  await showList('people', people.list({ q, group, status }), none, {
    name: ({ name }) => name,
    status: (person) => person.status,
    consents: ({ consents }) => consents,
    'signed in': ({ signed_in_at }) => signed_in_at,
    id: ({ id }) => id,
    groups: ({ groups }) => groups,
  });
}

async function showPerson(flags: Globals, name: string): Promise<void> {
  const person = await (await connect(flags)).people.get(name);
  show(
    person,
    fields({
      Person: person.name,
      ID: person.id,
      Status: person.status,
      Groups: person.omits_groups ? 'none: the issuer left them out, as there are too many' : person.groups,
      'Signed in': person.signed_in_at,
      'Must sign in by': person.until,
      Suspended: person.suspended_at,
      Consents: person.consents,
    }),
  );
}

async function suspend(flags: PersonChangeFlags & ConsequenceFlags, name: string): Promise<void> {
  const { reason, confirm } = flags;
  const { people } = await connect(flags);
  const ending = 'A suspension locks the person out, and ends every consent for good.';
  await sayingFirst([ending], flags, async () => {
    const person = await withReceipt(flags.receipt, () => people.suspend(name, { reason, confirm }));
    show(person, [
      `${labelOf(person)} is suspended, and has no consents or roles.`,
      ...confirmationLines(person),
    ]);
  });
}

async function unsuspend(flags: PersonChangeFlags, name: string): Promise<void> {
  const person = await (await connect(flags)).people.unsuspend(name, { reason: flags.reason });
  show(person, [`${labelOf(person)} is not suspended. Consents that have ended must be given again.`]);
}

async function erase(flags: PersonChangeFlags & ConsequenceFlags, name: string): Promise<void> {
  const { reason, confirm } = flags;
  const { people } = await connect(flags);
  const ending = "An erasure cannot be undone: the person's consents end, and earlier calls lose the name.";
  await sayingFirst([ending], { ...flags, isFinal: true }, async () => {
    const person = await withReceipt(flags.receipt, () => people.erase(name, { reason, confirm }));
    show(person, [
      `The name and groups of ${person.id} are erased, and its consents have ended.`,
      person.suspended_at
        ? 'The suspension stands.'
        : `A new sign-in brings the name back. To prevent that, run \`agent-registry person suspend ${person.id}\`.`,
      ...confirmationLines(person),
    ]);
  });
}

function labelOf({ name, id }: Person): string {
  return name ?? id;
}
