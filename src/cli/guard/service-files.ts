/** Turns one service's flags into its options: reads the files that they name, and again when those change. */
import { decodeText } from '../../core/encoding/bytes.js';
import { messageOf } from '../../core/errors.js';
import type { Logger } from '../../core/ports/logger.js';
import { environmentWith } from '../../guard/command/environment.js';
import type { ProtocolName } from '../../guard/protocols.js';
import type { Rules } from '../../guard/rules.js';
import { type GuardedService, loggerFor, type ServiceOptions } from '../../guard/service.js';
import { parseUpstreamHeaders, type UpstreamHeaders } from '../../guard/upstream-headers.js';
import { badInput } from '../exit.js';
import { readFile } from '../input.js';
import { onReload, openTls } from '../reload.js';
import type { ServiceFlags } from './flags.js';

export interface OpenedService {
  flags: ServiceFlags;
  options: ServiceOptions;
  /** Gives the running service each later reading of its files. */
  follow(service: GuardedService): void;
  unwatch(): void;
}

/** What the command gives all its services. */
export interface ServiceDefaults {
  logger: Logger;
  spool: string | undefined;
  /** Throws if the guard holds an admin's token. Its result does the same before each call. */
  refuseAdminToken(): Promise<() => Promise<void>>;
}

export async function openService(
  flags: ServiceFlags,
  { logger, spool, refuseAdminToken }: ServiceDefaults,
): Promise<OpenedService> {
  const { name, protocol, refusals, host, port, publicUrl } = flags;
  const upstream = await upstreamOf(flags, refuseAdminToken);
  if (protocol === undefined)
    throw badInput('Say what the service speaks with --protocol: mcp, a2a or http.');
  const watching = new AbortController();
  const { signal } = watching;
  try {
    const rules = flags.rules === undefined ? undefined : await openRules(flags.rules, protocol, signal);
    const headers = await openHeaders(flags, signal);
    const { tls, follow } = await openTls(flags, loggerFor(name, logger), signal);
    return {
      flags,
      options: {
        ...{ name, upstream, protocol, refusals, host, port, publicUrl, tls },
        // An agent is hired by its skills, unless a capability is given in so many words.
        capability: flags.capability ?? (protocol === 'a2a' && flags.for !== undefined ? undefined : name),
        forAgent: flags.for,
        cardPath: flags.card,
        rules: rules?.first,
        upstreamHeaders: headers?.first,
        origins: flags.allowOrigin,
        maxBody: flags.maxBody,
        approvalWaitMs: flags.approvalWait,
        spool: flags.spool ?? spool,
      },
      follow(service): void {
        rules?.follow(service);
        headers?.follow(service);
        follow(service.server);
      },
      unwatch: () => watching.abort(),
    };
  } catch (error) {
    watching.abort();
    throw error;
  }
}

async function upstreamOf(
  { upstream, command: [program, ...args] = [], env, protocol, folder }: ServiceFlags,
  refuseAdminToken: ServiceDefaults['refuseAdminToken'],
): Promise<ServiceOptions['upstream']> {
  if (program === undefined) {
    if (upstream === undefined) throw badInput("Give the service's address with --upstream, or its command.");
    if (env !== undefined) throw badInput('--env is for a command, and this service has an address.');
    return upstream;
  }
  if (upstream !== undefined) throw badInput('Give --upstream or a command, not both.');
  if (program === '') throw badInput("The command's first word, its program, is empty.");
  if (protocol !== 'mcp') throw badInput('A command is an MCP server, so give --protocol mcp.');
  const requireSafe = await refuseAdminToken();
  return { command: [program, ...args], env: environmentWith(env ?? [], process.env), folder, requireSafe };
}

interface FollowedFile<T> {
  first: T;
  follow(service: GuardedService): void;
}

async function openHeaders(
  { upstreamHeaderFile: path, upstream }: ServiceFlags,
  signal: AbortSignal,
): Promise<FollowedFile<UpstreamHeaders> | undefined> {
  if (path === undefined) return undefined;
  if (upstream === undefined)
    throw badInput('--upstream-header-file is for an address. A command takes --env.');
  if (path === '-')
    throw badInput('--upstream-header-file needs a file, which is read again when it changes.');
  const read = (): Promise<UpstreamHeaders> =>
    readFile(path, (bytes) => parseUpstreamHeaders(decodeText(bytes)));
  const reload = async ({ setUpstreamHeaders, logger }: GuardedService): Promise<void> => {
    try {
      setUpstreamHeaders(await read());
      logger.info({}, "the upstream's headers were reloaded");
    } catch (error) {
      logger.error(
        { problem: messageOf(error) },
        "the upstream's headers were not reloaded, so the old ones stay",
      );
    }
  };
  const follow = onReload([path], reload, signal);
  return { first: await read(), follow };
}

async function openRules(
  path: string,
  protocol: ProtocolName,
  signal: AbortSignal,
): Promise<FollowedFile<Rules>> {
  if (protocol === 'a2a') throw badInput('--rules is for mcp and http. For a2a, give --for or --capability.');
  if (path === '-') throw badInput('--rules needs a file, which the guard reads again when it changes.');
  const { parseRules } = await import('../../guard/rules.js');
  const read = (): Promise<Rules> => readFile(path, (bytes) => parseRules(decodeText(bytes), protocol));
  const follow = onReload<GuardedService>([path], (service) => service.reload(read), signal);
  return { first: await read(), follow };
}
