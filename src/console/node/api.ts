/** Typed calls to the public API, through the SDK's own channel. */

import { httpChannel } from '../../client/http-channel.js';
import type { Input } from '../../client/requester.js';
import type { OperationId, Reply } from '../../core/api/operations.js';
import { hasCode } from '../../core/errors.js';

export type Api = <Id extends OperationId>(operation: Id, given?: Input<Id>) => Promise<Reply<Id>>;

/** Scripts are served from `<node>/console/assets/`, whatever prefix the node has. */
export const NODE_URL = import.meta.url.replace(/\/console\/assets\/[^/]*$/, '');

/** Gives the token for one request. A person's is renewed as it runs out, or if it is the one just `refused`. */
export type TokenSource = (refused?: string) => Promise<string | undefined>;

interface ApiCredential {
  bearer: TokenSource;
  ended?: AbortSignal;
  /** Told of a refusal that no other token mends. */
  endBecause?(error: unknown): void;
}

/** A change of rules stops the requests that are under way, and the credential may still be good. */
function refusesCredential(error: unknown): boolean {
  return hasCode(error, 'invalid_token', 'unauthorized') && error.extra.reason !== 'rules_changed';
}

export function connect(credential?: ApiCredential): Api {
  return async <Id extends OperationId>(operation: Id, given?: Input<Id>) => {
    const signal = AbortSignal.any([given?.signal, credential?.ended].filter((each) => each !== undefined));
    const send = (token: string | undefined) => {
      const channel = httpChannel({ url: NODE_URL, token });
      return channel({ operation, ...given, signal } as Parameters<typeof channel>[0]) as Promise<Reply<Id>>;
    };
    const sendRenewing = async (): Promise<Reply<Id>> => {
      const token = await credential?.bearer();
      try {
        return await send(token);
      } catch (error) {
        // A request that is refused so has changed nothing, and can be sent again.
        const renewed = refusesCredential(error) ? await credential?.bearer(token) : token;
        if (renewed === token) throw error;
        return send(renewed);
      }
    };
    return sendRenewing().catch((error) => {
      if (refusesCredential(error)) credential?.endBecause?.(error);
      throw error;
    });
  };
}
