import { type Command, Option } from 'commander';
import { CallFindings } from '../../client/calls.js';
import type { CallSearch, Reader, RegistryClient } from '../../client/index.js';
import { CallVerdict } from '../../core/calls/record.js';
import { pendingSentence } from '../../core/calls/wording.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { formatTime } from '../../core/time/format.js';
import { parseTypedTime, TYPED_TIMES } from '../../core/time/typed.js';
import { notAsked, nothingFound, unknownAgent } from '../calls/asked.js';
import { type CallsForm, csvForm, jsonForm, omissionLines, tableForm } from '../calls/forms.js';
import { choice, define, type Globals, parsed, run, whole } from '../command.js';
import { connect } from '../connection.js';
import { badInput, EXIT } from '../exit.js';
import { readKey } from '../key-files.js';
import { emitEscaped, note, say } from '../output.js';

interface CallsFlags extends Globals, Omit<CallSearch, 'cursor' | 'since' | 'until'> {
  since?: string;
  until?: string;
  json?: boolean;
  csv?: boolean;
  follow?: boolean;
  evidence?: string;
  as?: string;
  key?: string;
  ownerKey?: string;
}

export function addCommand(program: Command): void {
  const time = (text: string): string => formatTime(parseTypedTime(text, Date.now()));
  const limit = (text: string): number => (text === 'all' ? Infinity : whole(1)(text));
  define(program, 'calls', 'Search the record of calls, newest first', [
    "calls --agent planner --org '*' --since 12h",
    "calls --agent planner --org '*' --since 12h --evidence incident.jsonl",
    'calls --person analyst@acme.example',
    'calls --service files --verdict refused --follow',
    'calls --since 2026-05-26 --until 2026-05-27 --csv > calls.csv',
    'calls --as planner --key planner.pem',
  ])
    .option('--agent <id>', "made by this agent or app:ID, or by any of a partner's: '*@globex.example'")
    .option('--person <name>', 'made for this person, by name or ID')
    .option('--service <name>', 'made to this service')
    .option('--capability <name>', "needing this capability, or one that matches: 'files:*'")
    .addOption(choice('--verdict <verdict>', 'decided in this way', CallVerdict.options))
    .option('--grant <id>', 'allowed by this grant')
    .option('--id <id>', 'only this record')
    .addOption(parsed('--since <time>', `from this time: ${TYPED_TIMES}`, time))
    .addOption(parsed('--until <time>', 'before this time', time))
    .option('--org <name>', "what your agents did at this partner, or '*' for here and at every partner")
    .addOption(
      parsed('--limit <number>', `or all; by default ${LIMITS.pageDefault} in a table, else all`, limit),
    )
    .addOption(
      new Option('--follow', 'print the calls here as they come, from now or --since').conflicts([
        'org',
        'until',
      ]),
    )
    .option('--csv', 'print CSV')
    .addOption(
      new Option(
        '--evidence <file>',
        'also save them all with their proofs, for `audit verify --calls`',
      ).conflicts('follow'),
    )
    .option('--as <agent>', 'read as this agent, which sees its own calls')
    .option('--key <file>', "that agent's private key")
    .addOption(
      new Option('--owner-key <file>', "read as an owner, which sees its agents' calls").conflicts([
        'as',
        'key',
      ]),
    )
    .action(run(showCalls));
}

async function showCalls(flags: CallsFlags): Promise<void> {
  const { id, agent, person, service, capability, verdict, grant, since, until } = flags;
  if (flags.csv && flags.json) throw badInput('Choose --csv or --json, not both.');
  if (since && until && since >= until)
    throw badInput(`--since (${since}) must be earlier than --until (${until}).`);
  const filters = { id, agent, person, service, capability, verdict, grant, since, until };
  const readAs = await readerOf(flags);
  const registry = await connect(flags, { signed: Boolean(readAs), readAs });
  const form = flags.csv ? csvForm() : flags.json ? jsonForm() : tableForm(flags.org !== undefined);
  await (flags.follow ? follow : search)(registry, filters, form, flags);
}

