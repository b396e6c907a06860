import { Agent } from '../client/index.js';
import type { Globals } from './command.js';
import { findNode } from './connection.js';
import { badInput } from './exit.js';
import { readKey } from './key-files.js';
import { inheritedTrace } from './trace.js';

export interface AgentFlags extends Globals {
  as: string;
  key: string;
}

/** The agent that `--as` and `--key` name, at its own node. */
export async function openAgent(flags: AgentFlags): Promise<Agent> {
  const key = await readKey(flags.key);
  const { url, token, tokenFile, fetch } = await findNode(flags, true);
  return Agent.open({ id: flags.as, key, url, token, tokenFile, fetch, trace: inheritedTrace() });
}

/** For a command whose standard input carries MCP. `paths` are by their flags' names. */
export function requireFiles(paths: Record<string, string | undefined>): void {
  for (const [flag, path] of Object.entries(paths))
    if (path === '-') throw badInput(`Standard input carries MCP, so give --${flag} a file.`);
}
