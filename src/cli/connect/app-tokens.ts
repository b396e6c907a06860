/** What an app asks of a node: its client ID, and a person's tokens (OAuth 2.1, with PKCE and RFC 8707). */
import * as oauth from 'oauth4webapi';
import { hasCode, messageOf, quote, RegistryError } from '../../core/errors.js';
import { LOGIN_PATH } from '../../core/issuers/redirects.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import { optionsFor } from './discovery.js';
import { ServiceSession, type TokenServer } from './service-session.js';

export type AppAtService = Pick<ServiceSession, 'resource' | 'server' | 'client_id'>;

export interface AppSignIn {
  /** Where to send the person. */
  url: string;
  state: string;
  /** `answer` is the query that she came back with. */
  finish(answer: URLSearchParams): Promise<ServiceSession>;
}

/** A loopback redirect matches on any port. */
const REDIRECT = `http://127.0.0.1${LOGIN_PATH}`;

/** A node registers nothing. It answers with the app that an admin has allowed this redirect. */
export async function findClientId(server: TokenServer, send: typeof fetch): Promise<string> {
  const metadata = {
    client_name: 'connect',
    application_type: 'native',
    redirect_uris: [REDIRECT],
    grant_types: ['authorization_code', 'refresh_token'],
    response_types: ['code'],
    token_endpoint_auth_method: 'none',
  };
  try {
    const response = await oauth.dynamicClientRegistrationRequest(
      server,
      metadata,
      optionsFor(server.issuer, send),
    );
    return String((await oauth.processDynamicClientRegistrationResponse(response)).client_id);
  } catch (error) {
    if (error instanceof RegistryError) throw error;
    // The command is our own text: a server must not choose what a person asks an admin to run.
    throw new RegistryError(
      'forbidden',
      `${server.issuer} named no app for connect. Give --app, or ask its admin to run \`agent-registry app add connect --redirect-uri ${REDIRECT}\`.`,
    );
  }
}

export async function beginAppSignIn(
  app: AppAtService,
  redirect_uri: string,
  send: typeof fetch,
): Promise<AppSignIn> {
  const { resource, server, client_id } = app;
  const [state, verifier] = [oauth.generateRandomState(), oauth.generateRandomCodeVerifier()];
  const url = new URL(server.authorization_endpoint);
  // With no scope, the node offers the person all that the service has.
  const parameters = {
    ...{ response_type: 'code', client_id, redirect_uri, resource, state },
    code_challenge: await oauth.calculatePKCECodeChallenge(verifier),
    code_challenge_method: 'S256',
  };
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  const finish = (answer: URLSearchParams): Promise<ServiceSession> =>
    obtain(app, send, async (options) => {
      // This checks `iss` too (RFC 9207), so another server's code is never sent to this one.
      const checked = oauth.validateAuthResponse(server, { client_id }, answer, state);
      const response = await oauth.authorizationCodeGrantRequest(
        server,
        { client_id },
        oauth.None(),
        checked,
        redirect_uri,
        verifier,
        options,
      );
      return oauth.processAuthorizationCodeResponse(server, { client_id }, response);
    });
  return { url: url.href, state, finish };
}

/** Undefined if only a new sign-in helps. */
export async function refreshAppTokens(
  session: ServiceSession,
  send: typeof fetch,
): Promise<ServiceSession | undefined> {
  const { server, client_id, refresh_token } = session;
  if (refresh_token === undefined) return undefined;
  try {
    return await obtain(session, send, async (options) => {
      const response = await oauth.refreshTokenGrantRequest(
        server,
        { client_id },
        oauth.None(),
        refresh_token,
        options,
      );
      return { refresh_token, ...(await oauth.processRefreshTokenResponse(server, { client_id }, response)) };
    });
  } catch (error) {
    if (hasCode(error, 'invalid_token')) return undefined;
    throw error;
  }
}

/** False if the server offers no way to (RFC 7009). */
export async function revokeAppTokens(
  session: ServiceSession | undefined,
  send: typeof fetch,
): Promise<boolean> {
  if (!session) throw new RegistryError('invalid_data', 'Its file is damaged.');
  const { server, client_id, access_token, refresh_token = access_token } = session;
  if (!server.revocation_endpoint) return false;
  const options = optionsFor(server.issuer, send);
  await oauth.processRevocationResponse(
    await oauth.revocationRequest(server, { client_id }, oauth.None(), refresh_token, options),
  );
  return true;
}

async function obtain(
  { resource, server, client_id }: AppAtService,
  send: typeof fetch,
  ask: (options: oauth.TokenEndpointRequestOptions) => Promise<oauth.TokenEndpointResponse>,
): Promise<ServiceSession> {
  try {
    const options = { ...optionsFor(server.issuer, send), additionalParameters: { resource } };
    const { access_token, refresh_token, expires_in = 0 } = await ask(options);
    const life = expires_in * SECOND;
    const expires_at = Date.now() + life;
    const renew_at = expires_at - Math.min(LIMITS.signInRenewalMs, life / 2);
    const session = ServiceSession.safeParse({
      resource,
      server,
      client_id,
      access_token,
      refresh_token,
      renew_at,
      expires_at,
    });
    if (session.success) return session.data;
    throw new Error('its token is malformed');
  } catch (error) {
    throw refusalAt(server, error);
  }
}

/** The library's error may hold tokens in its `cause`, so that is dropped. */
function refusalAt({ issuer }: TokenServer, error: unknown): RegistryError {
  if (error instanceof RegistryError) return error;
  if (error instanceof oauth.WWWAuthenticateChallengeError)
    return new RegistryError('invalid_token', `${issuer} does not know this app. Check --app.`);
  if (!(error instanceof oauth.AuthorizationResponseError || error instanceof oauth.ResponseBodyError))
    return new RegistryError('unreachable', `The answer of ${issuer} is not valid: ${messageOf(error)}.`);
  const said = quote([error.error, error.error_description].filter(Boolean).join(': '), 300);
  if (error.error === 'temporarily_unavailable' || error.error === 'server_error')
    return new RegistryError('unreachable', `${issuer} failed, with ${said}. Try again.`);
  return new RegistryError(
    error.error === 'access_denied' ? 'forbidden' : 'invalid_token',
    `${issuer} refused the sign-in, with ${said}.`,
  );
}
