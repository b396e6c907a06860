import { constants } from 'node:os';
import { createInterface, type Interface } from 'node:readline';
import type { Command } from 'commander';
import type { Content, HireProgress, HireResult, Part } from '../../client/index.js';
import { decodeText } from '../../core/encoding/bytes.js';
import { isObject } from '../../core/encoding/json.js';
import { quote, RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { parseJsonText } from '../../core/text/json-file.js';
import { parseDuration } from '../../core/time/format.js';
import { type AgentFlags, openAgent } from '../agent.js';
import { filesOf, prepareFolder, saveFiles } from '../artifacts.js';
import { define, listed, parsed, repeated, run } from '../command.js';
import { consentOf, consentOption } from '../consent-flag.js';
import { badInput } from '../exit.js';
import { readFile } from '../input.js';
import { note, showAside, showText } from '../output.js';

interface AskFlags extends AgentFlags {
  skill?: string;
  lend?: string[];
  consent?: string;
  timeout?: number;
  reassign: boolean;
  audience?: string;
  quiet?: boolean;
  reply?: string[];
  continue?: string;
  parts?: boolean;
  output?: string;
  extension?: string[];
  metadata?: Record<string, unknown>;
}

export function addCommand(program: Command): void {
  define(program, 'ask <agent> <text>', 'Hire an A2A agent, and print its result; - is standard input', [
    'ask auditor@globex.example "Check the invoices of March" --as planner --key planner.pem',
    'ask auditor@globex.example - --as planner --key planner.pem --lend ledger:read --timeout 1h < brief.txt',
    'ask auditor@globex.example "Check my invoices" --as planner --key planner.pem --consent planner.consent',
    'ask auditor@globex.example 2026 --as planner --key planner.pem --continue eyJh… --output reports',
  ])
    .requiredOption('--as <agent>', 'the agent that asks')
    .requiredOption('--key <file>', 'its private key')
    .option('--skill <capability>', 'what to ask for; by default the first skill on the card')
    .addOption(listed('--lend <capability>', 'what the hired agent may use until the work ends'))
    .addOption(consentOption().conflicts('lend'))
    .addOption(
      parsed('--timeout <duration>', 'cancel the work after this long; 10m by default', parseDuration),
    )
    .addOption(repeated('--reply <text>', "the answer to the agent's next question"))
    .option('--continue <continuation>', 'go on from an earlier question or result')
    .option('--parts', 'the text and the replies are JSON lists of A2A parts')
    .option('--output <folder>', 'save the artifacts here, and replace no file')
    .addOption(repeated('--extension <uri>', 'declare an A2A extension'))
    .addOption(parsed('--metadata <json>', "an object for each message's metadata", parseMetadata))
    .option('--no-reassign', 'fail if the agent is revoked, in place of starting again at another')
    .option(
      '--audience <name>',
      'at a partner that issues no access tokens: the name that its service goes by',
    )
    .option('--quiet', 'print no progress')
    .action(run(ask));
}

async function ask(flags: AskFlags, subject: string, text: string): Promise<void> {
  const fromInput = [text, flags.key, flags.consent].filter((given) => given === '-').length;
  if (fromInput > 1)
    throw badInput('Standard input can carry only one of the text, the key and the consent.');
  const consent = await consentOf(flags);
  const read = (given: string): string | Part[] => (flags.parts ? parseJsonText(given, asParts) : given);
  const message = read(text === '-' ? await readFile('-', decodeText) : text);
  const replies = (flags.reply ?? []).map(read);
  const agent = await openAgent(flags);
  const { skill, lend, timeout: timeoutMs, reassign, audience, metadata, output } = flags;
  if (output !== undefined) await prepareFolder(output);

  // The first signal cancels the work, and a second ends this process as usual.
  const stopping = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) process.once(name, () => stopping.abort(name));
  const { signal } = stopping;
  const chunked = new Set<string>();
  let hasOutput = false;
  const onProgress = (progress: HireProgress): void => {
    hasOutput ||= progress.type === 'output';
    if (progress.type === 'output' && progress.append) chunked.add(progress.artifact_id);
    if (progress.type === 'notice') note(`warning: ${progress.text}`);
    // A person must act on a request for authorisation, so even --quiet shows it.
    else if (!flags.quiet || (progress.type === 'status' && progress.state === 'auth-required'))
      showAside(progress, linesOf(progress, hasOutput));
  };
  const canPrompt = process.stdin.isTTY && process.stderr.isTTY && fromInput === 0;
  const terminal = canPrompt ? new Prompter() : undefined;
  try {
    const result = await agent.hire(subject, message, {
      ...{ skill, lend, consent, timeoutMs, reassign, audience, metadata, signal, onProgress },
      continuation: flags.continue,
      extensions: flags.extension,
      pauseOn: ['input-required'],
      onQuestion: (question) => replies.shift() ?? terminal?.ask(question),
    });
    await deliver(result, output, chunked);
  } catch (error) {
    if (!signal.aborted) throw error;
    note('The work is cancelled.');
    process.exitCode = 128 + constants.signals[signal.reason as 'SIGINT' | 'SIGTERM'];
  } finally {
    terminal?.close();
  }
}

