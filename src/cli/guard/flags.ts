/** What can be said of one service. Each row is a flag of `guard`, and in snake case a key of its config file. */
import { Option } from 'commander';
import { parseCapability } from '../../core/names/capabilities.js';
import { parseNodeUrl, parseUrl } from '../../core/names/names.js';
import { parseBodySize } from '../../guard/body.js';
import { parseApprovalWait } from '../../guard/held-calls.js';
import type { RefusalForm } from '../../guard/mcp/protocol.js';
import { parseOrigin } from '../../guard/origins.js';
import type { ProtocolName } from '../../guard/protocols.js';
import { choice, parsed, repeated, splitList, whole } from '../command.js';
import { badInput } from '../exit.js';

export interface ServiceFlags {
  name?: string;
  upstream?: string;
  /** What follows `--`. */
  command?: string[];
  env?: string[];
  protocol?: ProtocolName;
  capability?: string;
  for?: string;
  card?: string;
  rules?: string;
  refusals: RefusalForm;
  host: string;
  port: number;
  publicUrl?: string;
  tlsCert?: string;
  tlsKey?: string;
  upstreamHeaderFile?: string;
  allowOrigin?: string[];
  maxBody?: number;
  approvalWait?: number;
  spool?: string;
  /** The folder of the config file that named the service, if one did. */
  folder?: string;
}

export interface ServiceFlag {
  option: Option;
  /** In a config file a `file` is found from that file's folder, a `list` may be a list, and `pairs` also a map. */
  kind?: 'file' | 'list' | 'pairs';
  /** Whether it may go with `--config`, for the services that do not set it. */
  isShared?: true;
}

export function serviceFlags(): ServiceFlag[] {
  return [
    {
      option: parsed(
        '--name <name>',
        'for the node, the log and metrics; also the default capability',
        parseName,
      ),
    },
    { option: parsed('--upstream <url>', "the service's address", (text) => parseUrl(text) && text) },
    { option: repeated('--env <name[=value]>', 'a variable for the command that follows --'), kind: 'pairs' },
    { option: choice('--protocol <name>', 'what the service speaks', ['mcp', 'a2a', 'http']) },
    {
      option: parsed(
        '--capability <name>',
        'what a call needs; for mcp, the prefix of each tool',
        parseCapability,
      ),
    },
    { option: new Option('--for <agent>', 'the agent that the service is; served only while it can act') },
    {
      option: parsed(
        '--card <path>',
        "for a2a: where the upstream's card is, if no usual place has it",
        parseCardPath,
      ),
    },
    {
      option: new Option('--rules <file>', 'maps tools, or methods and paths, to capabilities; YAML or JSON'),
      kind: 'file',
    },
    {
      option: choice(
        '--refusals <form>',
        'for mcp and a2a: results refuses in the protocol, so that a run goes on',
        ['http', 'results'],
      ).default('http'),
    },
    {
      option: new Option(
        '--upstream-header-file <file>',
        '"Name: value" lines for the service, such as its key',
      ),
      kind: 'file',
    },
    {
      option: parsed<string[]>(
        '--allow-origin <origin>',
        'let the web pages of this origin call, and no others (repeatable)',
        (text, earlier = []) => [...earlier, ...splitList(text).map(parseOrigin)],
      ),
      kind: 'list',
    },
    { option: parsed('--max-body <size>', "the limit on a request's body, such as 16MB", parseBodySize) },
    {
      option: parsed(
        '--approval-wait <duration>',
        "for mcp: how long a call is held for a person's approval; 45s by default",
        parseApprovalWait,
      ),
    },
    {
      option: parsed(
        '--spool <dir>',
        "write each call's record to this folder before the call runs",
        parseFolder,
      ),
      kind: 'file',
      isShared: true,
    },
    { option: new Option('--host <address>', 'where to listen').default('127.0.0.1') },
    { option: parsed('--port <number>', '0 picks a free one', whole(0, 65_535)).default(8080) },
    {
      option: parsed(
        '--public-url <url>',
        'the address that callers use; from host and port by default',
        parseNodeUrl,
      ),
    },
    { option: new Option('--tls-cert <file>', 'serve HTTPS with this PEM certificate chain'), kind: 'file' },
    { option: new Option('--tls-key <file>', "the certificate's private key"), kind: 'file' },
  ];
}

export function keyOf({ option }: ServiceFlag): string {
  return option.name().replaceAll('-', '_');
}

/** An unset variable must not put the records in the working folder. */
function parseFolder(text: string): string {
  if (text.trim() === '') throw badInput('Give a folder, such as /var/spool/guard.');
  return text;
}

function parseCardPath(text: string): string {
  if (!/^\/(?![/\\])[^#]*$/.test(text))
    throw badInput("Give a path at the upstream's host, such as /cards/auditor.json?v=2.");
  const { pathname, search } = new URL(text, 'http://upstream');
  return pathname + search;
}

/** The name goes into a metric's label and a path as it is. */
export function parseName(text: string): string {
  if (/^[A-Za-z0-9][\w.:-]{0,127}$/.test(text)) return text;
  throw badInput('A name is letters, digits and "._:-", such as files.');
}
