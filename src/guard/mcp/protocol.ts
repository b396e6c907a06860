/** MCP over Streamable HTTP, with sessions (2025) and without (2026). */
import type { IncomingHttpHeaders } from 'node:http';
import { plainPathOf } from '../../core/access/conditions.js';
import { mayEver, type Standing, type Want } from '../../core/access/decision.js';
import { RegistryError } from '../../core/errors.js';
import { parseCapability } from '../../core/names/capabilities.js';
import type { GuardedRequest, Plan, Protocol } from '../protocol.js';
import type { Rules } from '../rules.js';
import { requireAgreement, requirePlainHead } from './headers.js';
import { invalid, type Message, readMessages } from './messages.js';
import { needOf, type Policy, ruleForTool } from './needs.js';
import { cancellationsOf, Sessions } from './sessions.js';
import { filterToolLists } from './tool-list.js';

export interface McpOptions {
  /** The prefix: tool `T` needs `CAPABILITY:T`. */
  capability: string;
  rules: () => Rules;
  /** The server's MCP endpoint, the only path that is served. */
  path?: string;
}

/** Where servers commonly speak MCP. Any other path may be a route that takes a POST for something else. */
const USUAL_ENDPOINT = /^\/$|\/mcp\/?$/;

export function mcpProtocol({ capability, rules, path }: McpOptions): Protocol {
  const prefix = capability.replace(/:\*$/, '');
  parseCapability(`${prefix}:*`);
  const endpoint = path && plainPathOf(path);
  if (path && !endpoint)
    throw new RegistryError('invalid_config', 'Give the upstream a plain path, such as /mcp.');
  const policy = (): Policy => ({ prefix, rules: rules() });
  const sessions = new Sessions();
  return {
    scopes: () => scopesOf(policy()),
    readsBody: () => true,
    plan(request: GuardedRequest): Plan {
      if (endpoint && request.path !== endpoint)
        throw new RegistryError('not_found', `This server speaks MCP at ${path}.`);
      if (!endpoint && !USUAL_ENDPOINT.test(request.path)) {
        throw new RegistryError(
          'not_found',
          'This guard serves "/" and paths that end in "/mcp". For another, its operator puts the path in --upstream.',
        );
      }
      return planFor(request, policy, sessions);
    },
  };
}

function planFor(request: GuardedRequest, policy: () => Policy, sessions: Sessions): Plan {
  const messages = messagesOf(request);
  const session = sessions.require(request);
  const requestIds = messages.flatMap(({ requestId }) => requestId ?? []);
  // A session's answers are routed by request ID, so a list can come out on any of its streams.
  const mayCarryList =
    request.method === 'GET' ||
    (session !== undefined && requestIds.length > 0) ||
    messages.some(({ method }) => method === 'tools/list');

  const plan: Plan = {
    wants(): Want[] {
      const now = policy();
      if (messages.length === 0) return [anyRightAt(now)];
      const { method, target: path } = request;
      return messages.map((message) => Object.assign(needOf(message, now) ?? anyRightAt(now), { method, path }));
    },
    onReply(status: number, headers: IncomingHttpHeaders): void {
      if (request.method === 'GET' && status < 300) requireEventStream(headers);
      sessions.follow(request, status, headers);
      if (mayCarryList) headers['cache-control'] = 'no-store, no-transform';
    },
  };
  if (mayCarryList) plan.onMessage = (text, standing) => filterToolLists(text, mayCall(standing, policy()));
  if (session !== undefined) plan.onCut = () => cancellationsOf(request, requestIds);
  return plan;
}

function messagesOf(request: GuardedRequest): Message[] {
  const { method, headers, body = Buffer.alloc(0) } = request;
  if (method !== 'POST' && method !== 'GET' && method !== 'DELETE')
    throw new RegistryError('method_not_allowed', 'MCP uses POST, GET and DELETE.');
  requirePlainHead(request);
  if (method !== 'POST') {
    if (body.length > 0) throw invalid(`A ${method} has no body`);
    requireAgreement(headers, { method: undefined, requestId: undefined, params: {} });
    return [];
  }
  const messages = readMessages(body);
  for (const message of messages) requireAgreement(headers, message);
  return messages;
}

function scopesOf({ prefix, rules }: Policy): string[] {
  return [...new Set([`${prefix}:*`, ...rules.map(({ capability }) => capability)])];
}

/** A rule may put a tool outside the prefix, and its holder must still be able to connect. */
function anyRightAt({ prefix, rules }: Policy): Want {
  const capabilities = rules.map(({ capability }) => capability);
  return { capability: prefix, anyRight: { pattern: `${prefix}:*`, capabilities } };
}

function mayCall(standing: Standing, policy: Policy): (tool: string) => boolean {
  return (tool) => {
    const rule = ruleForTool(tool, policy);
    return rule !== undefined && mayEver(standing, rule.capability);
  };
}

/** The right to listen is not a right to read the server's other pages. */
function requireEventStream(headers: IncomingHttpHeaders): void {
  if (!/^text\/event-stream\b/i.test(headers['content-type'] ?? ''))
    throw new RegistryError('not_found', 'There is no MCP event stream here.');
}
