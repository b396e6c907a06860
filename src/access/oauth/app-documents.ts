/** Client ID metadata documents (draft-ietf-oauth-client-id-metadata-document), and the key sets that they name. */
import type { JSONWebKeySet } from 'jose';
import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import { validate } from '../../core/api/fields.js';
import { decodeText } from '../../core/encoding/bytes.js';
import { messageOf, quote, tried } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { oauthError } from '../../core/oauth/grant.js';
import { isRedirect } from '../../core/people/redirects.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Context } from '../../registry/context.js';

const KeySet = z.object({ keys: z.array(z.record(z.string(), z.unknown())) });

const AppDocument = z.object({
  client_id: z.string(),
  redirect_uris: z.array(z.string()).transform((uris) => uris.filter(isRedirect)),
  token_endpoint_auth_method: z.enum(['none', 'private_key_jwt']).default('none'),
  token_endpoint_auth_methods_supported: z.array(z.string()).default([]),
  jwks: KeySet.optional(),
  jwks_uri: z.string().optional(),
});
export type AppDocument = z.output<typeof AppDocument>;

interface Fetch {
  result: Promise<unknown>;
  startedAt: number;
  hasFailed: boolean;
}

/** Ask only for a client ID that an admin has allowed. Whoever runs that address chooses what it says. */
export class AppDocuments {
  readonly #fetches = new LRUCache<string, Fetch>({ max: 2 * LIMITS.apps });

  constructor(private readonly context: Pick<Context, 'clock' | 'outbound' | 'logger' | 'background'>) {}

  get(clientId: string, maxAgeMs: number = LIMITS.appDocumentLifeMs): Promise<AppDocument> {
    const schema = AppDocument.refine(
      ({ client_id }) => client_id === clientId,
      'Its client_id is not its address',
    );
    return this.#cached('metadata document', clientId, schema, maxAgeMs);
  }

  /** `isStale` says that the last ones lacked a key, as they do after a rollover. */
  async keysOf(clientId: string, isStale: boolean): Promise<JSONWebKeySet> {
    const maxAgeMs = isStale ? LIMITS.appDocumentPauseMs : LIMITS.appDocumentLifeMs;
    const { jwks = { keys: [] }, jwks_uri } = await this.get(clientId, maxAgeMs);
    return jwks_uri === undefined ? jwks : this.#cached('key set', jwks_uri, KeySet, maxAgeMs);
  }

  /** Anyone can cause a fetch, so one is shared, and the next waits even after a failure. */
  #cached<S extends z.ZodType>(what: string, url: string, schema: S, maxAgeMs: number): Promise<z.output<S>> {
    const [key, now] = [`${what} ${url}`, this.context.clock.monotonic()];
    const known = this.#fetches.get(key);
    if (known && now - known.startedAt < (known.hasFailed ? LIMITS.appDocumentPauseMs : maxAgeMs))
      return known.result as Promise<z.output<S>>;
    const result = this.#fetch(url, schema).catch((error) => {
      fetch.hasFailed = true;
      this.context.logger.warn({ url, cause: messageOf(error) }, 'app document unavailable');
      // What lies behind a name is no stranger's business.
      throw oauthError(
        'temporarily_unavailable',
        `The app's ${what} at ${quote(url, 200)} cannot be used, and the node's log says why. Try again, or have an admin list the app's redirects.`,
      );
    });
    const fetch: Fetch = { result, startedAt: now, hasFailed: false };
    this.#fetches.set(key, fetch);
    return result;
  }

  async #fetch<S extends z.ZodType>(url: string, schema: S): Promise<z.output<S>> {
    const { clock, outbound, background } = this.context;
    const { protocol, username, password, pathname } = new URL(url);
    if (protocol !== 'https:' || username || password || pathname === '/' || url.includes('#'))
      throw new Error('Its address needs https:// and a path, and may have no fragment, user or password.');
    const headers = { accept: 'application/json' };
    const { status, body } = await withDeadline(
      clock,
      LIMITS.appDocumentFetchMs,
      background.signal,
      (signal) =>
        outbound.send({
          method: 'GET',
          url,
          headers,
          maxBytes: LIMITS.appDocumentBytes,
          publicOnly: true,
          signal,
        }),
    );
    if (status !== 200) throw new Error(`It answered HTTP ${status}. Redirects are not followed.`);
    const json: unknown = tried(() => JSON.parse(decodeText(body)));
    if (json === undefined) throw new Error('Its answer is not JSON.');
    return validate(schema, json);
  }
}
