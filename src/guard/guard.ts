/** A reverse proxy that lets only agents with the right through, and cuts them off when they lose it. */

import { systemClock } from '../client/system-clock.js';
import type { NodeAccess } from '../client/token-file.js';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseCapability } from '../core/names/capabilities.js';
import { parseNodeUrl } from '../core/names/names.js';
import { type Logger, silentLogger } from '../core/ports/logger.js';
import { atMost, type Clock } from '../core/time/clock.js';
import { Door } from '../enforce/door.js';
import type { Binding } from '../network/listener.js';
import { Budget } from './budget.js';
import type { ProxiedCall } from './call.js';
import { DecisionLog } from './decision-log.js';
import type { RefusalForm } from './mcp/protocol.js';
import { monitoring } from './monitoring.js';
import { OpenCalls } from './open-calls.js';
import { loadProtocol, type ProtocolName } from './protocols.js';
import { createProxy } from './proxy.js';
import { readiness } from './readiness.js';
import { Resource } from './resource.js';
import type { Rules } from './rules.js';
import { type GuardServer, listenAsGuard } from './server.js';
import { HttpUpstream } from './upstream.js';

export interface GuardOptions extends Partial<Binding> {
  node: NodeAccess;
  upstream: string;
  /** Further certificates to trust for the upstream. */
  ca?: string;
  protocol: ProtocolName;
  capability?: string;
  /** The agent that the upstream is. The guard serves only while it can act. */
  forAgent?: string;
  rules?: Rules;
  refusals?: RefusalForm;
  /** The address that callers use, under which a token's audience must lie. By default, where it listens. */
  publicUrl?: string;
  /** Where to serve health and metrics. Without it they are not served. */
  monitor?: Binding;
  clock?: Clock;
  logger?: Logger;
}

export interface Guard {
  url: string;
  localUrl: string;
  monitorUrl: string | undefined;
  /** Why it would refuse every call now, if it would. */
  whyNotReady(): Promise<string | undefined>;
  /** Replaces the rules, and judges the open calls by the new ones. If `read` throws, the old ones stay. */
  reload(read: () => Promise<Rules>): Promise<void>;
  /** Serves new connections with this certificate. */
  setTls: GuardServer['setTls'];
  /** Takes no more calls, gives those under way time to end, and cuts the rest. */
  close(): Promise<void>;
}

const STOPPING = new RegistryError('unavailable', 'The guard is stopping. Try again.');

export async function createGuard(options: GuardOptions): Promise<Guard> {
  const { host = '127.0.0.1', port = 8080, tls, capability, forAgent } = options;
  const { clock = systemClock, logger = silentLogger } = options;
  if (capability !== undefined) parseCapability(capability);
  const upstream = new HttpUpstream(options.upstream, clock, options.ca);
  if (upstream.path !== undefined && options.protocol !== 'mcp')
    throw new RegistryError(
      'invalid_request',
      `Give the upstream with no path: ${upstream.origin}. The guard passes on each caller's own path.`,
    );
  const door = new Door({ ...options.node, clock, countsClaims: false });
  const [budget, decisions] = [new Budget(), new DecisionLog(logger)];
  const reloads = { applied: 0, failed: 0 };
  const listeners: GuardServer[] = [];
  let { rules } = options;
  const currentRules = rules && ((): Rules => rules as Rules);
  let closing: Promise<void> | undefined;

  const release = async (): Promise<void> => {
    const drained = listeners.map((listener) => listener.drain());
    for (const listener of listeners) listener.closeConnections();
    await Promise.all([...drained, door.close(), upstream.close()]);
  };

  try {
    const server = await listenAsGuard({ host, port, tls }, clock);
    listeners.push(server);
    const url = parseNodeUrl(options.publicUrl ?? server.url);
    const protocol = await loadProtocol(options.protocol, {
      capability,
      forAgent,
      rules: currentRules,
      publicUrl: url,
      door,
      upstream,
      refusals: options.refusals,
      clock,
      logger,
    });
    const resource = new Resource(url, () => protocol.scopes());
    const calls = new OpenCalls(upstream, resource, decisions);
    const proxy = createProxy({ door, protocol, resource, calls, budget, decisions, clock, forAgent });
    server.open(proxy, protocol.upgrades);

    const monitor = options.monitor && (await listenAsGuard(options.monitor, clock));
    if (monitor) listeners.push(monitor);
    const askNode = readiness(door, forAgent);
    const whyNotReady: Guard['whyNotReady'] = async () => (closing ? STOPPING.message : askNode());
    monitor?.open(
      monitoring({ decisions, budget, reloads, whyNotReady, isFollowing: () => door.isFollowing }),
    );

    const close = async (): Promise<void> => {
      const drained = server.drain();
      calls.cutWhere((call) => call.isEndless && STOPPING);
      await atMost(clock, LIMITS.drainMs, drained);
      calls.cutWhere(() => STOPPING);
      await release();
    };
    return {
      url,
      localUrl: server.url,
      monitorUrl: monitor?.url,
      whyNotReady,
      async reload(read): Promise<void> {
        try {
          rules = await read();
        } catch (error) {
          reloads.failed += 1;
          return logger.error(
            { problem: messageOf(error) },
            'the rules were not reloaded, so the old ones stay',
          );
        }
        reloads.applied += 1;
        calls.cutWhere(whyNotNow);
        logger.info({ rules: rules.length }, 'the rules were reloaded');
      },
      setTls: server.setTls,
      close: () => (closing ??= close()),
    };
  } catch (error) {
    await release();
    throw error;
  }
}

function whyNotNow({ plan, visit }: ProxiedCall): unknown {
  try {
    return visit.decideAgain(plan.wants()).refusal;
  } catch (error) {
    return error;
  }
}
