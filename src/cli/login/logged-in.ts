/** Lets commands act as the person who ran `login`. */
import type { HttpOptions } from '../../client/http-channel.js';
import { createFetch } from '../../network/fetch.js';
import { SessionFile } from './session-file.js';

/** A data folder's node has a public address too. */
type Addressed = Pick<HttpOptions, 'url' | 'fetch'> & { publicUrl?: string };

export function sessionsFor({ url, publicUrl = url }: Addressed): SessionFile[] {
  return [...new Set([url, publicUrl])]
    .map((address) => new SessionFile(address))
    .filter((file) => file.exists);
}

/** Undefined if nobody has logged in to this node. Throws if someone has, and the session is over. */
export async function asLoggedIn(node: Addressed, ca: string | undefined): Promise<HttpOptions | undefined> {
  const [file] = sessionsFor(node);
  if (!file) return undefined;
  const { currentBearer } = await import('./bearer.js');
  const ordinary = createFetch({ ca });
  // The token goes only to the address that it was got for, whatever a data folder says about other ones.
  const send = (file.url === node.url && node.fetch) || ordinary;
  return {
    url: file.url,
    token: await currentBearer(file, ordinary),
    // A command such as `mcp` outlives a token.
    async fetch(url, init) {
      const headers = new Headers(init?.headers);
      headers.set('authorization', `Bearer ${await currentBearer(file, ordinary)}`);
      return send(url, { ...init, headers });
    },
  };
}