async function readerOf({ as, agent, key, ownerKey }: CallsFlags): Promise<Reader | undefined> {
  if (ownerKey !== undefined) return { ownerKey: await readKey(ownerKey) };
  if (as === undefined && key === undefined) return undefined;
  const agentId = as ?? agent;
  if (agentId === undefined || key === undefined)
    throw badInput('To read as an agent, give both --as and --key.');
  return { agentId, key: await readKey(key) };
}

async function search(
  registry: RegistryClient,
  filters: CallSearch,
  form: CallsForm,
  flags: CallsFlags,
): Promise<void> {
  const {
    org,
    evidence,
    limit = isTable(flags) && evidence === undefined ? LIMITS.pageDefault : Infinity,
  } = flags;
  const findings = new CallFindings();
  const until = Math.min(Date.now(), flags.until ? Date.parse(flags.until) : Infinity);
  let count = 0;
  const { org: home } = await registry.anchor();
  const asked = { ...filters, org, limit };
  const pages =
    evidence === undefined
      ? registry.calls.pages(asked)
      : (await import('../audit/call-evidence.js')).savingEvidence(registry, asked, evidence);
  try {
    for await (const page of pages) {
      findings.add(page);
      count += page.calls.length;
      await emitEscaped(form.page(page));
    }
  } catch (error) {
    const { next_cursor, ...partial } = findings.summary();
    // What has been printed must say itself that it breaks off.
    if (next_cursor && error instanceof RegistryError) {
      partial.failures.push({ org: home, code: error.code, detail: error.message });
      await emitEscaped(form.end(partial));
    }
    throw error;
  }

  const summary = findings.summary();
  const omissions = omissionLines(summary);
  const agent = flags.agent ?? flags.as;
  const advice = count === 0 || agent !== undefined ? notAsked(agent, org, home) : [];
  if (count === 0) {
    const nothing = nothingFound({ ...filters, agent, org }, home, omissions.length === 0);
    (isTable(flags) ? say : note)(nothing, ...(await unknownAgent(registry, agent)), ...advice);
  }
  await emitEscaped(form.end(summary, pendingSentence(summary.complete_until, until)));
  repeatAside(omissions, flags);
  if (count > 0 && advice.length > 0) note(...advice);
  if (summary.next_cursor)
    note(`Stopped after ${count}; there may be more. Narrow the search, or add --limit all.`);
  if (summary.failures.length > 0) process.exitCode = EXIT.incomplete;
}

async function follow(
  registry: RegistryClient,
  filters: CallSearch,
  form: CallsForm,
  flags: CallsFlags,
): Promise<void> {
  let left = flags.limit ?? Infinity;
  let state = 'starting' as 'starting' | 'following' | 'lost';
  const onError = ({ message }: Error): void => {
    // Whoever watches must not take a dead node for a quiet one.
    if (state !== 'lost') note(`warning: ${message} Trying again; the calls in between will be shown.`);
    state = 'lost';
  };
  for await (const batch of registry.calls.follow(filters, { onError })) {
    if (state === 'starting') note('Following the calls here. Ctrl-C stops.');
    if (state === 'lost') note('The node answers again.');
    state = 'following';
    await emitEscaped(form.batch({ ...batch, calls: batch.calls.slice(0, left) }));
    repeatAside(omissionLines(batch), flags);
    left -= batch.calls.length;
    if (left <= 0) return;
  }
}

function isTable({ csv, json }: CallsFlags): boolean {
  return !csv && !json;
}

/** In a file or a pipe, or among rows of data, a person would miss what the result says of itself. */
function repeatAside(lines: string[], flags: CallsFlags): void {
  if (lines.length > 0 && !(isTable(flags) && process.stdout.isTTY)) note(...lines);
}
