/** The pieces from which every command is declared. */
import { type Command, Option } from 'commander';
import { findToken, readSecret } from '../client/environment.js';
import { RegistryError } from '../core/errors.js';
import { badInput } from './exit.js';

/** The options that may stand before or after any subcommand. */
export interface Globals {
  url?: string;
  /** With a `tokenFile`, this is what the file held when the command started. */
  token?: string;
  tokenFile?: string;
  data?: string;
  caFile?: string;
  mongodb?: string;
}

export function define(parent: Command, usage: string, summary: string, examples: string[]): Command {
  const lines = examples.map((example) => `  agent-registry ${example}`);
  return parent
    .command(usage)
    .description(summary)
    .addHelpText('after', `\nExamples:\n${lines.join('\n')}`);
}

/** Makes an action of a function that takes the flags, global ones included, and then the arguments. */
export function run<Flags extends Globals, Args extends unknown[]>(
  handler: (flags: Flags, ...args: Args) => Promise<void> | void,
): (this: Command) => Promise<void> {
  return async function (this: Command): Promise<void> {
    const flags = this.optsWithGlobals<Flags>();
    // A folder named on the command line outranks an address left in the environment.
    const typed = (name: string): boolean => rootOf(this).getOptionValueSource(name) === 'cli';
    if (typed('data') && !typed('url') && this.name() !== 'serve') delete flags.url;
    if (!typed('mongodb')) flags.mongodb = readSecret('AGENT_REGISTRY_MONGODB');
    // `serve` sends no token, and the token file may be the admin token that it has yet to write.
    if (this.name() !== 'serve') {
      const given = { token: typed('token') ? flags.token : undefined, tokenFile: flags.tokenFile };
      ({ token: flags.token, renewedIn: flags.tokenFile } = findToken(given, '--token-file'));
    }
    await handler(flags, ...(this.processedArgs as Args));
  };
}

function rootOf(command: Command): Command {
  return command.parent ? rootOf(command.parent) : command;
}

/** An option whose value passes through `parse`. A refusal names the flag. */
export function parsed<T>(flags: string, help: string, parse: (text: string, earlier?: T) => T): Option {
  const option = new Option(flags, help);
  return option.argParser((text: string, earlier: T | undefined): T => {
    try {
      return parse(text, earlier);
    } catch (error) {
      if (!(error instanceof RegistryError)) throw error;
      const variable = option.envVar ? ` (${option.envVar})` : '';
      throw new RegistryError(error.code, `${option.long}${variable}: ${error.message}`);
    }
  });
}

export function choice(flags: string, help: string, values: readonly string[]): Option {
  return new Option(flags, help).choices(values);
}

export function repeated(flags: string, help: string): Option {
  return parsed<string[]>(flags, `${help} (repeatable)`, (text, earlier = []) => [...earlier, text]);
}

/** For values that cannot hold a comma, so that `a,b` may stand for two. */
export function listed(flags: string, help: string): Option {
  return parsed<string[]>(flags, `${help} (repeatable, or joined by commas)`, (text, earlier = []) => [
    ...earlier,
    ...splitList(text),
  ]);
}

export function splitList(text: string): string[] {
  return text.split(',').map((item) => item.trim());
}

export function whole(least: number, most: number = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = /^-?\d+$/.test(text.trim()) ? Number(text) : Number.NaN;
    if (value >= least && value <= most) return value;
    throw badInput(
      `Use a whole number from ${least} ${most < Number.MAX_SAFE_INTEGER ? `to ${most}` : 'up'}.`,
    );
  };
}

export function onOrOff(text: string): boolean {
  if (/^(true|1|yes|on)$/i.test(text.trim())) return true;
  if (/^(false|0|no|off)$/i.test(text.trim())) return false;
  throw badInput('Use true or false.');
}
