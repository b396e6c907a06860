/**
 * The lookup of an agent that is in memory. Nothing waits between reading and sending, so nothing need be checked
 * again. Any other case, and every refusal, goes through the router.
 */

import type { Request } from 'express';
import type { Services } from '../api/call.js';
import { tried } from '../core/errors.js';
import { jsonReply, type Outgoing } from './replies.js';

const LOOKUP = /^\/v1\/registry\/([\w.@-]+)$/;

export function idLookedUpBy({ method, url }: Request): string | undefined {
  return method === 'GET' ? LOOKUP.exec(url)?.[1] : undefined;
}

export function cachedLookup({ federation }: Services, id: string): Outgoing | undefined {
  const json = tried(() => federation.directory.peek(id));
  return json && jsonReply(200, json);
}
