/** How a command says that it ends grants or locks people out: first on a terminal, and in its output elsewhere. */
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { Option } from 'commander';
import { RegistryError } from '../core/errors.js';
import { MINUTE, SECOND } from '../core/limits.js';
import { badInput } from './exit.js';
import { note, say } from './output.js';

const GRACE_MS = 5 * SECOND;
const ANSWER_MS = 15 * MINUTE;

export interface ConsequenceFlags {
  yes?: boolean;
  json?: boolean;
}

export function yesOption(): Option {
  return new Option('-y, --yes', 'go ahead without a question or a wait');
}

function isTerminal(): boolean {
  return Boolean(process.stdin.isTTY && process.stderr.isTTY);
}

/**
 * For a command that scripts already run, perhaps on a terminal, and that must therefore ask nothing.
 * Before a change that `isFinal`, a person gets a moment to press Ctrl-C.
 */
export async function sayingFirst<T>(
  consequences: readonly string[],
  { yes, isFinal }: ConsequenceFlags & { isFinal?: boolean },
  change: () => Promise<T>,
): Promise<T> {
  if (consequences.length === 0) return change();
  if (!isTerminal()) {
    const result = await change();
    // This goes to standard error, since scripts read the result.
    note(...consequences);
    return result;
  }
  note(...consequences);
  if (isFinal && !yes) {
    note(`Press Ctrl-C within ${GRACE_MS / SECOND} seconds to stop. --yes skips this wait.`);
    await delay(GRACE_MS);
  }
  return change();
}

/** For a new form of a command: a person is asked, and a script goes ahead. */
export async function askingFirst<T>(
  consequences: readonly string[],
  flags: ConsequenceFlags,
  change: () => Promise<T>,
): Promise<T> {
  if (!isTerminal()) return sayingFirst(consequences, flags, change);
  await askFirst(consequences, flags);
  return change();
}

/** Throws unless a person on a terminal agrees, or `--yes` was given. */
export async function askFirst(
  consequences: readonly string[],
  { yes, json }: ConsequenceFlags,
): Promise<void> {
  if (yes) return (json || isTerminal() ? note : say)(...consequences);
  note(...consequences);
  if (!isTerminal())
    throw badInput('Nothing was changed: there is no terminal to ask on. Pass --yes to go ahead.');
  process.stderr.write('Go ahead (yes/NO)? ');
  const signal = AbortSignal.timeout(ANSWER_MS);
  const terminal = createInterface({ input: process.stdin, terminal: false, signal });
  const { value: answer = '' } = await terminal[Symbol.asyncIterator]().next();
  terminal.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new RegistryError('forbidden', 'Nothing was changed.');
}
