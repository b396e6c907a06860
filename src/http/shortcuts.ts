/**
 * The lookup of an agent that is in memory. Nothing waits between reading and sending, so nothing need be checked
 * again. Any other case, and every refusal, goes through the router.
 */
import type { Request } from 'express';
import type { Caller } from '../api/authorise.js';
import type { Services } from '../api/call.js';
import { jsonReply, type Outgoing } from './replies.js';

export interface Shortcut {
  operation: 'getAgent';
  path: string;
  replyTo(caller: Caller): Outgoing | undefined;
}

const LOOKUP = /^\/v1\/registry\/[\w.@-]+$/;
const REGISTRY = '/v1/registry/';

export function shortcutFor({ federation }: Services, request: Request): Shortcut | undefined {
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
  return undefined;
}
