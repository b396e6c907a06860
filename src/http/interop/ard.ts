import type { Services } from '../../api/call.js';
import { validate } from '../../core/api/fields.js';
import { RegistryError } from '../../core/errors.js';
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

export function mountArd(add: AddRoute, services: Services): void {
  const { org } = services.registry.context;
  const lookupsFor = createLookups(services);
  const home = (): Publisher => ({ org, url: services.url });

  const addPublic = (
    method: 'GET' | 'POST',
    path: string,
    work: (incoming: Incoming) => Promise<object>,
  ): void => {
    const endpoint: Endpoint = async (incoming) => jsonReply(200, await work(incoming).catch(asArdError));
    add(method, path, endpoint, { publicity: 'agents' });
  };

  const manifest = async (incoming: Incoming): Promise<ArdManifest> =>
    manifestOf(lookupsFor(incoming), home());
  addPublic('GET', '/.well-known/ard.json', manifest);
  addPublic('GET', '/.well-known/ai-catalog.json', (incoming) => manifest(incoming).then(catalogOf));
  addPublic('POST', '/ard/search', async (incoming) => {
    const wanted = validate(SearchRequest, await incoming.readBody());
    const found = await search(wanted, lookupsFor(incoming), home());
    if (wanted.federation !== 'referrals') return found;
    // Who the partners are is not public.
    const partners = incoming.caller.mayRead ? services.federation.trust.inState('trusted') : [];
    return { ...found, referrals: partners.map((peer) => registryEntry(peer.org, `${peer.url}/ard/search`)) };
  });

  // Section 5.3.3 asks this of a registry that does not offer Explore.
  add('POST', '/ard/explore', async () =>
    jsonReply(501, {
      errorCode: 'NOT_IMPLEMENTED',
      message: 'This registry has no Explore. Use POST /ard/search.',
    }),
  );
}

/** Throws `error` with ARD's members added, so that its problem document reads as an ARD error too. */
function asArdError(error: unknown): never {
  if (!(error instanceof RegistryError)) throw error;
  const { code, message, extra } = error;
  const errorCode = ERROR_CODES[problemOf(error, false).status] ?? 'INTERNAL_ERROR';
  throw new RegistryError(code, message, { ...extra, errorCode, message }, { cause: error });
}
