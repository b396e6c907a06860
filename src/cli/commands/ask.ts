import { constants } from 'node:os';
import type { Command } from 'commander';
import type { HireProgress, HireResult, Part } from '../../client/index.js';
import { decodeText } from '../../core/encoding/bytes.js';
import { parseDuration } from '../../core/time/format.js';
import { type AgentFlags, openAgent } from '../agent.js';
import { define, listed, parsed, run } from '../command.js';
import { badInput } from '../exit.js';
import { readFile } from '../input.js';
import { note, showAside, showText } from '../output.js';

interface AskFlags extends AgentFlags {
  skill?: string;
  lend?: string[];
  timeout?: number;
  reassign: boolean;
  audience?: string;
  quiet?: boolean;
}

export function addCommand(program: Command): void {
  define(program, 'ask <agent> <text>', 'Hire an A2A agent, and print its result; - is standard input', [
    'ask auditor@globex.example "Check the invoices of March" --as planner --key planner.pem',
    'ask auditor@globex.example - --as planner --key planner.pem --lend ledger:read --timeout 1h < brief.txt',
  ])
    .requiredOption('--as <agent>', 'the agent that asks')
    .requiredOption('--key <file>', 'its private key')
    .option('--skill <capability>', 'what to ask for; by default the first skill on the card')
    .addOption(listed('--lend <capability>', 'what the hired agent may use until the work ends'))
    .addOption(
      parsed('--timeout <duration>', 'cancel the work after this long; 10m by default', parseDuration),
    )
    .option('--no-reassign', 'fail if the agent is revoked, in place of starting again at another')
    .option('--audience <name>', 'at a partner on release 1: the name that its service goes by')
    .option('--quiet', 'print no progress')
    .action(run(ask));
}

async function ask(flags: AskFlags, subject: string, text: string): Promise<void> {
  if (text === '-' && flags.key === '-')
    throw badInput('Standard input can carry the text or the key, not both.');
  const message = text === '-' ? await readFile('-', decodeText) : text;
  const agent = await openAgent(flags);
  const { skill, lend, timeout: timeoutMs, reassign, audience } = flags;

  // The first signal cancels the work, and a second ends this process as usual.
  const stopping = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const) process.once(name, () => stopping.abort(name));
  const { signal } = stopping;
  const onProgress = (progress: HireProgress): void => {
    if (progress.type === 'notice') note(`warning: ${progress.text}`);
    else if (!flags.quiet) showAside(progress, linesOf(progress));
  };
  try {
    const result = await agent.hire(subject, message, {
      skill,
      lend,
      timeoutMs,
      reassign,
      audience,
      signal,
      onProgress,
    });
    showText(result, textOf(result));
  } catch (error) {
    if (!signal.aborted) throw error;
    note('The work is cancelled.');
    process.exitCode = 128 + constants.signals[signal.reason as 'SIGINT' | 'SIGTERM'];
  }
}

/** Output is printed only at the end, because a task that moves starts again and its earlier output is void. */
function linesOf(progress: HireProgress): string[] {
  switch (progress.type) {
    case 'started':
      return [`Asking ${progress.agent_id}${progress.task_id ? `, as the task ${progress.task_id}` : ''}.`];
    case 'moved':
      return [`${progress.from} was revoked. The task has moved to ${progress.agent_id}.`];
    case 'status': {
      const said = progress.text && progress.state !== 'completed' ? `: ${progress.text}` : '';
      return [`${progress.agent_id}: ${progress.state}${said}`];
    }
    default:
      return [];
  }
}

function textOf({ text, parts }: HireResult): string {
  const others = parts.filter((part) => part.text === undefined).map(describe);
  return [...(text ? [text] : []), ...others].join('\n');
}

function describe({ data, url, raw = '', filename = 'a file' }: Part): string {
  if (data !== undefined) return JSON.stringify(data);
  return url ?? `[${filename}: ${Buffer.byteLength(raw, 'base64')} bytes, which --json gives in base64]`;
}
