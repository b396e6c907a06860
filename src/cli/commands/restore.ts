import { mkdirSync } from 'node:fs';
import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { folderOf } from '../connection.js';
import { say } from '../output.js';
import { type RestoreFlags, restoreOptions, warningsFor, withRestoreFlags } from '../restoring.js';
import { showReport, stepProgress } from '../views.js';

export function addCommand(program: Command): void {
  withRestoreFlags(
    define(program, 'restore <folder>', 'Restore a backup into a new --data, or an empty --mongodb', [
      'restore /backups/today --data ./restored',
    ]),
  ).action(run(restore));
}

async function restore(flags: Globals & RestoreFlags, path: string): Promise<void> {
  const [folder, { restore }] = await Promise.all([folderOf(flags), import('../../node/backup.js')]);
  const report = await restore(
    path,
    folder,
    () => folder.open('fill', flags.mongodb),
    stepProgress(),
    await restoreOptions(flags),
  );
  if (flags.mongodb !== undefined) {
    // A backup without keys has not created the folder.
    mkdirSync(folder.path, { recursive: true, mode: 0o700 });
    folder.markShared();
  }
  const { value, lines } = await warningsFor(folder, flags.mongodb);
  showReport({ ...report, ...value }, ['The backup is restored, and verifies.']);
  say(...lines);
}
