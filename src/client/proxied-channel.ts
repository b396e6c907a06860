import { createFetch } from '../network/fetch.js';
import type { Channel } from './channel.js';
import { readGivenToken } from './environment.js';
import { type NodeAccess, tokenChannel } from './token-file.js';

/** A channel that heeds the proxy variables and a token file. It is apart from `httpChannel`, which the console runs in a browser. */
export function proxiedChannel(options: NodeAccess): Channel {
  return tokenChannel(
    { ...options, fetch: options.fetch ?? createFetch({ ca: options.ca }) },
    readGivenToken(options),
  );
}
