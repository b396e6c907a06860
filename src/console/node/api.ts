/** Typed calls to the public API, through the SDK's own channel. */

import { httpChannel } from '../../client/http-channel.js';
import type { Input } from '../../client/requester.js';
import type { OperationId, Reply } from '../../core/api/operations.js';
import { hasCode } from '../../core/errors.js';

export type Api = <Id extends OperationId>(operation: Id, given?: Input<Id>) => Promise<Reply<Id>>;

/** Scripts are served from `<node>/console/assets/`, whatever prefix the node has. */
export const NODE_URL = import.meta.url.replace(/\/console\/assets\/[^/]*$/, '');

/** Gives the token for one request, since a person's is renewed as it runs out. */
export type TokenSource = () => Promise<string | undefined>;

export function connect(bearer?: TokenSource, onRefused?: (error: Error) => void): Api {
  return async <Id extends OperationId>(operation: Id, given?: Input<Id>) => {
    try {
      const channel = httpChannel({ url: NODE_URL, token: await bearer?.() });
      return (await channel({ operation, ...given } as Parameters<typeof channel>[0])) as Reply<Id>;
    } catch (error) {
      // A change of rules stops the requests that are under way, and the credential may still be good.
      if (hasCode(error, 'invalid_token', 'unauthorized') && error.extra.reason !== 'rules_changed')
        onRefused?.(error);
      throw error;
    }
  };
}
