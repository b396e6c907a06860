/** One service behind a guard: its upstream, its protocol and its open calls. */

import type { SecureContext } from 'node:tls';
import type { Want } from '../core/access/decision.js';
import { messageOf, RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';
import { parseCapability } from '../core/names/capabilities.js';
import { parseNodeUrl } from '../core/names/names.js';
import type { Logger } from '../core/ports/logger.js';
import { atMost, type Clock } from '../core/time/clock.js';
import type { Door } from '../enforce/door.js';
import type { ServiceRecorder } from '../enforce/record/recorder.js';
import type { ListenAddress } from '../network/listener.js';
import { Announcer, serviceNameOf } from './announcer.js';
import type { Budget } from './budget.js';
import type { ProxiedCall } from './call.js';
import type { GuardedCommand } from './command/process.js';
import { DecisionLog } from './decision-log.js';
import { HeldCalls } from './held-calls.js';
import type { RefusalForm } from './mcp/protocol.js';
import { OpenCalls, STOPPING } from './open-calls.js';
import type { Protocol } from './protocol.js';
import { loadProtocol, type ProtocolName } from './protocols.js';
import { createProxy } from './proxy.js';
import { readiness } from './readiness.js';
import { Resource } from './resource.js';
import type { Rules } from './rules.js';
import type { RunningTasks } from './running-tasks.js';
import type { GuardServer } from './server.js';
import { HttpUpstream, type Upstream } from './upstream.js';
import type { UpstreamHeaders } from './upstream-headers.js';

export interface ServiceOptions extends Partial<ListenAddress> {
  /** For the node, the log and the metrics. Guards of one name share sessions and tasks. */
  name?: string;
  /** An address, or an MCP server on standard input and output. */
  upstream: string | GuardedCommand;
  /** Sent with each request to an address, in place of a caller's own of the same names. */
  upstreamHeaders?: UpstreamHeaders;
  protocol: ProtocolName;
  capability?: string;
  /** The agent that the upstream is. The guard serves only while it can act. */
  forAgent?: string;
  /** Where an A2A upstream's card is, with any query, if no usual place has it. */
  cardPath?: string;
  rules?: Rules;
  refusals?: RefusalForm;
  /** The address that callers use, under which a token's audience must lie. By default, where it listens. */
  publicUrl?: string;
  /** The origins whose web pages may call. Without it, origins are left to the upstream. */
  origins?: string[];
  /** The limit on a request's body, in bytes. */
  maxBody?: number;
  /** How long a call is held for a person's approval. */
  approvalWaitMs?: number;
  /** A folder in which each call's record is written before the call runs. */
  spool?: string;
}

/** What all the services of one guard share. */
export interface SharedParts {
  door: Door;
  budget: Budget;
  tasks: RunningTasks;
  /** What the upstreams' certificates are checked against. It holds every CA, so each service cannot have its own. */
  secureContext: SecureContext | undefined;
  clock: Clock;
  logger: Logger;
}

export interface GuardedService {
  options: ServiceOptions;
  server: GuardServer;
  url: string;
  /** Its lines name the service. */
  logger: Logger;
  decisions: DecisionLog;
  recorder: ServiceRecorder;
  reloads: { applied: number; failed: number };
  /** Takes over the requests that come to its listener. */
  open(): void;
  /** Why it would refuse every call now, if it would. */
  whyNotReady(): Promise<string | undefined>;
  /** Replaces the rules, and judges the open calls by the new ones. If `read` throws, the old ones stay. */
  reload(read: () => Promise<Rules>): Promise<void>;
  setUpstreamHeaders(headers: UpstreamHeaders): void;
  /** Gives the calls under way time to end, and cuts the rest. `drained` is its listener's end, if that closes too. */
  stop(drained?: Promise<void>): Promise<void>;
  /** Lets go of the upstream, and tells the node. */
  close(): Promise<void>;
}

/** It serves nothing until it is opened, so one that is never used only needs to be closed. */
export async function createService(
  options: ServiceOptions,
  server: GuardServer,
  shared: SharedParts,
): Promise<GuardedService> {
  const { capability, forAgent, cardPath, refusals, origins, maxBody } = options;
  const { door, clock } = shared;
  if (capability !== undefined) parseCapability(capability);
  if (options.approvalWaitMs !== undefined && options.protocol !== 'mcp')
    throw new RegistryError(
      'invalid_config',
      'Only MCP calls wait for approval, so leave --approval-wait out.',
    );
  const logger = loggerFor(options.name, shared.logger);
  const url = parseNodeUrl(options.publicUrl ?? server.url);
  let { rules, upstreamHeaders } = options;

  const wants = (): Want[] => [protocol.anyRight?.() ?? {}];
  const upstream: Upstream =
    typeof options.upstream !== 'string'
      ? new (await import('./command/upstream.js')).CommandUpstream({
          ...options.upstream,
          clock,
          logger,
          wants,
        })
      : new HttpUpstream(options.upstream, clock, {
          secureContext: shared.secureContext,
          // MCP's one path and the paths on an A2A card are whole already.
          isPrefix: options.protocol === 'http',
          headers: () => upstreamHeaders,
          logger,
        });
  const announcer = new Announcer({ ...options, url, scopes: () => protocol.scopes() }, door, clock, logger);
  const protocol: Protocol = await loadProtocol(options.protocol, {
    ...{ capability, forAgent, cardPath, door, upstream, refusals, clock, logger },
    rules: rules && ((): Rules => rules as Rules),
    publicUrl: url,
    sealFor: (callerId) => announcer.sealFor(callerId),
  }).catch(async (error) => {
    await upstream.close();
    throw error;
  });
  const recorder = door.recorder({ service: serviceNameOf(options), spool: options.spool }, logger);
  await recorder.prepare().catch(async (error) => {
    await upstream.close();
    throw error;
  });
  const decisions = new DecisionLog(logger);
  const reloads = { applied: 0, failed: 0 };
  const resource = new Resource(url, () => protocol.scopes());
  const calls = new OpenCalls(upstream, resource, decisions, shared.tasks, clock);
  const held = new HeldCalls(door.approvals, serviceNameOf(options), clock, options.approvalWaitMs);
  const proxy = createProxy({
    ...shared,
    protocol,
    resource,
    calls,
    held,
    decisions,
    recorder,
    forAgent,
    origins,
    maxBody,
  });

  return {
    ...{ options, server, url, logger, decisions, recorder, reloads },
    open(): void {
      server.open(proxy, protocol.upgrades);
      announcer.start();
      void recorder.opening();
    },
    whyNotReady: readiness(door, forAgent, clock),
    async reload(read): Promise<void> {
      try {
        rules = await read();
      } catch (error) {
        reloads.failed += 1;
        const problem = messageOf(error);
        return logger.error({ problem }, 'the rules were not reloaded, so the old ones stay');
      }
      reloads.applied += 1;
      calls.cutWhere(whyNotNow);
      held.review(whyNotNow);
      calls.reviewTasks();
      upstream.reviewCallers?.();
      logger.info({ rules: rules.length }, 'the rules were reloaded');
    },
    setUpstreamHeaders(headers): void {
      upstreamHeaders = headers;
    },
    async stop(drained): Promise<void> {
      held.close(STOPPING);
      calls.cutWhere((call) => call.isEndless && STOPPING);
      await atMost(clock, LIMITS.drainMs, drained ?? calls.allEnded());
      calls.close(STOPPING);
    },
    async close(): Promise<void> {
      await Promise.all([announcer.stop(), upstream.close(), recorder.close()]);
    },
  };
}

export function loggerFor(service: string | undefined, logger: Logger): Logger {
  if (service === undefined) return logger;
  return {
    info: (fields, message) => logger.info({ service, ...fields }, message),
    warn: (fields, message) => logger.warn({ service, ...fields }, message),
    error: (fields, message) => logger.error({ service, ...fields }, message),
  };
}

function whyNotNow({ plan, visit }: Pick<ProxiedCall, 'plan' | 'visit'>): unknown {
  try {
    return visit.decideAgain(plan.wants()).refusal;
  } catch (error) {
    return error;
  }
}
