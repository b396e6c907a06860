/** The guard as an OAuth protected resource: its metadata (RFC 9728), and the challenges that point to it. */
import { isForOthers } from '../core/access/authorization.js';
import { LIMITS } from '../core/limits.js';
import { DPOP_ALGORITHMS } from '../core/oauth/dpop.js';
import type { Head } from './head.js';

export const METADATA_PATH = '/.well-known/oauth-protected-resource';

/** Clients refuse a reply whose headers are too long. With no scope named, they ask for all that they have. */
const SCOPE_LENGTH = 2048;

export class Resource {
  readonly origin: string;
  readonly #prefix: string;

  constructor(
    readonly url: string,
    private readonly scopes: () => string[],
  ) {
    this.origin = new URL(url).origin;
    this.#prefix = url.slice(this.origin.length);
  }

  isMetadata({ target }: Head): boolean {
    if (!target.startsWith(METADATA_PATH)) return false;
    return /^($|[/?])/.test(target.slice(METADATA_PATH.length));
  }

  metadata({ target }: Head, issuer: string): object {
    return {
      resource: this.origin + this.publicPathOf(withoutQuery(target).slice(METADATA_PATH.length)),
      authorization_servers: [issuer],
      scopes_supported: this.#fitting(this.scopes()),
      bearer_methods_supported: ['header'],
      dpop_signing_alg_values_supported: DPOP_ALGORITHMS,
    };
  }

  /** A proxy in front may have taken the public URL's own path off. */
  publicPathOf(path: string): string {
    const isUnder = path.startsWith(this.#prefix) && /^($|[/?])/.test(path.slice(this.#prefix.length));
    return isUnder ? path : this.#prefix + path;
  }

  /** The values of `WWW-Authenticate`. MCP's clients read only the first, so that is the caller's own scheme. */
  challenges({ target, authorization }: Head, error: string | undefined, missing: unknown): string[] {
    const path = withoutQuery(target);
    const place = this.publicPathOf(path === '/' || path.length > LIMITS.textLength ? '' : path);
    // A client asks for exactly this scope next, so it must not lose what it already has.
    const lacking = typeof missing === 'string' && /^[!#-[\]-~]+$/.test(missing) ? [missing] : [];
    const scope = this.#fitting([...new Set([...lacking, ...this.scopes()])])?.join(' ');
    const shared = [
      `resource_metadata="${this.origin}${METADATA_PATH}${place.replace(/[^!#-~]/g, encodeURIComponent)}"`,
      ...(scope ? [`scope="${scope}"`] : []),
    ];
    // RFC 6750, section 3.1: a request with no credential, or one of another scheme, gets no error code.
    const own = error && !isForOthers(authorization) ? [`error="${error}"`, ...shared] : shared;
    const algs = `algs="${DPOP_ALGORITHMS.join(' ')}"`;
    return error === 'invalid_dpop_proof' || authorization.scheme === 'dpop'
      ? [`DPoP ${[...own, algs].join(', ')}`]
      : [`Bearer ${own.join(', ')}`, `DPoP ${algs}`];
  }

  #fitting(scopes: string[]): string[] | undefined {
    return scopes.length > 0 && scopes.join(' ').length <= SCOPE_LENGTH ? scopes : undefined;
  }
}

function withoutQuery(target: string): string {
  return target.split('?', 1)[0] as string;
}
