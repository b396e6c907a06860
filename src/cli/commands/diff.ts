import type { Command } from 'commander';
import type { PlanOptions } from '../../client/index.js';
import { define, type Globals, run } from '../command.js';
import { connect } from '../connection.js';
import { EXIT } from '../exit.js';
import { show } from '../output.js';
import {
  consequencesOf,
  planLines,
  planOptionsOf,
  readSetupFiles,
  summaryOf,
  withPlanOptions,
} from '../setup.js';

export function addCommand(program: Command): void {
  withPlanOptions(
    define(program, 'diff <files...>', 'Show what apply would change, and exit 1 if there is anything', [
      'diff acme.yaml',
      'diff setup/*.yaml --set main --prune --json',
    ]),
  ).action(run(diff));
}

async function diff(flags: Globals & PlanOptions, paths: string[]): Promise<void> {
  const files = await readSetupFiles(paths);
  const plan = await (await connect(flags)).setup.diff(files, planOptionsOf(flags));
  show(plan, [...planLines(plan), ...consequencesOf(plan), summaryOf(plan, 'to make')]);
  if (plan.changes.length > 0) process.exitCode = EXIT.checkFailed;
}
