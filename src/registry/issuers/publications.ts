/** An issuer's discovery document (OpenID Connect Discovery 1.0) and its keys. */
import { createLocalJWKSet, type JWTVerifyGetKey } from 'jose';
import { z } from 'zod';
import { parsedBy, Text, validate } from '../../core/api/fields.js';
import { decodeText } from '../../core/encoding/bytes.js';
import { hasCode, messageOf, quote, RegistryError, tried } from '../../core/errors.js';
import { type KeySet, PublishedKeySet, parseSecureUrl } from '../../core/issuers/requests.js';
import { LIMITS } from '../../core/limits.js';
import type { IssuerRecord } from '../../core/records.js';
import { withDeadline } from '../../core/time/clock.js';
import { Notes } from '../../store/notes.js';
import type { Context } from '../context.js';
import { CachedDocument } from './cached-document.js';

/** Its origin goes into the console's Content-Security-Policy, so the host may hold no separator. */
const Endpoint = parsedBy(Text, parseSecureUrl).refine(
  (url) => /^[\w.:[\]-]+$/.test(new URL(url).host),
  'The host is not a name or an address',
);

const Discovery = z.object({
  issuer: Text,
  jwks_uri: Endpoint.optional(),
  // Kubernetes and CI services have none of these, or a placeholder.
  authorization_endpoint: Endpoint.optional().catch(undefined),
  token_endpoint: Endpoint.optional().catch(undefined),
  revocation_endpoint: Endpoint.optional().catch(undefined),
  end_session_endpoint: Endpoint.optional().catch(undefined),
  authorization_response_iss_parameter_supported: z.boolean().optional().catch(undefined),
});

const REDIRECTS: readonly number[] = [301, 302, 303, 307, 308];

type Source = Pick<IssuerRecord, 'id' | 'url' | 'jwks_url' | 'jwks'>;

/** A document as it was last fetched. `source` tells it from that of an earlier `jwks_url`. */
interface StoredPublication {
  source: string;
  fetched_at: number;
  document: unknown;
}

export class Publications {
  readonly discovery: CachedDocument<z.output<typeof Discovery>>;
  readonly keys: CachedDocument<JWTVerifyGetKey>;

  constructor(
    private readonly context: Context,
    readonly source: Source,
    /** Settings that are only being tried neither read nor replace the stored copies. */
    private readonly options = { isTrial: false },
  ) {
    const { url, jwks_url } = source;
    this.discovery = this.#cached(
      'discovery',
      url,
      () => this.#discover(),
      (document) => document,
    );
    this.keys = this.#cached('keys', jwks_url ?? url, () => this.#keySet(), createLocalJWKSet);
  }

  get problem(): string | null {
    const failure = this.keys.failure ?? this.discovery.failure;
    return failure ? messageForAdmin(failure) : null;
  }

  /** Each fetch is stored too, so that a node which starts during an outage is no worse off than one that ran. */
  #cached<Document, T>(
    name: string,
    source: string,
    fetch: () => Promise<Document>,
    use: (document: Document) => T,
  ): CachedDocument<T> {
    const { store, clock, leaseClock, logger } = this.context;
    const notes = new Notes<StoredPublication>(store, 'note:issuer');
    const id = `${this.source.id} ${name}`;
    const warn = (error: unknown): undefined =>
      void logger.warn({ issuer: this.source.id, cause: messageOf(error) }, 'no stored copy of the issuer');
    const isStored = !this.options.isTrial && !(name === 'keys' && this.source.jwks);
    const fetchAndStore = async (): Promise<T> => {
      const [fetched_at, document] = [clock.now(), await fetch()];
      if (isStored) await notes.update(id, () => ({ source, fetched_at, document })).catch(warn);
      return use(document);
    };
    return new CachedDocument(leaseClock, fetchAndStore, async () => {
      const stored = isStored ? await notes.get(id).catch(warn) : undefined;
      if (stored?.source !== source) return undefined;
      return { value: use(stored.document as Document), ageMs: Math.max(0, clock.now() - stored.fetched_at) };
    });
  }

  async #discover(): Promise<z.output<typeof Discovery>> {
    const { url } = this.source;
    const address = `${url.replace(/\/$/, '')}/.well-known/openid-configuration`;
    const document = await this.#read(address, Discovery);
    if (document.issuer === url) return document;
    throw this.#unavailable(address, `It calls itself ${quote(document.issuer, 200)}. Add it with that URL.`);
  }

  async #keySet(): Promise<KeySet> {
    const { url, jwks, jwks_url } = this.source;
    if (jwks) return jwks;
    const address = jwks_url ?? (await this.discovery.get()).jwks_uri;
    if (address) return this.#read(address, PublishedKeySet);
    throw this.#unavailable(url, 'Its discovery document has no "jwks_uri". Give "jwks_url" or "jwks".');
  }

  async #read<S extends z.ZodType>(url: string, schema: S): Promise<z.output<S>> {
    const { clock, background, logger } = this.context;
    try {
      const body = await withDeadline(clock, LIMITS.issuerFetchMs, background.signal, (signal) =>
        this.#follow(url, signal),
      );
      // The parser's own message would quote the text.
      const json: unknown = tried(() => JSON.parse(decodeText(body)));
      if (json === undefined) throw new Error('Its answer is not JSON.');
      return validate(schema, json);
    } catch (error) {
      logger.warn({ issuer: this.source.id, cause: messageOf(error) }, 'issuer unavailable');
      throw this.#unavailable(url, messageOf(error));
    }
  }

  async #follow(first: string, signal: AbortSignal): Promise<Uint8Array> {
    const headers = { accept: 'application/json, application/jwk-set+json' };
    let url = first;
    for (let redirects = 0; ; redirects++) {
      this.#requireSecure(url);
      const { status, body, location } = await this.context.outbound.send({
        ...{ method: 'GET', url, headers },
        ...{ maxBytes: LIMITS.issuerDocumentBytes, publicOnly: false, signal },
      });
      if (status === 200) return body;
      if (!REDIRECTS.includes(status) || !location) throw new Error(`It answered HTTP ${status}.`);
      if (redirects === LIMITS.issuerRedirects) throw new Error('It redirects too many times.');
      url = new URL(location, url).href;
    }
  }

  /** An admin has vouched for the issuer, so it may name any host, but only one that a certificate vouches for. */
  #requireSecure(address: string): void {
    const { url, jwks_url } = this.source;
    parseSecureUrl(address);
    if (isPlainHttp(address) && !isPlainHttp(url) && address !== jwks_url)
      throw new Error(`It leads to ${quote(address, 200)}, which is plain HTTP.`);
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

export function isPlainHttp(url: string): boolean {
  return new URL(url).protocol === 'http:';
}

/** What an admin is told of an error, which is more than its message if an issuer could not be read. */
export function messageForAdmin(error: unknown): string {
  return messageOf(hasCode(error, 'issuer_unavailable') ? error.cause : error);
}
