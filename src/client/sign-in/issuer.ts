/** Requests to the issuer that people sign in at: bounded, never in the clear, and with failures that name it. */
import * as oauth from 'oauth4webapi';
import { z } from 'zod';
import type { Reply } from '../../core/api/operations.js';
import { readLines } from '../../core/encoding/lines.js';
import { messageOf, quote, RegistryError } from '../../core/errors.js';
import { ISSUER_ALGORITHMS } from '../../core/issuers/jwts.js';
import { LIMITS } from '../../core/limits.js';
import { isLoopback } from '../../core/names/names.js';

/** An issuer as `listSignIns` offers it. */
export type SignInOffer = Reply<'listSignIns'>['issuers'][number];

/** What a sign-in keeps of its issuer, so that renewing and ending it need no node, unless the client has a secret. */
export const SessionIssuer = z.object({
  id: z.string(),
  client_id: z.string(),
  audience: z.string(),
  audience_claim: z.string().nullish(),
  /** The node that holds the client's secret, and so makes every exchange. */
  node_url: z.string().optional(),
  metadata: z.object({
    issuer: z.string(),
    authorization_endpoint: z.string(),
    token_endpoint: z.string(),
    revocation_endpoint: z.string().optional(),
    authorization_response_iss_parameter_supported: z.boolean().optional(),
  }),
});
export type SessionIssuer = z.infer<typeof SessionIssuer>;

export function issuerOf(offer: SignInOffer, nodeUrl: string | undefined): SessionIssuer {
  if (!offer.metadata) {
    const cause = offer.problem ?? 'The node cannot read its discovery document.';
    throw new RegistryError('issuer_unavailable', `Nobody can sign in with ${offer.id} now. ${cause}`);
  }
  const issuer = SessionIssuer.parse({ ...offer, node_url: offer.through_node && nodeUrl });
  const { issuer: url, authorization_endpoint, token_endpoint, revocation_endpoint } = issuer.metadata;
  for (const address of [url, authorization_endpoint, token_endpoint, revocation_endpoint ?? url]) {
    if (address.startsWith('https://') && URL.canParse(address)) continue;
    if (isPlainLoopback(url) && isPlainLoopback(address)) continue;
    throw new RegistryError(
      'invalid_config',
      `The issuer ${offer.id} uses ${quote(address)}. Signing in needs https, unless the issuer is on loopback.`,
    );
  }
  return issuer;
}

export function isPlainLoopback(address: string): boolean {
  return address.startsWith('http://') && URL.canParse(address) && isLoopback(new URL(address).hostname);
}

/** The library takes only RS256 unless it is told of others. */
export function serverOf({ metadata }: SessionIssuer): oauth.AuthorizationServer {
  return { ...metadata, id_token_signing_alg_values_supported: [...ISSUER_ALGORITHMS] };
}

export function requestOptions(issuer: SessionIssuer, send: typeof fetch): BoundedOptions {
  return boundedOptions(issuer.metadata.issuer, send, (cause) => unreachable(issuer, cause));
}

export interface BoundedOptions {
  [oauth.allowInsecureRequests]: boolean;
  [oauth.customFetch](url: string, init: RequestInit): Promise<Response>;
}

/** The library's options for requests to the server at `address`. `failure` words why one got no answer. */
export function boundedOptions(
  address: string,
  send: typeof fetch,
  failure: (cause: string) => RegistryError,
): BoundedOptions {
  return {
    [oauth.allowInsecureRequests]: isPlainLoopback(address),
    [oauth.customFetch]: async (url, init) => {
      const signal = AbortSignal.timeout(LIMITS.signInRequestMs);
      try {
        return await bounded(await send(url, { ...init, signal }));
      } catch (error) {
        if (error instanceof RegistryError && error.code !== 'body_too_large') throw error;
        const cause = signal.aborted
          ? 'it did not answer in time'
          : messageOf((error as Error).cause ?? error);
        throw failure(cause);
      }
    },
  };
}

async function bounded(response: Response): Promise<Response> {
  let text = '';
  for await (const line of readLines(response.body ?? [], LIMITS.signInReplyBytes)) {
    text += `${line}\n`;
    if (text.length > LIMITS.signInReplyBytes) throw new Error('its reply is too long');
  }
  // A browser shows a redirect that it did not follow as status 0.
  if (response.status === 0) throw new Error('it answered with a redirect');
  if (response.status >= 500 || response.status === 429)
    throw new Error(`it answered HTTP ${response.status}`);
  return new Response(text || null, { status: response.status, headers: response.headers });
}

function unreachable({ id, metadata }: SessionIssuer, cause: string): RegistryError {
  return new RegistryError(
    'issuer_unavailable',
    `Cannot reach the issuer ${id} at ${metadata.issuer}: ${cause.replace(/\.$/, '')}. Try again.`,
  );
}

/** Puts the library's error in our terms. Its `cause` may hold tokens, so it is dropped. */
export function refusalBy({ id, client_id }: SessionIssuer, error: unknown): RegistryError {
  if (error instanceof RegistryError) return error;
  if (!(error instanceof oauth.AuthorizationResponseError || error instanceof oauth.ResponseBodyError)) {
    if (error instanceof oauth.WWWAuthenticateChallengeError) return wantsSecret(id, client_id);
    return new RegistryError(
      'invalid_token',
      `The answer of the issuer ${id} is not valid: ${messageOf(error)}.`,
    );
  }
  // Google reports a missing secret as `invalid_request`.
  const missesSecret = /client_secret/.test(error.error_description ?? '');
  if (error.error === 'invalid_client' || error.error === 'unauthorized_client' || missesSecret)
    return wantsSecret(id, client_id);
  const said = quote(
    error.error_description ? `${error.error}: ${error.error_description}` : error.error,
    200,
  );
  if (error.error === 'temporarily_unavailable' || error.error === 'server_error')
    return new RegistryError('issuer_unavailable', `The issuer ${id} failed, with ${said}. Try again.`);
  return error.error === 'access_denied'
    ? new RegistryError('forbidden', `The issuer ${id} denied the sign-in, with ${said}.`)
    : new RegistryError('invalid_token', `The issuer ${id} refused, with ${said}.`);
}

function wantsSecret(id: string, clientId: string): RegistryError {
  return new RegistryError(
    'invalid_config',
    `The issuer ${id} does not accept the client ${quote(clientId)}. Register it there as a public client, or give the node its secret with client_secret_file.`,
  );
}
