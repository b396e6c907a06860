import type { Services } from '../../api/call.js';
import { validate } from '../../core/api/fields.js';
import { RegistryError } from '../../core/errors.js';
import type { Peer } from '../../core/records.js';
import { type ArdManifest, catalogOf, manifestOf, type Publisher, registryEntry } from '../../interop/ard.js';
import { SearchRequest, search } from '../../interop/ard-search.js';
import { createLookups } from '../../interop/node-lookups.js';
import type { AddRoute, Endpoint, Incoming } from '../endpoint.js';
import { problemOf } from '../problem.js';
import { jsonReply } from '../replies.js';

/** ARD's appendix B. */
const ERROR_CODES: Record<number, string> = {
  400: 'INVALID_ARGUMENT',
  401: 'UNAUTHENTICATED',
  413: 'INVALID_ARGUMENT',
  503: 'UNAVAILABLE',
};

const PUBLIC = { publicity: 'agents' } as const;

export function mountArd(add: AddRoute, services: Services): void {
  const { org } = services.registry.context;
  const lookupsFor = createLookups(services);
  const home = (): Publisher => ({ org, url: services.url });

  const answering =
    (work: (incoming: Incoming) => Promise<object>): Endpoint =>
    async (incoming) => {
      try {
        return jsonReply(200, await work(incoming));
      } catch (error) {
        throw withArdMembers(error);
      }
    };

  const manifest = (incoming: Incoming): Promise<ArdManifest> => manifestOf(lookupsFor(incoming), home());
  add('GET', '/.well-known/ard.json', answering(manifest), PUBLIC);
  add(
    'GET',
    '/.well-known/ai-catalog.json',
    answering((incoming) => manifest(incoming).then(catalogOf)),
    PUBLIC,
  );

  add(
    'POST',
    '/ard/search',
    answering(async (incoming) => {
      const wanted = validate(SearchRequest, await incoming.readBody());
      // Who the partners are is not public.
      const partners = (): Peer[] =>
        incoming.caller.mayRead ? services.federation.trust.inState('trusted') : [];
      const found = await search(wanted, lookupsFor(incoming), home());
      if (wanted.federation !== 'referrals') return found;
      return {
        ...found,
        referrals: partners().map((peer) => registryEntry(peer.org, `${peer.url}/ard/search`)),
      };
    }),
    PUBLIC,
  );

  // Section 5.3.3 asks this of a registry that does not offer Explore.
  add('POST', '/ard/explore', async () =>
    jsonReply(501, {
      errorCode: 'NOT_IMPLEMENTED',
      message: 'This registry has no Explore. Use POST /ard/search.',
    }),
  );
}

/** The problem document then reads as an ARD error too. */
function withArdMembers(error: unknown): unknown {
  if (!(error instanceof RegistryError)) return error;
  const { code, message, extra } = error;
  const errorCode = ERROR_CODES[problemOf(error, false).status] ?? 'INTERNAL_ERROR';
  return new RegistryError(code, message, { ...extra, errorCode, message }, { cause: error });
}
