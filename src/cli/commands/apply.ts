import type { Command } from 'commander';
import type { Plan, PlanOptions } from '../../client/index.js';
import { parseDuration } from '../../core/time/format.js';
import { confirmedLines } from '../change.js';
import { define, type Globals, parsed, run } from '../command.js';
import { connect } from '../connection.js';
import { askFirst, type ConsequenceFlags, sayingFirst, yesOption } from '../consequences.js';
import { adviseOnRemoved } from '../grant-advice.js';
import { note, progress, say, show } from '../output.js';
import {
  consequencesOf,
  planLines,
  planOptionsOf,
  readSetupFiles,
  summaryOf,
  withPlanOptions,
} from '../setup.js';

interface ApplyFlags extends Globals, PlanOptions, ConsequenceFlags {
  wait?: number;
  confirm?: boolean;
}

/** Each costs the node a review. */
const ADVISED_REMOVALS = 20;

export function addCommand(program: Command): void {
  withPlanOptions(
    define(
      program,
      'apply <files...>',
      'Make the node match files of owners, issuers, apps, peers, grants, webhooks and agents',
      ['apply acme.yaml', 'apply setup/*.yaml --set main --prune --token-file job.jwt'],
    ),
  )
    .addOption(
      parsed('--wait <duration>', 'how long to wait for another apply to end; 5m by default', parseWait),
    )
    .option('--confirm', 'then wait until the changes hold at every partner and guard')
    .addOption(yesOption())
    .action(run(apply));
}

function parseWait(text: string): number {
  return /^0+s?$/.test(text.trim()) ? 0 : parseDuration(text);
}

async function apply(flags: ApplyFlags, paths: string[]): Promise<void> {
  const files = await readSetupFiles(paths);
  const registry = await connect(flags);
  const plan = await registry.setup.apply(files, {
    ...planOptionsOf(flags),
    approve: (planned) => approve(planned, flags),
    waitMs: flags.wait,
    onWait: (why) => note(`${why} Waiting.`),
    onProgress: progress('Applying'),
  });
  const confirmed = flags.confirm ? await registry.confirm() : undefined;
  show({ ...plan, ...confirmed }, [summaryOf(plan, 'made'), ...(confirmed ? confirmedLines(confirmed) : [])]);
  const removed = plan.changes.filter(({ kind, action }) => kind === 'grant' && action === 'remove');
  for (const { key } of removed.slice(0, ADVISED_REMOVALS)) {
    // The changes are made, so a failure to read one back must not look like a failure to apply.
    const grant = await registry.grants.get(key).catch(() => undefined);
    if (grant) await adviseOnRemoved(registry.grants, grant, `what ${key} gave`);
  }
  if (removed.length > ADVISED_REMOVALS)
    note(
      `Only ${ADVISED_REMOVALS} of the removed grants were checked for other rights that allow the same. Run review.`,
    );
}

/** A file is often empty because what should have written it failed. */
async function approve(plan: Plan, flags: ApplyFlags): Promise<void> {
  say(...planLines(plan));
  const consequences = consequencesOf(plan);
  const removes = plan.changes.some(({ action }) => ['remove', 'pause', 'disable'].includes(action));
  if (flags.prune && removes && plan.empty_files.length > 0)
    return askFirst([...plan.empty_files.map((name) => `${name} lists nothing.`), ...consequences], flags);
  await sayingFirst(consequences, { ...flags, isFinal: removes }, async () => {});
}
