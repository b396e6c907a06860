import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import type { PrivateKey } from '../core/crypto/ed25519.js';
import { parseJson } from '../core/encoding/json.js';
import { readLines } from '../core/encoding/lines.js';
import { type ErrorCode, hasCode, quote, RegistryError } from '../core/errors.js';
import { LIMITS, SECOND } from '../core/limits.js';
import { parseNodeUrl, parseOrg } from '../core/names/names.js';
import type { Clock } from '../core/time/clock.js';
import { unreachableService } from './failed-call.js';
import type { Registry } from './registry.js';
import { type ConsentRef, shownConsent } from './shown-consent.js';
import { signJwt } from './signing.js';

export interface TokenOptions {
  /** The organisation whose service it is: the agent's own by default, or a partner. */
  org?: string;
  /** In place of `org`: the address of that organisation's node. It is taken on trust, so never pass one that a service named. */
  issuer?: string;
  /** Capabilities. By default, all of the agent's rights there. */
  scope?: string[];
  /** A delegation to this agent, or its token, to exchange. */
  delegation?: string | { token: string };
  /** A person's consent to this agent, or its token. The access token then has her rights, at the consent's organisation. */
  consent?: ConsentRef;
  /** Asks again, though a token is cached. */
  fresh?: boolean;
}

const Issued = z.object({ access_token: z.string().regex(/^[\w.~+/=-]+$/), expires_in: z.number() });
const Refused = z.object({ error: z.string(), error_description: z.string().default('') });
const ResourceMetadata = z.object({ authorization_servers: z.array(z.string()).max(16) });

const CODES: Record<string, ErrorCode> = {
  invalid_client: 'invalid_token',
  invalid_scope: 'forbidden',
  temporarily_unavailable: 'unavailable',
};
const RENEW_BEFORE_MS = 30 * SECOND;
const KEPT = 256;

/** One agent's access tokens. Whoever holds an assertion can redeem it, so one goes only to a node that the federation names. */
export class AccessTokens {
  readonly #tokens: LRUCache<string, { token: Promise<string>; renewAt: number }>;
  /** By a service's origin. */
  readonly #issuers: LRUCache<string, string>;

  constructor(
    private readonly agent: { id: string; key: PrivateKey; registry: Registry },
    private readonly fetch: typeof globalThis.fetch,
    private readonly clock: Clock,
    sharesWith?: AccessTokens,
  ) {
    this.#tokens = sharesWith ? sharesWith.#tokens : new LRUCache({ max: KEPT });
    this.#issuers = sharesWith ? sharesWith.#issuers : new LRUCache({ max: KEPT });
  }

  async get(resource: string, options: TokenOptions): Promise<string> {
    const { issuer, scope, delegation, fresh } = options;
    const consent = shownConsent(options.consent, options.org);
    if (consent && delegation !== undefined)
      throw new RegistryError('invalid_request', 'Give a consent or a delegation, not both.');
    const org = consent?.at ?? options.org;
    const subject = consent?.token ?? (typeof delegation === 'object' ? delegation.token : delegation);
    const key = JSON.stringify([resource, org, issuer, scope, subject]);
    const known = this.#tokens.get(key);
    if (known && !fresh && this.clock.now() < known.renewAt) return known.token;

    const askedAt = this.clock.now();
    const obtain = async (): Promise<string> => {
      const at = issuer === undefined ? await this.#issuerOf(org) : parseNodeUrl(issuer);
      const { access_token, expires_in } = await this.#request(at, resource, scope, subject).catch(
        (error) => {
          throw consent ? asRefusalOfConsent(error) : error;
        },
      );
      held.renewAt = askedAt + Math.max(expires_in * SECOND - RENEW_BEFORE_MS, (expires_in * SECOND) / 2);
      return access_token;
    };
    const held = { token: obtain(), renewAt: Number.POSITIVE_INFINITY };
    held.token.catch(() => this.#tokens.peek(key) === held && this.#tokens.delete(key));
    this.#tokens.set(key, held);
    return held.token;
  }

