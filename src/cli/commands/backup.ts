import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { folderOf } from '../connection.js';
import { show } from '../output.js';

export function addCommand(program: Command): void {
  define(
    program,
    'backup <folder>',
    'Copy the log, the state, the calls and the keys, while the node serves',
    ['backup /backups/today'],
  )
    .option('--no-keys', 'leave out the private keys and the admin token')
    .action(run(backup));
}

async function backup(flags: Globals & { keys: boolean }, path: string): Promise<void> {
  const [folder, { backUp }] = await Promise.all([folderOf(flags), import('../../node/backup.js')]);
  const store = await folder.open('read', flags.mongodb);
  const manifest = await backUp(store, folder, path, { keys: flags.keys, now: Date.now() }).finally(() =>
    store.close(),
  );
  const secrecy = flags.keys
    ? 'It holds private keys: guard it as you do the node.'
    : 'It holds no keys: back those up too.';
  show(manifest, [`${manifest.entries} entries of ${manifest.org} are in ${path}. ${secrecy}`]);
}
