import type { Command } from 'commander';
import { define, type Globals, run } from '../command.js';

export function addCommand(program: Command): void {
  define(program, 'demo', "Watch one organisation hire another's agent, on this computer", [
    'demo',
    'demo --keep',
  ])
    .option('--keep', 'Leave the network running, and print its console links')
    .configureHelp({ showGlobalOptions: false })
    .action(
      run(async ({ keep }: Globals & { keep?: boolean }) => (await import('../demo/story.js')).runDemo(keep)),
    );
}