  /** The issuer that the service at `url` names in its metadata (RFC 9728), if that is the agent's own node or a partner's. */
  async discover(url: URL): Promise<string> {
    const known = this.#issuers.get(url.origin);
    if (known) return known;
    const named = await this.#namedIssuers(url);
    const found = (await this.agent.registry.tokenIssuers()).find((issuer) => named.includes(issuer.url));
    if (!found) {
      throw new RegistryError(
        'peer_not_trusted',
        `${url.origin} takes tokens from ${quote(named[0] ?? '')}, which is neither this agent's node nor a partner's. If you trust that address, name it as the issuer.`,
      );
    }
    this.#issuers.set(url.origin, found.url);
    return found.url;
  }

  async #namedIssuers({ origin, pathname }: URL): Promise<string[]> {
    for (const path of new Set([pathname.replace(/\/$/, ''), ''])) {
      const metadata = ResourceMetadata.safeParse(
        await this.#json(`${origin}/.well-known/oauth-protected-resource${path}`, {}),
      ).data;
      if (metadata) return metadata.authorization_servers.map((issuer) => issuer.replace(/\/$/, ''));
    }
    throw new RegistryError(
      'not_found',
      `${origin} does not say whose tokens it takes. Name its organisation or its issuer.`,
    );
  }

  async #issuerOf(org: string | undefined): Promise<string> {
    const { registry } = this.agent;
    if (org === undefined) return (await registry.anchor()).url;
    const found = (await registry.tokenIssuers()).find((issuer) => issuer.org === parseOrg(org));
    if (found) return found.url;
    throw new RegistryError('peer_not_trusted', `${org} is not a trusted partner of this agent's node.`);
  }

  async #request(
    issuer: string,
    resource: string,
    scope: string[] | undefined,
    subject: string | undefined,
  ): Promise<z.output<typeof Issued>> {
    const { id, key } = this.agent;
    const body = new URLSearchParams({
      grant_type:
        subject === undefined ? 'client_credentials' : 'urn:ietf:params:oauth:grant-type:token-exchange',
      client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
      client_assertion: await signJwt(id, key, issuer, this.clock.now()),
      resource,
      ...(scope && { scope: scope.join(' ') }),
      ...(subject !== undefined && {
        subject_token: subject,
        subject_token_type: 'urn:ietf:params:oauth:token-type:jwt',
      }),
    });
    const headers = { 'content-type': 'application/x-www-form-urlencoded' };
    const reply = await this.#json(`${issuer}/oauth/token`, { method: 'POST', headers, body: String(body) });
    const issued = Issued.safeParse(reply).data;
    if (issued) return issued;
    const refused = Refused.safeParse(reply).data;
    if (!refused)
      throw new RegistryError(
        'unreachable',
        `${issuer} issues no access tokens. Its operator must upgrade it, or expose /oauth/token.`,
      );
    const code = Object.hasOwn(CODES, refused.error)
      ? (CODES[refused.error] as ErrorCode)
      : 'invalid_request';
    throw new RegistryError(
      code,
      `${issuer} gave no access token: ${quote(refused.error_description, 500)}`,
      { error: refused.error },
    );
  }

  /** Undefined if the reply is not JSON of a modest size. */
  async #json(url: string, init: RequestInit): Promise<unknown> {
    let text = '';
    try {
      const response = await this.fetch(url, {
        ...init,
        redirect: 'manual',
        signal: AbortSignal.timeout(LIMITS.requestMs),
      });
      for await (const line of readLines(response.body ?? [], LIMITS.bodyBytes)) {
        text += `${line}\n`;
        if (text.length > LIMITS.bodyBytes) return undefined;
      }
      return parseJson(text);
    } catch (cause) {
      if (cause instanceof RegistryError) return undefined;
      throw unreachableService(new URL(url), cause);
    }
  }
}

/** RFC 8693 has only `invalid_request` for a consent that has ended or lapsed, but to the caller that is a refusal. */
function asRefusalOfConsent(error: unknown): unknown {
  const isDead = hasCode(error, 'invalid_request') && error.extra.error === 'invalid_request';
  return isDead ? new RegistryError('invalid_token', error.message, error.extra) : error;
}
