/** OpenID Connect's authorisation code flow with PKCE. The console and `login` share it. */
import * as oauth from 'oauth4webapi';
import { RegistryError } from '../../core/errors.js';
import { requestTokens } from './exchange.js';
import { issuerOf, refusalBy, type SessionIssuer, type SignInOffer, serverOf } from './issuer.js';
import { type Session, sessionFrom } from './session.js';

/** What is kept while the person is at the issuer. It serves once. */
export interface Attempt {
  issuer: SessionIssuer;
  redirect_uri: string;
  state: string;
  nonce: string;
  verifier: string;
}

export interface SignInOptions {
  /** Where the node that made the offer is reached. An issuer whose client has a secret needs it. */
  nodeUrl?: string;
  /** The issuer asks who is signing in, even if it knows this browser. */
  anotherAccount?: boolean;
}

const GOOGLE = 'https://accounts.google.com';

/** `url` is where to send the person. */
export async function begin(
  offer: SignInOffer,
  redirect_uri: string,
  { nodeUrl, anotherAccount = false }: SignInOptions = {},
): Promise<{ url: string; attempt: Attempt }> {
  const issuer = issuerOf(offer, nodeUrl);
  const [state, nonce] = [oauth.generateRandomState(), oauth.generateRandomNonce()];
  const verifier = oauth.generateRandomCodeVerifier();
  const url = new URL(issuer.metadata.authorization_endpoint);
  const parameters = {
    response_type: 'code',
    client_id: issuer.client_id,
    redirect_uri,
    scope: [...new Set(['openid', ...offer.scope.split(' ')])].join(' '),
    state,
    nonce,
    code_challenge: await oauth.calculatePKCECodeChallenge(verifier),
    code_challenge_method: 'S256',
    ...promptsFor(issuer, anotherAccount),
  };
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  return { url: url.href, attempt: { issuer, redirect_uri, state, nonce, verifier } };
}

function promptsFor({ metadata }: SessionIssuer, anotherAccount: boolean): Record<string, string> {
  // Google has neither `offline_access` nor `prompt=login`, and gives a refresh token only with a fresh consent.
  if (metadata.issuer === GOOGLE)
    return { access_type: 'offline', prompt: anotherAccount ? 'select_account consent' : 'consent' };
  return anotherAccount ? { prompt: 'login' } : {};
}

/** `answer` is the query that the person came back with. Checks `state` and `iss` (RFC 9207), then the nonce. */
export async function finish(
  { issuer, redirect_uri, state, nonce, verifier }: Attempt,
  answer: URLSearchParams,
  send: typeof fetch,
  now: () => number,
): Promise<Session> {
  const [server, client] = [serverOf(issuer), { client_id: issuer.client_id }];
  try {
    const code = oauth.validateAuthResponse(server, client, answer, state).get('code');
    if (!code) throw new RegistryError('invalid_token', `The issuer ${issuer.id} sent no code.`);
    const grant = { grant_type: 'authorization_code', code, redirect_uri, code_verifier: verifier } as const;
    const response = await requestTokens(issuer, grant, send);
    const tokens = await oauth.processAuthorizationCodeResponse(server, client, response, {
      expectedNonce: nonce,
    });
    return sessionFrom(issuer, tokens, now());
  } catch (error) {
    throw refusalBy(issuer, error);
  }
}
