/** `fetch` for the clients and the command line. undici is loaded only at the first request. */
import type { Dispatcher } from 'undici';
import { LIMITS } from '../core/limits.js';
import { namesProxy, readProxies } from './proxies.js';

export interface FetchOptions {
  /** PEM certificates to trust as well as the usual ones. */
  ca?: string;
  /** Says what must not go through a proxy, besides loopback and `no_proxy`. */
  isDirect?: (url: URL) => boolean;
  /** The SHA-256 fingerprint of a certificate that `host` may show without being named in it. */
  certificateOf?: (host: string) => string | undefined;
}

/** `fetch` gives up after 300 s without a byte. One from `createFetch` waits `silenceMs` instead. */
export interface PatientInit extends RequestInit {
  silenceMs?: number;
}

export function createFetch({ ca, isDirect, certificateOf }: FetchOptions = {}): typeof fetch {
  const proxyFor = readProxies();
  // With nothing to add, the program's own global dispatcher stays in charge.
  const isPlain = ca === undefined && !certificateOf && !namesProxy();
  const load = async (): Promise<Dispatcher | undefined> => {
    // Even then: undici installs its own if there is none yet, and Node 20's hangs on a port that closes at once.
    const [{ Dialler }, { trusting, alsoAccepting }] = await Promise.all([
      import('./dialler.js'),
      import('./trust.js'),
    ]);
    if (isPlain) return undefined;
    return new Dialler({
      proxyFor: (url) => (isDirect?.(url) ? undefined : proxyFor(url)),
      timeout: LIMITS.connectMs,
      secureContext: trusting(ca),
      ...(certificateOf && { checkServerIdentity: alsoAccepting(certificateOf) }),
    }).agent();
  };
  let loading: Promise<Dispatcher | undefined> | undefined;
  return async (url, init) => {
    loading ??= load();
    const { silenceMs } = (init ?? {}) as PatientInit;
    const dispatcher = silenceMs === undefined ? await loading : await patient(await loading, silenceMs);
    return fetch(url, dispatcher ? ({ ...init, dispatcher } as unknown as RequestInit) : init);
  };
}

async function patient(own: Dispatcher | undefined, ms: number): Promise<Pick<Dispatcher, 'dispatch'>> {
  const dispatcher = own ?? (await import('undici')).getGlobalDispatcher();
  return {
    dispatch: (options, handler) =>
      dispatcher.dispatch({ ...options, headersTimeout: ms, bodyTimeout: ms }, handler),
  };
}
