import { answer } from '../api/answer.js';
import { createDispatch, effectOf } from '../api/dispatch.js';
import type { ChannelCall } from '../client/channel.js';
import { Registry } from '../client/registry.js';
import { systemClock } from '../client/system-clock.js';
import { OPERATIONS } from '../core/api/operations.js';
import type { Progress } from '../core/api/replies.js';
import { utf8 } from '../core/encoding/bytes.js';
import { parseJson } from '../core/encoding/json.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { silentLogger } from '../core/ports/logger.js';
import { bodyTooLarge } from '../http/body.js';
import { createOutbound } from '../http/outbound.js';
import { assemble } from './assemble.js';
import { DataFolder } from './data-folder.js';
import { type RegistryOptions, settingsFrom } from './options.js';
import { SecretFolder } from './secrets.js';

export type EmbeddedRegistry = Registry & { close(): Promise<void> };

/**
 * Opens a data folder in this process, with a node's rules and the client's methods, but no port and
 * no timers. The process is an admin, except in a call that it signs as an agent or an owner.
 */
export async function openRegistry(options: RegistryOptions = {}): Promise<EmbeddedRegistry> {
  const { clock = systemClock, logger = silentLogger } = options;
  const settings = settingsFrom(options);
  const folder = new DataFolder(options.data ?? 'data');
  const secrets = new SecretFolder(options.secrets, folder.path);
  const outbound = createOutbound(options.ca);
  const assembly = await assemble(
    {
      store: await folder.open('serve', options.mongodb),
      keys: folder.keys,
      outbound,
      secrets,
      clock,
      random: Math.random,
      logger,
    },
    settings,
  );
  if (options.mongodb !== undefined) folder.markShared();
  const { registry, calls, evidence } = assembly;
  // The folder may be a node's that keeps its records for longer than the default.
  const expireCalls = async (): Promise<void> => {
    if (options.keepCalls !== undefined)
      await registry.context.background.run('calls', () => calls.expire(evidence.seals));
  };
  await expireCalls();
  const dispatch = createDispatch({ ...assembly, url: '' });
  let closing: Promise<void> | undefined;

  const channel = async ({
    operation,
    id = '',
    query = {},
    body = {},
    signed,
    idempotencyKey,
    onProgress,
    signal,
  }: ChannelCall): Promise<unknown> => {
    if (closing) throw new RegistryError('unavailable', 'The registry is closed.');
    void expireCalls();
    const bearer = signed ? undefined : ({ kind: 'token', role: 'admin', name: 'embedded' } as const);
    const caller = { bearer, mayRead: true, recheck: () => undefined };
    const invocation = {
      caller,
      id,
      query,
      idempotencyKey,
      sent: asSent(body),
      onProgress: (progress?: Progress) => progress && onProgress?.(progress),
      signal: signal ?? new AbortController().signal,
    };
    const reply = await answer(registry.context.replica, caller, effectOf(operation), (basis) =>
      dispatch(operation, { ...invocation, basis }),
    );
    // A copy, or the caller could edit the policy and the keys that the registry holds in memory.
    return 'streams' in OPERATIONS[operation] ? reply : JSON.parse(JSON.stringify(reply));
  };
  const embedded = new Registry(channel, { org: registry.context.org, now: () => clock.now() });
  return Object.assign(embedded, { close: () => (closing ??= assembly.close()) });
}

/** Through JSON, so that a body meets the same limits as over HTTP and the caller cannot alter it afterwards. */
function asSent(body: object): unknown {
  const bytes = utf8(JSON.stringify(body));
  if (bytes.length > LIMITS.bodyBytes) throw bodyTooLarge();
  return parseJson(bytes);
}
