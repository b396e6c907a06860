/** Lets commands act as the person who ran `login`. */
import type { HttpOptions } from '../../client/http-channel.js';
import { isObject } from '../../core/encoding/json.js';
import { createFetch } from '../../network/fetch.js';
import { SessionFile } from './session-file.js';

/** A data folder's node has a public address too. */
type Addressed = Pick<HttpOptions, 'url' | 'fetch'> & { publicUrl?: string };

export function sessionsFor({ url, publicUrl = url }: Addressed): SessionFile[] {
  return [...new Set([url, publicUrl])]
    .map((address) => new SessionFile(address))
    .filter((file) => file.exists);
}

/** Reaches the issuer and the node. A data folder's node has a `fetch` of its own, which knows its certificate. */
export function fetchForSignIn(node: Addressed, ca: string | undefined): typeof fetch {
  const ordinary = createFetch({ ca });
  return (url, init) => ((String(url).startsWith(`${node.url}/`) && node.fetch) || ordinary)(url, init);
}

/** Undefined if nobody has logged in to this node. Throws if someone has, and the session is over. */
export async function asLoggedIn(node: Addressed, ca: string | undefined): Promise<HttpOptions | undefined> {
  const [file] = sessionsFor(node);
  if (!file) return undefined;
  const { currentBearer } = await import('./bearer.js');
  const send = fetchForSignIn(node, ca);
  return {
    // The token goes only to the address that it was got for, whatever a data folder says about other ones.
    url: file.url,
    token: await currentBearer(file, send),
    // A command such as `mcp` outlives a token.
    async fetch(url, init) {
      const sendAs = (bearer: string): Promise<Response> => {
        const headers = new Headers(init?.headers);
        headers.set('authorization', `Bearer ${bearer}`);
        return send(url, { ...init, headers });
      };
      const bearer = await currentBearer(file, send);
      const response = await sendAs(bearer);
      if (!(await refusesToken(response))) return response;
      // The node's clock may have ended the token first. A refused call had no effect, so it can be sent again.
      const renewed = await currentBearer(file, send, bearer);
      return renewed === bearer ? response : sendAs(renewed);
    },
  };
}

async function refusesToken(response: Response): Promise<boolean> {
  if (response.status !== 401) return false;
  const problem = await response
    .clone()
    .json()
    .catch(() => undefined);
  return isObject(problem) && problem.code === 'invalid_token';
}
