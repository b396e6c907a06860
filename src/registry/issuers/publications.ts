/** An issuer's discovery document (OpenID Connect Discovery 1.0) and its keys. */
import { createLocalJWKSet, type JWTVerifyGetKey } from 'jose';
import { z } from 'zod';
import { parsedBy, Text, validate } from '../../core/api/fields.js';
import { parseJson } from '../../core/encoding/json.js';
import { hasCode, messageOf, quote, RegistryError } from '../../core/errors.js';
import { type KeySet, PublishedKeySet, parseSecureUrl } from '../../core/issuers/requests.js';
import { LIMITS } from '../../core/limits.js';
import type { IssuerRecord } from '../../core/records.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Context } from '../context.js';
import { CachedDocument } from './cached-document.js';

/** Its origin goes into the console's Content-Security-Policy, so the host may hold no separator. */
const Endpoint = parsedBy(Text, parseSecureUrl).refine(
  (url) => /^[\w.:[\]-]+$/.test(new URL(url).host),
  'The host is not a name or an address',
);

const Discovery = z.object({
  issuer: Text,
  jwks_uri: Endpoint,
  // Kubernetes and CI services have none of these, or a placeholder.
  authorization_endpoint: Endpoint.optional().catch(undefined),
  token_endpoint: Endpoint.optional().catch(undefined),
  revocation_endpoint: Endpoint.optional().catch(undefined),
  end_session_endpoint: Endpoint.optional().catch(undefined),
  authorization_response_iss_parameter_supported: z.boolean().optional().catch(undefined),
});

type Source = Pick<IssuerRecord, 'id' | 'url' | 'jwks_url' | 'jwks'>;

export class Publications {
  readonly discovery: CachedDocument<z.output<typeof Discovery>>;
  readonly keys: CachedDocument<JWTVerifyGetKey>;

  constructor(
    private readonly context: Context,
    readonly source: Source,
  ) {
    this.discovery = new CachedDocument(context.leaseClock, () => this.#discover());
    this.keys = new CachedDocument(context.leaseClock, async () => createLocalJWKSet(await this.#keySet()));
  }

  get problem(): string | null {
    const failure = this.keys.failure ?? this.discovery.failure;
    return failure ? messageForAdmin(failure) : null;
  }

  async #discover(): Promise<z.output<typeof Discovery>> {
    const { url } = this.source;
    const address = `${url.replace(/\/$/, '')}/.well-known/openid-configuration`;
    const document = await this.#read(address, Discovery, false);
    if (document.issuer === url) return document;
    throw this.#unavailable(address, `It calls itself ${quote(document.issuer, 200)}. Add it with that URL.`);
  }

  async #keySet(): Promise<KeySet> {
    const { url, jwks, jwks_url } = this.source;
    if (jwks) return jwks;
    if (jwks_url) return this.#read(jwks_url, PublishedKeySet, false);
    const { jwks_uri } = await this.discovery.get();
    const [typed, named] = [new URL(url), new URL(jwks_uri)];
    // No admin typed this address, so it may not lead to another private host, or to plain HTTP.
    const isElsewhere = named.hostname !== typed.hostname || named.protocol !== typed.protocol;
    return this.#read(jwks_uri, PublishedKeySet, isElsewhere);
  }

  async #read<S extends z.ZodType>(url: string, schema: S, publicOnly: boolean): Promise<z.output<S>> {
    const { outbound, clock, background, logger } = this.context;
    try {
      const { status, body } = await withDeadline(clock, LIMITS.issuerFetchMs, background.signal, (signal) =>
        outbound.send({
          ...{ method: 'GET', url, headers: { accept: 'application/json, application/jwk-set+json' } },
          ...{ maxBytes: LIMITS.issuerDocumentBytes, publicOnly, signal },
        }),
      );
      if (status !== 200) throw new Error(`It answered HTTP ${status}.`);
      return validate(schema, parseJson(body));
    } catch (error) {
      logger.warn({ issuer: this.source.id, cause: messageOf(error) }, 'issuer unavailable');
      const remedy = publicOnly ? ' If that address is private, give it as "jwks_url".' : '';
      throw this.#unavailable(url, messageOf(error) + remedy);
    }
  }

  /** A stranger can draw this error, so the address and what happened there are only in its cause. */
  #unavailable(url: string, cause: string): RegistryError {
    const failure = `The issuer ${this.source.id} could not be read`;
    return new RegistryError(
      'issuer_unavailable',
      `${failure}. An admin can see why with \`agent-registry issuer list\`.`,
      { retry_after: LIMITS.issuerCooldownMs / 1000 },
      { cause: new Error(`${failure} at ${quote(url, 200)}. ${cause}`) },
    );
  }
}

/** What an admin is told of an error, which is more than its message if an issuer could not be read. */
export function messageForAdmin(error: unknown): string {
  return messageOf(hasCode(error, 'issuer_unavailable') ? error.cause : error);
}
