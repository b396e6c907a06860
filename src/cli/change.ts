/** What the commands that change an agent share: who stands behind the change, and how it is reported. */
import { type Command, Option } from 'commander';
import type { Changed, Confirmation, PartnerConfirmation, RegistryClient, Signers } from '../client/index.js';
import { Visibility } from '../core/api/fields.js';
import { parseFingerprint } from '../core/crypto/public-key.js';
import { isObject, type JsonObject } from '../core/encoding/json.js';
import { quote } from '../core/errors.js';
import type { Visibility as Audience } from '../core/records.js';
import { parseJsonText } from '../core/text/json-file.js';
import { receiptOption, withReceipt } from './audit/receipt.js';
import { choice, type Globals, parsed, repeated } from './command.js';
import { connect } from './connection.js';
import { badInput, EXIT } from './exit.js';
import { readKeyIfNamed } from './key-files.js';
import { say, show } from './output.js';

export interface ChangeFlags extends Globals {
  key?: string;
  ownerKey?: string;
  reason?: string;
  initiatedBy?: string;
  confirm?: boolean;
  receipt?: string;
  nextKeyFingerprint?: string;
}

export interface DescriptionFlags {
  tool?: string[];
  model?: string[];
  tag?: string[];
  metadata?: JsonObject;
  visibility?: Audience;
}

const OPTIONS = {
  key: (): Option => new Option('--key <file>', "sign with the agent's private key"),
  ownerKey: (): Option => new Option('--owner-key <file>', "sign with the owner's private key"),
  confirm: (): Option =>
    new Option('--confirm', 'wait until each partner has applied the change, or its lease has run out'),
  receipt: receiptOption,
  nextKey: (): Option =>
    parsed('--next-key-fingerprint <sha256>', 'commit to the key of the next rotation', parseFingerprint),
};

/** Adds the named options, and the two that the log keeps with every change. */
export function withChangeOptions(command: Command, ...names: (keyof typeof OPTIONS)[]): Command {
  for (const name of names) command.addOption(OPTIONS[name]());
  return command
    .option('--reason <text>', 'why, for the audit log')
    .option('--initiated-by <name>', 'who asked, for the audit log');
}

export function withDescriptionOptions(command: Command): Command {
  return command
    .addOption(repeated('--tool <name>', 'a tool that it uses'))
    .addOption(repeated('--model <name>', 'a model that it uses'))
    .addOption(repeated('--tag <name>', 'a tag'))
    .addOption(
      parsed('--metadata <name=text>', 'a metadata field, or a JSON object (repeatable)', addMetadata),
    )
    .addOption(choice('--visibility <who>', 'who may see it', Visibility.options));
}

function addMetadata(text: string, earlier: JsonObject = {}): JsonObject {
  const [, name, value] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  const added = text.trimStart().startsWith('{') ? parseJsonText(text) : name && { [name.trim()]: value };
  if (!isObject(added)) throw badInput('Write name=text, or a JSON object.');
  const twice = Object.keys(added).find((key) => Object.hasOwn(earlier, key));
  if (twice !== undefined) throw badInput(`${quote(twice)} is given twice.`);
  return { ...earlier, ...added };
}

export function attribution(flags: ChangeFlags): { reason?: string; initiated_by?: string } {
  return { reason: flags.reason, initiated_by: flags.initiatedBy };
}

/** Connects as the keys that the flags name, or as the admin if they name none. */
export async function authorise(
  flags: ChangeFlags,
  agentId?: string,
): Promise<{ registry: RegistryClient; signers: Signers }> {
  const key = await readKeyIfNamed(flags.key);
  const ownerKey = await readKeyIfNamed(flags.ownerKey);
  const readAs = ownerKey ? { ownerKey } : key && agentId !== undefined ? { agentId, key } : undefined;
  const registry = await connect(flags, { signed: Boolean(key ?? ownerKey), readAs });
  return { registry, signers: { key, ownerKey } };
}

/** Makes a change that partners should hear of, and prints each one as it confirms. */
export async function changeAndReport(
  { confirm, receipt }: ChangeFlags,
  change: (confirmation: Confirmation) => Promise<Changed>,
  describe: (agent: Changed) => string,
): Promise<void> {
  let committed = false;
  const reported = new Set<string>();
  const onProgress: Confirmation['onProgress'] = (step) => {
    if ('committed' in step) {
      if (!committed) say(describe(step.committed));
      committed = true;
    } else if (!reported.has(step.partner.org)) {
      const { org, state } = step.partner;
      reported.add(org);
      say(confirmationLine(org, state));
    }
  };
  const agent = await withReceipt(receipt, () => change({ confirm, onProgress }));
  // The final reply repeats every step, so any that was not streamed is printed now.
  onProgress({ committed: agent });
  for (const partner of agent.partners ?? []) onProgress({ partner });
  show(agent, [...confirmedLines(agent, agent.suspended_here ? 'here' : 'everywhere'), ...taskLines(agent)]);
}

export function confirmationLine(who: string, state: PartnerConfirmation['state']): string {
  return `  ${who}: ${state === 'acknowledged' ? state : 'did not answer, and its lease has run out'}`;
}

/** Each partner's answer, and then what they add up to. Nothing, unless the change was confirmed. */
export function confirmationLines(confirmed: Pick<Changed, 'partners' | 'gateways'>): string[] {
  const partners = (confirmed.partners ?? []).map(({ org, state }) => confirmationLine(org, state));
  return [...partners, ...confirmedLines(confirmed)];
}

/** With `reach` set to `here`, the change concerns only this node, so partners are not mentioned. */
export function confirmedLines(
  { partners, gateways }: Pick<Changed, 'partners' | 'gateways'>,
  reach: 'here' | 'everywhere' = 'everywhere',
): string[] {
  const who = reach === 'here' ? 'no replica or guard of this node' : 'no partner';
  return [
    ...(gateways ? [confirmationLine("this node's gateways", gateways)] : []),
    ...(partners ? [`Confirmed: ${who} gives the old answer.`] : []),
  ];
}

function taskLines(agent: Changed): string[] {
  const { pending_tasks_reassigned: moved, pending_tasks_unassigned: returned } = agent;
  if (!moved && !returned && !agent.pending_tasks_deferred) return [];
  return [
    `Pending tasks: ${moved} reassigned, ${returned} returned to their delegators, ${agent.pending_tasks_deferred} deferred.`,
  ];
}

export function showChange(agent: Changed, ...lines: string[]): void {
  if (!agent.approval_id) {
    show(agent, lines);
    return;
  }
  show(agent, [
    `Nothing more is granted to ${agent.agent_id} until its owner or an admin runs:`,
    `  agent-registry approval approve ${agent.approval_id}`,
  ]);
  process.exitCode = EXIT.awaitsApproval;
}
