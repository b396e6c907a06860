/** Reads what an app sent to `/oauth/authorize`. Nothing is stored, so each step of the flow reads it afresh. */
import { quote, type RegistryError } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { describeForOauth, oauthError } from '../../core/oauth/grant.js';
import { capabilitiesIn, chooseService, scopeWithin } from '../../core/people/app-scope.js';
import type { AppRecord } from '../../core/people/records.js';
import { isRedirect, matchesRedirect, redirectWith } from '../../core/people/redirects.js';
import { type AppServices, findApp, usesDocument } from './app-client.js';
import { readForm } from './client.js';
import type { FamilyTerms } from './token-families.js';

/** The base64url of a SHA-256 digest. */
const THUMBPRINT = /^[\w-]{43}$/;

/** Where the answer goes. Until this is known to be the app's own, a refusal is shown and never sent. */
export interface ReturnAddress {
  app: AppRecord;
  redirect: string;
  state: string | undefined;
  isConfidential: boolean;
}

export interface AskedAuthorization {
  service: { name: string; url: string };
  capabilities: string[];
  terms: FamilyTerms;
}

export async function returnAddressIn(services: AppServices, query: string): Promise<ReturnAddress> {
  if (query.length > LIMITS.authorizationQueryLength)
    throw oauthError(
      'invalid_request',
      `The request is longer than ${LIMITS.authorizationQueryLength} characters.`,
    );
  const parameters = [...new URLSearchParams(query)];
  const form = readForm(parameters.filter(([name]) => name === 'client_id' || name === 'redirect_uri'));
  const app = await findApp(services, form.client_id);
  const document = usesDocument(app) ? await services.access.appDocuments.get(app.client_id) : undefined;
  const listed = (document ?? app).redirect_uris;
  // OAuth 2.1, section 2.3.2, lets an app with one redirect leave it out.
  const redirect = form.redirect_uri ?? (listed.length === 1 ? listed.find(isRedirect) : undefined);
  if (redirect === undefined) throw oauthError('invalid_request', 'Give the redirect_uri.');
  if (!listed.some((pattern) => matchesRedirect(pattern, redirect)))
    throw oauthError(
      'invalid_request',
      `${quote(redirect, 200)} is not a redirect of the app ${app.id}. If it should be, an admin can list it with \`agent-registry app update\`.`,
    );
  const isConfidential =
    document?.token_endpoint_auth_method === 'private_key_jwt' &&
    !document.token_endpoint_auth_methods_supported.includes('none');
  return {
    app,
    redirect,
    isConfidential,
    state: parameters.find(([name]) => name === 'state')?.[1] || undefined,
  };
}

export async function authorizationIn(
  { access }: AppServices,
  query: string,
  { app, redirect, isConfidential }: ReturnAddress,
): Promise<AskedAuthorization> {
  const form = readForm(new URLSearchParams(query));
  const {
    response_type,
    response_mode = 'query',
    code_challenge: challenge = '',
    resource,
    dpop_jkt: jkt,
  } = form;
  if (response_type !== 'code')
    throw oauthError(
      response_type ? 'unsupported_response_type' : 'invalid_request',
      'Give response_type=code.',
    );
  if (response_mode !== 'query') throw oauthError('invalid_request', 'The only response_mode is query.');
  if (form.code_challenge_method !== 'S256' || !THUMBPRINT.test(challenge))
    throw oauthError('invalid_request', 'Use PKCE: give a code_challenge, with code_challenge_method=S256.');
  if (jkt !== undefined && !THUMBPRINT.test(jkt))
    throw oauthError('invalid_request', "dpop_jkt must be a key's SHA-256 thumbprint.");
  if (form.prompt?.split(' ').includes('none'))
    throw oauthError('interaction_required', 'The person is always asked. Leave out prompt=none.');
  const asked = capabilitiesIn(form.scope);
  const { name, url, capabilities } = chooseService(resource, asked, await access.announced.addresses());
  return {
    service: { name, url },
    capabilities: scopeWithin(capabilities, asked),
    terms: { clientId: app.client_id, challenge, redirect, resource, jkt, isConfidential },
  };
}

/** `iss` tells a client with several servers which one has answered (RFC 9207). */
export function answerTo(
  { redirect, state }: ReturnAddress,
  iss: string,
  answer: { code: string } | RegistryError,
): string {
  const parameters =
    answer instanceof Error
      ? { error: String(answer.extra.error), error_description: describeForOauth(answer) }
      : answer;
  return redirectWith(redirect, { ...parameters, state, iss });
}
