/** A bearer token in a file that someone else renews, as Kubernetes does. */
import { hasCode, tried } from '../core/errors.js';
import type { Channel } from './channel.js';
import { type FoundToken, type GivenToken, readSecretFile } from './environment.js';
import { type HttpOptions, httpChannel } from './http-channel.js';

export interface NodeAccess extends HttpOptions, GivenToken {
  /** PEM certificates to trust as well as the usual ones. It is not used with a `fetch` of your own. */
  ca?: string;
}

/** Sends what the file holds. While that is missing or cut short, it sends the last token that the node took. */
export function tokenChannel(options: HttpOptions, { token, renewedIn }: FoundToken): Channel {
  let proven = { token, channel: httpChannel({ ...options, token }) };
  if (renewedIn === undefined) return proven.channel;
  return async (call) => {
    const earlier = proven;
    const token = tried(() => readSecretFile(renewedIn, 'the token file')) ?? earlier.token;
    if (token === earlier.token) return earlier.channel(call);
    try {
      const channel = httpChannel({ ...options, token });
      const reply = await channel(call);
      proven = { token, channel };
      return reply;
    } catch (refusal) {
      // The file may be half written, which only the node can tell. A refused call had no effect, so it can be resent.
      if (!hasCode(refusal, 'invalid_token')) throw refusal;
      return earlier.channel(call).catch((error) => {
        throw hasCode(error, 'invalid_token') ? refusal : error;
      });
    }
  };
}
