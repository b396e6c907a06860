import { createFetch } from '../network/fetch.js';
import type { Channel } from './channel.js';
import { type HttpOptions, httpChannel } from './http-channel.js';

/** A channel that heeds the proxy variables. It is apart from `httpChannel`, which the console runs in a browser. */
export function proxiedChannel(options: HttpOptions): Channel {
  return httpChannel({ ...options, fetch: options.fetch ?? createFetch() });
}
