/** How an agent reaches its node, and other services. */
import type { Clock } from '../core/time/clock.js';
import { USER_AGENT } from '../core/version.js';
import type { Channel } from './channel.js';
import type { FoundToken } from './environment.js';
import { currentTrace, type HttpOptions } from './http-channel.js';
import { retrying } from './retry.js';
import { tokenChannel } from './token-file.js';

export interface NodeLink extends HttpOptions, FoundToken {
  fetch: typeof fetch;
  clock: Clock;
}

export function channelOf(link: NodeLink): Channel {
  return retrying(tokenChannel(link, link), link.clock);
}

/** Adds the User-Agent and the trace, where a request has none of its own. */
export function fetchOf({ fetch, trace }: NodeLink): typeof globalThis.fetch {
  return (url, init) => {
    const headers = new Headers(init?.headers);
    if (!headers.has('user-agent')) headers.set('user-agent', USER_AGENT);
    if (!headers.has('traceparent'))
      for (const [name, value] of Object.entries(currentTrace({ trace }) ?? {})) headers.set(name, value);
    return fetch(url, { ...init, headers });
  };
}
