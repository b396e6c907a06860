/** What `suspend`, `unsuspend`, `revoke` and `transfer` do with several agents. */
import type { Command } from 'commander';
import type { ChangeOfMany, RegistryClient } from '../client/index.js';
import { isAffected, type MassAction, standsAlready } from '../core/agent/many.js';
import type { AgentOutcome } from '../core/api/replies.js';
import { type ErrorCode, ignoring, quote, RegistryError } from '../core/errors.js';
import { wordFor } from '../core/remedies.js';
import { withReceipt } from './audit/receipt.js';
import { authorise, type ChangeFlags, confirmationLines } from './change.js';
import { askingFirst, type ConsequenceFlags, yesOption } from './consequences.js';
import { badInput, EXIT, exitCodeOf } from './exit.js';
import { readKeyIfNamed } from './key-files.js';
import { collect, counted, someOf } from './layout.js';
import { note, progress, show } from './output.js';

export interface ManyFlags extends ChangeFlags, ConsequenceFlags {
  allOfOwner?: string;
  dryRun?: boolean;
  newOwnerKey?: string;
}

const DONE: Record<MassAction, string> = {
  suspend: 'Suspended',
  unsuspend: 'Unsuspended',
  revoke: 'Revoked',
  transfer: 'Transferred',
};

export function withManyOptions(command: Command): Command {
  return command
    .option('--all-of-owner <id>', 'every agent of this owner, in place of IDs')
    .option('--dry-run', 'say what would change, and change nothing');
}

export function withManyOptionsAndYes(command: Command): Command {
  return withManyOptions(command).addOption(yesOption());
}

/** The ID, if the command names just one agent. Scripts rely on the reply and the exit codes of that form. */
export function onlyAgent({ allOfOwner, dryRun }: ManyFlags, ids: readonly string[]): string | undefined {
  return ids.length === 1 && allOfOwner === undefined && !dryRun ? ids[0] : undefined;
}

export async function changeMany(flags: ManyFlags, named: string[], change: ChangeOfMany): Promise<void> {
  const { allOfOwner: owner, confirm, receipt } = flags;
  if ((owner === undefined) === (named.length === 0))
    throw badInput('Name the agents, or give --all-of-owner, but not both.');
  if (owner?.trim() === '') throw badInput('--all-of-owner needs the ID of an owner.');
  if (flags.key && named.length !== 1)
    throw badInput("An agent's key signs only for that agent. Use --owner-key, or a token.");
  if (flags.newOwnerKey && !flags.ownerKey) throw badInput('--new-owner-key needs --owner-key too.');
  const newOwnerKey = await readKeyIfNamed(flags.newOwnerKey);
  const { registry, signers } = await authorise(flags, named[0]);
  const ids = owner === undefined ? named : await agentsOf(registry, owner, change);

  if (change.action === 'transfer') await warnOfUnknownOwner(registry, change.owner);
  if (flags.dryRun) {
    const outcomes = await registry.many.preview(ids, change);
    show({ dry_run: true, outcomes }, [
      ...outcomeLines(outcomes, `Would ${change.action}`),
      'Nothing was changed.',
    ]);
    return reportFailures(outcomes);
  }
  const options = { ownerKey: signers.ownerKey, newOwnerKey, confirm, receipt: receipt !== undefined };
  const apply = async (): Promise<AgentOutcome[]> => {
    const result = await withReceipt(
      receipt,
      () => registry.many.change(ids, change, { ...options, onCount: progress(DONE[change.action]) }),
      ({ outcomes, partners }) =>
        partners === undefined || outcomes.every(({ outcome }) => outcome !== 'changed'),
    );
    show(result, [...outcomeLines(result.outcomes, DONE[change.action]), ...confirmationLines(result)]);
    return result.outcomes;
  };
  const consequences = consequencesOf(change, ids, owner);
  reportFailures(await (consequences.length > 0 ? askingFirst(consequences, flags, apply) : apply()));
  if (owner !== undefined && change.action !== 'unsuspend')
    await reportLatecomers(registry, owner, change, ids);
}

async function agentsOf(
  registry: RegistryClient,
  owner: string,
  { action }: ChangeOfMany,
): Promise<string[]> {
  const agents = await collect(registry.many.ofOwner(owner));
  if (agents.length === 0 && !(await registry.owners.get(owner).catch(ignoring('not_found'))))
    throw new RegistryError(
      'not_found',
      `No agent belongs to ${quote(owner)}, and there is no such owner. Check the spelling.`,
    );
  return agents.filter((agent) => isAffected(action, agent)).map(({ agent_id }) => agent_id);
}

/** An admin may name any owner, so a typing error would otherwise pass unseen. */
async function warnOfUnknownOwner(registry: RegistryClient, named: string | { id: string }): Promise<void> {
  const owner = typeof named === 'string' ? named : named.id;
  if ((await registry.list({ owner, limit: 1 })).agents.length > 0) return;
  if (await registry.owners.get(owner).catch(ignoring('not_found'))) return;
  note(`warning: ${quote(owner)} is no owner here yet, and has no agents. Check the spelling.`);
}

function consequencesOf({ action }: ChangeOfMany, ids: string[], owner: string | undefined): string[] {
  if (ids.length === 0) return [];
  if (action === 'revoke')
    return [
      `A revocation is for good, and ends an agent's grants and delegations. This one is for ${counted(ids.length, 'agent')}: ${someOf(ids)}.`,
    ];
  return action === 'unsuspend' && owner !== undefined
    ? [`This lifts every suspension among the agents of ${owner}, whoever made it and why: ${someOf(ids)}.`]
    : [];
}

function outcomeLines(outcomes: AgentOutcome[], verb: string): string[] {
  const having = (wanted: AgentOutcome['outcome']): AgentOutcome[] =>
    outcomes.filter(({ outcome }) => outcome === wanted);
  const [changed, unchanged, failed] = [having('changed'), having('unchanged'), having('failed')];
  return [
    `${verb} ${counted(changed.length, 'agent')}${changed.length > 0 ? ':' : '.'}`,
    ...changed.map(({ agent_id }) => `  ${agent_id}`),
    ...(unchanged.length > 0
      ? [`No change needed: ${someOf(unchanged.map(({ agent_id }) => agent_id))}.`]
      : []),
    ...(failed.length > 0 ? [`Failed for ${counted(failed.length, 'agent')}:`] : []),
    ...failed.map(({ agent_id, code, detail = '' }) => `  ${agent_id}: ${wordFor('cli', detail)} (${code})`),
  ];
}

/** If nothing succeeded, the exit code is that of the first failure. */
function reportFailures(outcomes: AgentOutcome[]): void {
  const failed = outcomes.filter(({ outcome }) => outcome === 'failed');
  if (failed[0])
    process.exitCode =
      failed.length < outcomes.length ? EXIT.incomplete : exitCodeOf(failed[0].code as ErrorCode);
}

/** An owner that is not disabled can register an agent between the list and the change. */
async function reportLatecomers(
  registry: RegistryClient,
  owner: string,
  change: ChangeOfMany,
  ids: string[],
): Promise<void> {
  const known = new Set(ids);
  const late = (await collect(registry.many.ofOwner(owner)))
    .filter(
      (agent) => !known.has(agent.agent_id) && agent.status !== 'revoked' && !standsAlready(change, agent),
    )
    .map(({ agent_id }) => agent_id);
  if (late.length === 0) return;
  note(
    `warning: ${owner} has meanwhile gained ${someOf(late)}. Run \`agent-registry owner disable ${owner}\`, and then this command again.`,
  );
  process.exitCode = EXIT.incomplete;
}
