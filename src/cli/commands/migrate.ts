import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { folderOf } from '../connection.js';
import { badInput } from '../exit.js';
import { showReport, stepProgress } from '../views.js';

export function addCommand(program: Command): void {
  define(program, 'migrate', 'Move a stopped SQLite node to MongoDB', [
    "migrate --to 'mongodb://db.internal/acme?replicaSet=rs'",
  ])
    .option('--to <uri>', 'an empty database; AGENT_REGISTRY_MONGODB by default')
    .action(run(migrate));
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
