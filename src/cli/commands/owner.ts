import type { Command } from 'commander';
import type { Owner } from '../../client/index.js';
import { OwnerType } from '../../core/api/fields.js';
import { choice, define, type Globals, listed, run } from '../command.js';
import { connect } from '../connection.js';
import { badInput } from '../exit.js';
import { readPublicKey } from '../key-files.js';
import { fields } from '../layout.js';
import { show } from '../output.js';
import { showList } from '../views.js';

interface OwnerFlags extends Globals {
  type?: Owner['type'];
  publicKey?: string;
  capability?: string[];
  reason?: string;
}

const KEY_HELP = "the owner's public key, or a file that holds it";
const CEILING_HELP = 'what the owner may grant, such as deploy:*';

export function addCommand(program: Command): void {
  const owner = define(program, 'owner', 'Let teams manage their own agents', ['owner list']);

  define(owner, 'add <id>', 'Add an owner', [
    "owner add platform --type team --public-key id_ed25519.pub --capability 'deploy:*'",
    "owner add finance --capability 'audit:*'",
  ])
    .option('--public-key <key>', `${KEY_HELP}; without one, it acts only through an issuer's rule`)
    .addOption(choice('--type <type>', 'what kind of owner it is', OwnerType.options))
    .addOption(listed('--capability <pattern>', CEILING_HELP))
    .action(run(add));
  define(owner, 'list', 'List the owners', ['owner list']).action(run(list));
  define(owner, 'show <id>', 'Show an owner', ['owner show platform']).action(
    run(async (flags: Globals, id: string) => showOwner(await (await connect(flags)).owners.get(id))),
  );
  define(owner, 'update <id>', "Replace an owner's key or its whole ceiling", [
    'owner update platform --capability deploy:staging,monitor:health',
  ])
    .option('--public-key <key>', KEY_HELP)
    .addOption(listed('--capability <pattern>', CEILING_HELP))
    .option('--reason <text>', 'why, for the audit log')
    .action(run(update));

  for (const [name, summary, disabled] of [
    ['disable', "Stop accepting an owner's signature", true],
    ['enable', "Accept an owner's signature again", false],
  ] as const) {
    define(owner, `${name} <id>`, summary, [`owner ${name} platform`])
      .option('--reason <text>', 'why, for the audit log')
      .action(
        run(async (flags: OwnerFlags, id: string) => {
          showOwner(await (await connect(flags)).owners.update(id, { disabled, reason: flags.reason }));
        }),
      );
  }
}

function showOwner(owner: Owner): void {
  show(
    owner,
    fields({
      Owner: `${owner.id} (${owner.type})`,
      Disabled: owner.disabled,
      'May grant': owner.capabilities,
      'Public key': owner.public_key ?? "none: it acts only through an issuer's rule",
      Fingerprint: owner.key_fingerprint,
    }),
  );
}

async function add(flags: OwnerFlags, id: string): Promise<void> {
  const public_key = flags.publicKey === undefined ? undefined : await readPublicKey(flags.publicKey);
  const { owners } = await connect(flags);
  showOwner(await owners.add({ id, type: flags.type, public_key, capabilities: flags.capability ?? [] }));
}

async function list(flags: Globals): Promise<void> {
  const registry = await connect(flags);
  await showList('owners', registry.owners.list(), 'There are no owners.', {
    owner: ({ id }) => id,
    type: ({ type }) => type,
    disabled: ({ disabled }) => disabled,
    'may grant': ({ capabilities }) => capabilities,
  });
}

async function update(flags: OwnerFlags, id: string): Promise<void> {
  const { publicKey, capability: capabilities, reason } = flags;
  if (publicKey === undefined && !capabilities) throw badInput('Give --public-key or --capability.');
  const public_key = publicKey === undefined ? undefined : await readPublicKey(publicKey);
  showOwner(await (await connect(flags)).owners.update(id, { public_key, capabilities, reason }));
}
