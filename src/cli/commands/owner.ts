import type { Command } from 'commander';
import type { Owner, RegistryClient } from '../../client/index.js';
import { OwnerType } from '../../core/api/fields.js';
import { ignoring } from '../../core/errors.js';
import { choice, define, type Globals, listed, run } from '../command.js';
import { connect } from '../connection.js';
import { type ConsequenceFlags, sayingFirst } from '../consequences.js';
import { badInput } from '../exit.js';
import { readPublicKey } from '../key-files.js';
import { collect, counted, fields, someOf } from '../layout.js';
import { show } from '../output.js';
import { showList } from '../views.js';

interface OwnerFlags extends Globals, ConsequenceFlags {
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
          const registry = await connect(flags);
          await sayingFirst(disabled ? await consequencesOfDisabling(registry, id) : [], flags, async () =>
            showOwner(await registry.owners.update(id, { disabled, reason: flags.reason })),
          );
        }),
      );
  }
}

async function consequencesOfDisabling({ many }: RegistryClient, id: string): Promise<string[]> {
  // Disabling is urgent, so it goes ahead even if the node is too busy to list.
  const agents = await collect(many.ofOwner(id)).catch(ignoring('unavailable', 'rate_limited'));
  const running = agents?.filter(({ can_act }) => can_act).map(({ agent_id }) => agent_id);
  const lockOut = `Disabling ${id} locks out its key, its people and its workloads, and stops the delegations that it signed.`;
  if (running?.length === 0) return [lockOut, 'None of its agents is running.'];
  return [
    lockOut,
    running
      ? `It leaves ${counted(running.length, 'agent')} running: ${someOf(running)}.`
      : 'It leaves its agents running.',
    `  To stop them:      agent-registry suspend --all-of-owner ${id} --confirm`,
    `  To hand them over: agent-registry transfer --all-of-owner ${id} NEW_OWNER`,
  ];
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
