import { mkdirSync } from 'node:fs';
import type { Command } from 'commander';
import type { LogReport } from '../../audit/replay.js';
import type { Progress } from '../../audit/transfer.js';
import { fingerprintOf } from '../../core/public-key.js';
import { define, type Globals, run } from '../command.js';
import { folderOf } from '../connection.js';
import { badInput } from '../exit.js';
import { fields } from '../layout.js';
import { progress, show } from '../output.js';

export function addStorageCommands(program: Command): void {
  define(program, 'init', "Create a new node's keys and admin token, for replicas to share", [
    'init --data ./keys',
  ]).action(run(init));
  define(program, 'migrate', 'Move a stopped SQLite node to MongoDB', [
    "migrate --to 'mongodb://db.internal/acme?replicaSet=rs'",
  ])
    .option('--to <uri>', 'an empty database; AGENT_REGISTRY_MONGODB by default')
    .action(run(migrate));
  define(program, 'backup <folder>', 'Copy the log, the state and the keys, while the node serves', [
    'backup /backups/today',
  ])
    .option('--no-keys', 'leave out the private keys and the admin token')
    .action(run(backup));
  define(program, 'restore <folder>', 'Restore a backup into a new --data, or an empty --mongodb', [
    'restore /backups/today --data ./restored',
  ]).action(run(restore));
}

async function init(flags: Globals): Promise<void> {
  const folder = await folderOf(flags);
  if (folder.holdsNode) throw badInput(`${folder.path} already belongs to a node.`);
  const fingerprint = fingerprintOf(folder.keys.firstKeys().root.publicKey);
  if (process.env.AGENT_REGISTRY_ADMIN_TOKEN === undefined) folder.ensureAdminToken();
  show({ data: folder.path, fingerprint }, [
    `The keys are in ${folder.path}.`,
    ...fields({ Fingerprint: fingerprint }),
  ]);
}

async function migrate(flags: Globals & { to?: string }): Promise<void> {
  const uri = flags.to ?? flags.mongodb;
  if (uri === undefined) throw badInput('Name the database with --to, or in AGENT_REGISTRY_MONGODB.');
  const folder = await folderOf(flags);
  showReport(await folder.migrate(uri, stepProgress()), [
    'The node is in MongoDB, and verifies. Serve it with --mongodb and the same --data.',
    'The SQLite copy will not serve again; delete it when you are satisfied.',
  ]);
}

async function backup(flags: Globals & { keys: boolean }, path: string): Promise<void> {
  const [folder, { backUp }] = await Promise.all([folderOf(flags), import('../../backup.js')]);
  const store = await folder.open('read', flags.mongodb);
  const manifest = await backUp(store, folder, path, { keys: flags.keys, now: Date.now() }).finally(() =>
    store.close(),
  );
  const secrecy = flags.keys
    ? 'It holds private keys: guard it as you do the node.'
    : 'It holds no keys: back those up too.';
  show(manifest, [`${manifest.entries} entries of ${manifest.org} are in ${path}. ${secrecy}`]);
}

async function restore(flags: Globals, path: string): Promise<void> {
  const [folder, { restore }] = await Promise.all([folderOf(flags), import('../../backup.js')]);
  const report = await restore(path, folder, () => folder.open('fill', flags.mongodb), stepProgress());
  if (flags.mongodb !== undefined) {
    // A backup without keys has not created the folder.
    mkdirSync(folder.path, { recursive: true, mode: 0o700 });
    folder.markShared();
  }
  showReport(report, [
    'The backup is restored, and verifies. Whatever happened after it is undone, revocations too: repeat those.',
    'Partners that saw a longer log will quarantine this node until their operators readmit it.',
  ]);
}

function stepProgress(): Progress {
  const steps = { copied: progress('Entries copied'), checked: progress('Entries checked') };
  return (step, entries) => steps[step](entries);
}

function showReport(report: LogReport, lines: string[]): void {
  show(report, [
    ...lines,
    ...fields({ Organisation: report.org, Fingerprint: report.fingerprint, Entries: report.entries }),
  ]);
}
