/**
 * The two replies that are asked for most, when they are in memory. Nothing waits between reading and sending,
 * so nothing need be checked again. Any other case, and every refusal, goes through the router.
 */
import type { Request } from 'express';
import type { Caller } from '../api/authorise.js';
import type { Services } from '../api/call.js';
import { checkReply } from './operate.js';
import { jsonReply, type Outgoing } from './replies.js';

export interface Shortcut {
  operation: 'getAgent' | 'checkCall';
  path: string;
  replyTo(caller: Caller): Outgoing | undefined;
}

const LOOKUP = /^\/v1\/registry\/[\w.@-]+$/;
const REGISTRY = '/v1/registry/';
const CHECK = '/v1/gateway/check';

export function shortcutFor({ federation, access }: Services, request: Request): Shortcut | undefined {
  const { method, url } = request;
  if (method === 'GET' && LOOKUP.test(url)) {
    const replyTo = ({ mayRead }: Caller): Outgoing | undefined => {
      try {
        const json = mayRead ? federation.directory.peek(url.slice(REGISTRY.length)) : undefined;
        return json && jsonReply(200, json);
      } catch {
        return undefined;
      }
    };
    return { operation: 'getAgent', path: url, replyTo };
  }
  if (!url.startsWith(`${CHECK}?`)) return undefined;
  const { authorization, 'agent-delegation': delegation } = request.headers;
  if (authorization === undefined || delegation !== undefined) return undefined;
  const replyTo = (): Outgoing | undefined => {
    const kept = access.keptChecks.get(authorization, url);
    return kept && checkReply(kept.caller, kept.json);
  };
  return { operation: 'checkCall', path: CHECK, replyTo };
}
