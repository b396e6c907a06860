/** `--until` and `--for`: two ways to say when something ends. */
import type { Command } from 'commander';
import { formatTime, parseDuration, parseTime } from '../core/time/format.js';
import { parsed } from './command.js';

/** Once parsed, each flag holds the time at which the thing ends. */
export interface DeadlineFlags {
  until?: string;
  for?: string;
}

export function withDeadlineOptions(command: Command): Command {
  return command
    .addOption(parsed('--until <time>', 'end at this time, in RFC 3339', timeAt).conflicts('for'))
    .addOption(parsed('--for <duration>', 'end after this long, such as 30m or 48h', timeAfter));
}

export function deadlineOf(flags: DeadlineFlags): string | undefined {
  return flags.until ?? flags.for;
}

function timeAt(text: string): string {
  return formatTime(parseTime(text));
}

function timeAfter(duration: string): string {
  return timeAt(String(Date.now() + parseDuration(duration)));
}
