import type { Command } from 'commander';
import { hasCode, RegistryError } from '../../core/errors.js';
import { define, type Globals, parsed, run, whole } from '../command.js';
import { connect } from '../connection.js';
import { EventColumns } from '../event-lines.js';
import { note, showNext } from '../output.js';

export function addCommand(program: Command): void {
  define(program, 'events', 'Follow changes and alerts as they happen', [
    'events --alerts',
    'events --after 41 --json',
  ])
    .option('--alerts', 'only those that call for attention')
    .addOption(parsed('--after <seq>', 'start after this event; -1 gives them all', whole(-1)))
    .addOption(parsed('--limit <number>', 'stop after this many', whole(1)))
    .action(run(follow));
}

async function follow(flags: Globals & { alerts?: boolean; after?: number; limit?: number }): Promise<void> {
  let { after, limit: left = Infinity } = flags;
  const events = await (await connect(flags)).events({ after, alerts: flags.alerts });
  const columns = new EventColumns();
  note('Following events. Ctrl-C stops.');
  try {
    for await (const event of events) {
      await showNext(event, `${event.alert ? '!' : ' '}${columns.line(event)}`);
      after = event.seq;
      if (--left === 0) return;
    }
  } catch (error) {
    if (!hasCode(error, 'unreachable')) throw error;
  }
  // Whoever watches for alerts must not take a dead stream for a quiet one.
  const advice = after === undefined ? 'Run the command again' : `Resume with --after ${after}`;
  throw new RegistryError('unreachable', `The stream of events has ended. ${advice}.`, { after });
}
