import { mkdirSync } from 'node:fs';
import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';
import { folderOf } from '../connection.js';
import { showReport, stepProgress } from '../views.js';

export function addCommand(program: Command): void {
  define(program, 'restore <folder>', 'Restore a backup into a new --data, or an empty --mongodb', [
    'restore /backups/today --data ./restored',
  ]).action(run(restore));
}

async function restore(flags: Globals, path: string): Promise<void> {
  const [folder, { restore }] = await Promise.all([folderOf(flags), import('../../node/backup.js')]);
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
