/** What `apply` and `diff` share: their files, their flags, and how a plan is printed. */
import type { Command } from 'commander';
import type { Plan, PlannedChange, PlanOptions, SetupFile } from '../client/index.js';
import { decodeText } from '../core/encoding/bytes.js';
import { nameOf, readFile } from './input.js';

export function withPlanOptions(command: Command): Command {
  return command
    .option('--set <name>', 'the name under which the node remembers what these files made')
    .option('--prune', 'remove what the set made and the files no longer list; a peer is paused')
    .option('--revive', 'undo removals and pauses that were made outside apply')
    .option('--adopt', 'count all that the files list as made by the set');
}

export function planOptionsOf({ set, prune, revive, adopt }: PlanOptions): PlanOptions {
  return { set, prune, revive, adopt };
}

export async function readSetupFiles(paths: readonly string[]): Promise<SetupFile[]> {
  const files: SetupFile[] = [];
  for (const path of new Set(paths))
    files.push({ name: nameOf(path), text: await readFile(path, decodeText) });
  return files;
}

const SIGNS: Record<PlannedChange['action'], string> = {
  add: '+',
  resume: '+',
  enable: '+',
  change: '~',
  remove: '-',
  pause: '-',
  disable: '-',
};

function fieldLine([field, { from, to }]: [string, PlannedChange['fields'][string]]): string {
  return `    ${field}: ${from === undefined ? '' : `${JSON.stringify(from)} -> `}${JSON.stringify(to)}`;
}

export function planLines({ changes, left }: Plan): string[] {
  return [
    ...changes.flatMap(({ kind, key, action, fields }) => [
      `${SIGNS[action]} ${action} ${kind} ${key}`,
      ...Object.entries(fields).map(fieldLine),
    ]),
    ...left.map(({ kind, key, why }) => `! ${kind} ${key}: ${why}`),
  ];
}

/** `outcome` follows the number of changes. */
export function summaryOf({ changes: { length }, left }: Plan, outcome: string): string {
  if (length > 0) return `${length} ${length === 1 ? 'change' : 'changes'} ${outcome}.`;
  return left.length > 0 ? 'Nothing else to change.' : 'Nothing to change.';
}

export function consequencesOf({ changes }: Plan): string[] {
  return changes.flatMap(({ consequence }) => consequence ?? []);
}
