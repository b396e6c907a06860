/** The node as an issuer's confidential client (RFC 6749, section 2.3.1). Strangers set it to work. */
import { SignInTokens } from '../../core/api/replies.js';
import { isObject, type JsonObject, parseJson } from '../../core/encoding/json.js';
import { messageOf, quote, RegistryError, tried } from '../../core/errors.js';
import { parseClientSecret } from '../../core/issuers/client-secret.js';
import type { TrustedIssuer } from '../../core/issuers/record.js';
import type { SignInGrant } from '../../core/issuers/requests.js';
import { LIMITS } from '../../core/limits.js';
import { withDeadline } from '../../core/time/clock.js';
import type { Context } from '../context.js';
import type { Issuers } from './issuers.js';
import { isPlainHttp } from './publications.js';

type ClientIssuer = TrustedIssuer & { client_id: string; client_secret_file: string };
type Form = Record<string, string>;

interface IssuerAnswer {
  status: number;
  json: JsonObject;
}

/** Only these of an issuer's words are passed on, since its own text may repeat a token or the secret. */
const KNOWN_ERRORS: readonly unknown[] = [
  ...[
    'invalid_request',
    'invalid_client',
    'invalid_grant',
    'invalid_scope',
    'invalid_token',
    'access_denied',
  ],
  ...['unauthorized_client', 'unsupported_grant_type', 'unsupported_token_type', 'interaction_required'],
];

export class IssuerClient {
  /** How many requests each issuer has yet to answer. */
  readonly #underWay = new Map<string, number>();

  constructor(
    private readonly context: Context,
    private readonly issuers: Issuers,
  ) {}

  /** The caller has checked that a code's redirect address is one of ours. */
  async exchange(id: string, grant: SignInGrant): Promise<SignInTokens> {
    const issuer = await this.#find(id);
    const { token_endpoint } = await this.issuers.publicationsOf(issuer).discovery.get();
    if (!token_endpoint) throw this.#unavailable(id, 'it names no token endpoint');
    const tokens = SignInTokens.safeParse(await this.#ask(issuer, token_endpoint, grant));
    if (tokens.success) return tokens.data;
    throw this.#unavailable(id, 'its answer holds no tokens');
  }

  /** False if the issuer offers no way to (RFC 7009). */
  async revoke(id: string, token: string): Promise<boolean> {
    const issuer = await this.#find(id);
    const { revocation_endpoint } = await this.issuers.publicationsOf(issuer).discovery.get();
    if (!revocation_endpoint) return false;
    await this.#ask(issuer, revocation_endpoint, { token, token_type_hint: 'refresh_token' });
    return true;
  }

  async #find(id: string): Promise<ClientIssuer> {
    const issuer = (await this.issuers.trusted()).find((each) => each.id === id);
    if (issuer?.client_id && issuer.client_secret_file) return issuer as ClientIssuer;
    throw new RegistryError('not_found', `This node holds no client secret for the issuer ${quote(id)}.`);
  }

  async #ask(issuer: ClientIssuer, url: string, form: Form): Promise<JsonObject> {
    const { id } = issuer;
    if (isPlainHttp(url) && !isPlainHttp(issuer.url))
      throw this.#unavailable(id, 'its endpoint is plain HTTP');
    const answer = await this.#counted(id, () => this.#postAsClient(issuer, url, form));
    const { status, json } = answer;
    if (status === 200 && json.error === undefined) return json;
    if (refusesClient(answer))
      throw this.#unavailable(
        id,
        "it does not accept the node's client ID and secret, which an admin must check",
      );
    if (typeof json.error !== 'string' || status >= 500 || status === 429)
      throw this.#unavailable(id, `it answered HTTP ${status}`);
    const said = KNOWN_ERRORS.includes(json.error) ? quote(json.error) : 'an error of its own';
    throw new RegistryError('invalid_token', `The issuer ${id} refused, with ${said}.`);
  }

  async #counted<T>(id: string, work: () => Promise<T>): Promise<T> {
    const count = this.#underWay.get(id) ?? 0;
    if (count >= LIMITS.signInExchanges)
      throw new RegistryError(
        'rate_limited',
        `Too many sign-ins are waiting for the issuer ${id}. Try again.`,
        {
          retry_after: 1,
        },
      );
    this.#underWay.set(id, count + 1);
    try {
      return await work();
    } finally {
      const left = (this.#underWay.get(id) ?? 1) - 1;
      if (left > 0) this.#underWay.set(id, left);
      else this.#underWay.delete(id);
    }
  }

  /** A client is registered for HTTP Basic or for the form, and discovery does not say which. */
  async #postAsClient(issuer: ClientIssuer, url: string, form: Form): Promise<IssuerAnswer> {
    const { id, client_id, client_secret_file } = issuer;
    const client_secret = await this.context.secrets
      .read(client_secret_file, parseClientSecret)
      .catch((error) => {
        throw this.#unavailable(
          id,
          "the node cannot read its client secret, and the node's log says why",
          error,
        );
      });
    const basic = btoa(`${encodeURIComponent(client_id)}:${encodeURIComponent(client_secret)}`);
    const answer = await this.#post(id, url, form, { authorization: `Basic ${basic}` });
    if (!refusesClient(answer) && answer.json.error !== 'invalid_request') return answer;
    return this.#post(id, url, { ...form, client_id, client_secret });
  }

  async #post(id: string, url: string, form: Form, more: Form = {}): Promise<IssuerAnswer> {
    const { outbound, clock, background } = this.context;
    const headers = {
      accept: 'application/json',
      'content-type': 'application/x-www-form-urlencoded',
      ...more,
    };
    const request = {
      url,
      headers,
      body: String(new URLSearchParams(form)),
      maxBytes: LIMITS.signInReplyBytes,
    };
    const { status, body } = await withDeadline(clock, LIMITS.signInExchangeMs, background.signal, (signal) =>
      outbound.send({ method: 'POST', ...request, publicOnly: false, signal }),
    ).catch((error) => {
      throw this.#unavailable(id, "the node cannot reach it, and the node's log says why", error);
    });
    const json = tried(() => parseJson(body));
    return { status, json: isObject(json) ? json : {} };
  }

  /** `error` may name a path or a private address, so only the log has it. */
  #unavailable(id: string, cause: string, error?: unknown): RegistryError {
    this.context.logger.warn(
      { issuer: id, cause: error ? messageOf(error) : cause },
      'sign-in exchange failed',
    );
    return new RegistryError('issuer_unavailable', `Nobody can sign in with ${id} now: ${cause}.`);
  }
}

function refusesClient({ status, json: { error } }: IssuerAnswer): boolean {
  return error === 'invalid_client' || (status === 401 && error !== 'invalid_grant');
}