/** Reads the terminal only from the first question on, so that a job in the background is not stopped for it. */
class Prompter {
  #reader: Interface | undefined;
  #lines: AsyncIterator<string> | undefined;

  /** Undefined if the input ends first. */
  async ask({ text }: Content): Promise<string | undefined> {
    this.#reader ??= createInterface({ input: process.stdin, terminal: false });
    this.#lines ??= this.#reader[Symbol.asyncIterator]();
    note(...(text || 'The agent needs more input.').split(/\r?\n/).map((line) => `| ${line}`));
    for (;;) {
      process.stderr.write('Your answer (Ctrl-D to answer later): ');
      const { done, value } = await this.#lines.next();
      if (done || value.trim() !== '') return value;
    }
  }

  close(): void {
    this.#reader?.close();
  }
}

/** The result is printed even if a file cannot be saved. */
async function deliver(result: HireResult, folder: string | undefined, chunked: Set<string>): Promise<void> {
  const { agent_id, state, text, parts, message, artifacts, continuation } = result;
  const files: string[] = [];
  try {
    if (folder !== undefined) {
      const attached = message.parts.filter(({ raw }) => raw !== undefined && !isInArtifacts(raw, result));
      const found = [
        ...artifacts.flatMap((artifact) => filesOf(artifact, chunked.has(artifact.artifact_id))),
        ...filesOf({ name: '', parts: attached }, false),
      ];
      for await (const path of saveFiles(folder, found)) files.push(path);
      if (files.length === 0 && state === 'completed')
        note(`warning: the result has nothing to save in ${folder}.`);
    }
  } finally {
    if (files.length > 0) note(...files.map((path) => `Saved ${path}`));
    if (state === 'completed')
      showText({ ...result, ...(folder !== undefined && { files }) }, textOf(result, files.length > 0));
  }
  if (state === 'completed') return;
  throw new RegistryError(
    'task_failed',
    `${agent_id} left the work as ${state}. It said ${quote(text, LIMITS.textLength)} To answer, ask again with --continue ${continuation}`,
    { agent_id, state, question: { text, parts }, continuation },
  );
}

function isInArtifacts(raw: string, { artifacts }: HireResult): boolean {
  return artifacts.some(({ parts }) => parts.some((part) => part.raw === raw));
}

function parseMetadata(text: string): Record<string, unknown> {
  return parseJsonText(text, (value) => {
    if (isObject(value)) return value;
    throw badInput('Give a JSON object.');
  });
}

/** `hire` checks each part. */
function asParts(value: unknown): Part[] {
  if (Array.isArray(value)) return value;
  throw badInput('With --parts, give a JSON list such as [{"text": "Check these"}].');
}

/** Output is printed only at the end, because a task that moves starts again and its earlier output is void. */
function linesOf(progress: HireProgress, hasOutput: boolean): string[] {
  switch (progress.type) {
    case 'started':
      return [`Asking ${progress.agent_id}${progress.task_id ? `, as the task ${progress.task_id}` : ''}.`];
    case 'moved':
      return [`${progress.from} was revoked. The task has moved to ${progress.agent_id}.`];
    case 'status': {
      // With no artifact, the last message is the result.
      const said = progress.text && (progress.state !== 'completed' || hasOutput) ? `: ${progress.text}` : '';
      return [`${progress.agent_id}: ${progress.state}${said}`];
    }
    default:
      return [];
  }
}

function textOf({ text, parts }: HireResult, isSaved: boolean): string {
  const others = parts
    .filter((part) => part.text === undefined && !(isSaved && part.raw !== undefined))
    .map(describe);
  return [...(text ? [text] : []), ...others].join('\n');
}

function describe({ data, url, raw = '', filename = 'a file' }: Part): string {
  if (data !== undefined) return JSON.stringify(data);
  return url ?? `[${filename}: ${Buffer.byteLength(raw, 'base64')} bytes, which --output saves]`;
}
