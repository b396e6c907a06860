import { type Command, Option } from 'commander';
import { isIssuersJwt } from '../../client/enrolment.js';
import type { Reader, RegistryClient } from '../../client/index.js';
import { OwnerType } from '../../core/api/fields.js';
import { wordFor } from '../../core/remedies.js';
import {
  attribution,
  authorise,
  type ChangeFlags,
  type DescriptionFlags,
  withChangeOptions,
  withDescriptionOptions,
} from '../change.js';
import { choice, define, listed, run } from '../command.js';
import { connect } from '../connection.js';
import { type AgentDraft, readEntry } from '../entries/entry.js';
import type { PlannedRegistration } from '../entries/plan.js';
import { type RegistrationOutcome, sendAll } from '../entries/send.js';
import { badInput, EXIT, exitCodeOf } from '../exit.js';
import { readFile } from '../input.js';
import { readKeyIfNamed, readOrCreateKey } from '../key-files.js';
import { table } from '../layout.js';
import { say, show } from '../output.js';

interface RegisterFlags extends ChangeFlags, DescriptionFlags {
  file?: string;
  agentCard?: string;
  keyDir?: string;
  dryRun?: boolean;
  owner?: string;
  ownerType?: string;
  capability?: string[];
}

const ENTRY_FLAGS = 'owner ownerType capability tool model tag metadata visibility nextKeyFingerprint'.split(
  ' ',
);

export function addCommand(program: Command): void {
  const command = define(program, 'register [agent]', 'Register an agent, or all those in a file', [
    'register bot --key bot.pem --owner platform --capability deploy:staging',
    'register bot --key bot.pem --owner platform --agent-card card.json',
    'register bot --key bot.pem --token-file /var/run/secrets/agent-registry/token',
    'register --file bot.yaml --key bot.pem --owner-key platform.pem',
    'register --file agents.yaml --key-dir keys --dry-run',
  ])
    .addOption(new Option('--file <file>', 'entries in YAML, JSON or JSON Lines').conflicts(ENTRY_FLAGS))
    .addOption(new Option('--key-dir <folder>', 'holds <agent_id>.pem for each entry').conflicts('key'))
    .addOption(
      new Option('--agent-card <file|url>', 'an A2A card, whose skills become capabilities').conflicts(
        'file',
      ),
    )
    .option('--dry-run', 'check the entries and their keys, and contact no node')
    .option('--owner <id>', "who is responsible for it; an issuer's rule may say")
    .addOption(choice('--owner-type <type>', 'for an owner that has no key here', OwnerType.options))
    .addOption(listed('--capability <name>', 'what it may do'));
  withChangeOptions(withDescriptionOptions(command), 'key', 'ownerKey', 'nextKey').action(run(register));
}

async function register(flags: RegisterFlags, agentId?: string): Promise<void> {
  const { attachKeys } = await import('../entries/plan.js');
  const isWorkload = isIssuersJwt(flags.token) && flags.ownerKey === undefined && !flags.dryRun;
  const drafts = await draftsOf(flags, agentId);
  if (isWorkload && flags.key !== undefined && flags.key !== '-' && drafts.length === 1)
    await readOrCreateKey(flags.key);
  const registrations = (await attachKeys(drafts, flags)).map(({ fields, key }) => {
    const { reason = fields.reason, initiated_by = fields.initiated_by } = attribution(flags);
    return { fields: { ...fields, reason, initiated_by }, key };
  });
  if (flags.dryRun) {
    await readKeyIfNamed(flags.ownerKey);
    return showPlan(registrations);
  }

  // The agent's own key is no authority to register it, so it does not stand in for the admin token.
  const { registry, signers } = await authorise({ ...flags, key: undefined });
  const outcomes: RegistrationOutcome[] = [];
  const connectAs = (readAs: Reader): Promise<RegistryClient> =>
    connect({ ...flags, token: undefined, tokenFile: undefined }, { signed: true, readAs });
  for await (const outcome of sendAll({ registry, ownerKey: signers.ownerKey, connectAs }, registrations)) {
    if (flags.file === undefined && 'error' in outcome) throw outcome.error;
    say(describe(outcome));
    outcomes.push(outcome);
  }
  const [only] = outcomes;
  if (flags.file === undefined && only && 'agent' in only) show(only.agent, []);
  else showOutcomes(outcomes);
}

async function draftsOf(flags: RegisterFlags, agentId: string | undefined): Promise<AgentDraft[]> {
  if ((flags.file === undefined) === (agentId === undefined))
    throw badInput("Give an agent's ID, or --file.");
  if (flags.file !== undefined) {
    const { parseEntryFile } = await import('../entries/file.js');
    return readFile(flags.file, parseEntryFile);
  }
  const owner = flags.owner ?? (await ownerOfCaller(flags));
  if (owner === undefined) throw badInput('Say with --owner who is responsible for the agent.');
  const entry = {
    agent_id: agentId,
    owner: { id: owner, type: flags.ownerType },
    capabilities: flags.capability,
    tools: flags.tool,
    models: flags.model,
    tags: flags.tag,
    metadata: flags.metadata,
    visibility: flags.visibility,
    next_key_fingerprint: flags.nextKeyFingerprint,
  };
  const draft = readEntry(entry);
  if (flags.agentCard === undefined) return [draft];
  const { readCard, withCard } = await import('../entries/agent-card.js');
  return [withCard(draft, await readCard(flags.agentCard, flags.caFile))];
}

/** The owner that the caller's rule names. */
async function ownerOfCaller(flags: RegisterFlags): Promise<string | undefined> {
  if (flags.dryRun || flags.ownerKey !== undefined) return undefined;
  return (await (await connect(flags)).whoami()).owner;
}

function showPlan(registrations: readonly PlannedRegistration[]): void {
  const entries = registrations.map(({ fields, key }) => ({ ...fields, public_key: key.publicKey }));
  show({ dry_run: true, entries }, [
    ...table(entries, '', {
      agent: ({ agent_id }) => agent_id,
      owner: ({ owner }) => owner.id,
      visibility: ({ visibility }) => visibility,
      capabilities: ({ capabilities }) => capabilities,
    }),
    'Every entry is well formed and has its key. Nothing was sent.',
  ]);
}

function describe(outcome: RegistrationOutcome): string {
  switch (outcome.result) {
    case 'registered':
      return `${outcome.agent_id}: registered, with the key ${outcome.agent.key_fingerprint}`;
    case 'unchanged':
      return `${outcome.agent_id}: already registered, exactly so`;
    case 'not_sent':
      return `${outcome.agent_id}: not sent`;
    default:
      return `${outcome.agent_id}: ${outcome.result}: ${wordFor('cli', outcome.error.message)} (${outcome.error.code})`;
  }
}

function showOutcomes(outcomes: readonly RegistrationOutcome[]): void {
  const results = outcomes.map(({ agent_id, result, ...rest }) => ({
    agent_id,
    result,
    ...('error' in rest && { code: rest.error.code, detail: wordFor('cli', rest.error.message) }),
  }));
  const done = outcomes.filter((outcome) => 'agent' in outcome).length;
  const failure = outcomes.find((outcome) => 'error' in outcome);
  const advice = failure ? ' Running the command again is safe.' : '';
  show({ results }, [`${done} of ${outcomes.length} registered.${advice}`]);
  if (failure && 'error' in failure)
    process.exitCode = done > 0 ? EXIT.incomplete : exitCodeOf(failure.error.code);
}
