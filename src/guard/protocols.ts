/** Makes the protocol that the options name. Each is loaded only when it is used. */

import { RegistryError } from '../core/errors.js';
import type { Logger } from '../core/ports/logger.js';
import type { Clock } from '../core/time/clock.js';
import type { Door } from '../enforce/door.js';
import type { RefusalForm } from './mcp/protocol.js';
import type { Protocol } from './protocol.js';
import type { Rules } from './rules.js';
import type { Seal } from './seal.js';
import type { Upstream } from './upstream.js';

export type ProtocolName = 'mcp' | 'a2a' | 'http';

export interface ProtocolParts {
  capability: string | undefined;
  forAgent: string | undefined;
  cardPath: string | undefined;
  rules: (() => Rules) | undefined;
  publicUrl: string;
  door: Door;
  upstream: Upstream;
  refusals: RefusalForm | undefined;
  sealFor(callerId: string): Promise<Seal>;
  clock: Clock;
  logger: Logger;
}

export async function loadProtocol(name: ProtocolName, parts: ProtocolParts): Promise<Protocol> {
  const { capability, forAgent, rules, publicUrl, door, upstream, refusals, clock, logger } = parts;
  if (refusals === 'results' && name === 'http')
    throw new RegistryError('invalid_config', 'Only MCP and A2A have results, so leave --refusals out.');
  if (parts.cardPath !== undefined && name !== 'a2a')
    throw new RegistryError('invalid_config', 'Only A2A has a card, so leave --card out.');
  if (name === 'http') return (await import('./http/protocol.js')).httpProtocol({ capability, rules });
  if (name === 'mcp') {
    if (capability === undefined)
      throw new RegistryError('invalid_config', 'Give --capability: tool T will need CAPABILITY:T.');
    const none: Rules = [];
    const { mcpProtocol } = await import('./mcp/protocol.js');
    return mcpProtocol({
      capability,
      rules: rules ?? (() => none),
      path: upstream.path,
      refusals,
      sealFor: parts.sealFor,
      clock,
      logger,
    });
  }
  if (name === 'a2a') {
    if (capability === undefined && forAgent === undefined)
      throw new RegistryError('invalid_config', 'Say what a call needs, with --for or --capability.');
    return (await import('./a2a/protocol.js')).a2aProtocol({
      capability,
      publicUrl,
      sealFor: parts.sealFor,
      clock,
      refusals,
      cardPath: parts.cardPath,
      upstreamPath: upstream.path,
      forAgent: forAgent === undefined ? undefined : () => door.agent(forAgent),
      issuer: () => door.issuer(),
      upstream: (request) => upstream.ask(request),
    });
  }
  throw new RegistryError('invalid_config', `The guard does not speak ${name}.`);
}
