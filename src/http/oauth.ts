/** The node as an OAuth authorisation server. */
import { assertionIn, authenticateClient, type Form } from '../access/oauth/client.js';
import { introspect } from '../access/oauth/introspection.js';
import { metadataOf } from '../access/oauth/metadata.js';
import { type AuthorisationServer, issueToken } from '../access/oauth/token-endpoint.js';
import { requireReader, requireRole } from '../api/authorise.js';
import type { Services } from '../api/call.js';
import { readAuthorization } from '../core/access/authorization.js';
import type { Credential } from '../core/access/credential.js';
import { requireYes } from '../core/access/decision.js';
import { quote, RegistryError } from '../core/errors.js';
import { oauthError } from '../core/oauth/grant.js';
import type { AddRoute, Endpoint, Incoming } from './endpoint.js';
import { problemOf } from './problem.js';
import { jsonReply, withHeaders } from './replies.js';

const DOCUMENT = { publicity: 'document' } as const;

export function mountOauth(add: AddRoute, { registry, access, url }: Services): void {
  const server: AuthorisationServer = {
    org: registry.context.org,
    issuer: url,
    authenticator: {
      ...access.gateway.authenticator(url),
      // Checking an assertion is the largest part of issuing a token, so other cores do it.
      signerOf: (jwt, keys) => registry.context.signatures.signerOf(jwt, keys),
    },
    callers: access.callers,
    keys: access.tokenKeys,
  };
  const prefix = new URL(url).pathname.replace(/\/$/, '');
  const metadata: Endpoint = async () => jsonReply(200, metadataOf(server));
  for (const name of ['oauth-authorization-server', 'openid-configuration']) {
    add('GET', `/.well-known/${name}`, metadata, DOCUMENT);
    // RFC 8414, section 3.1, puts an issuer's path after the well-known name.
    if (prefix) add('GET', `/.well-known/${name}${prefix.replace(/[^\w/-]/g, '\\$&')}`, metadata, DOCUMENT);
  }
  add(
    'GET',
    '/oauth/jwks.json',
    async () =>
      jsonReply(200, {
        keys: (await server.keys.published()).filter(({ alg }) => alg === server.keys.algorithm),
      }),
    DOCUMENT,
  );
  add(
    'GET',
    '/oauth/authorize',
    asOauth(() =>
      Promise.reject(
        oauthError('unsupported_response_type', 'Agents use client_credentials at the token endpoint.'),
      ),
    ),
  );
  add(
    'POST',
    '/oauth/token',
    asOauth(async (incoming) =>
      issueToken(server, await formIn(incoming), incoming.request.get('dpop'), incoming.basis.trace),
    ),
    // Its clients authenticate in the body.
    { light: true, authorization: 'ignored' },
  );

  const clients = new WeakMap<object, Credential>();
  add(
    'POST',
    '/oauth/introspect',
    asOauth(async (incoming) => {
      const { request, caller, basis } = incoming;
      const form = await formIn(incoming);
      if (form.client_assertion !== undefined) {
        // Kept, since an assertion is good once and this may be run again.
        const client =
          clients.get(request) ??
          (await authenticateClient(assertionIn(form, url), basis, server.authenticator));
        clients.set(request, client);
        const { principal } = requireYes(await server.callers.decide(client, [], basis));
        if (principal.org !== server.org && !caller.mayRead)
          throw oauthError('invalid_client', "Only this organisation's own agents may introspect.");
      } else {
        const bearer =
          form.client_secret === undefined
            ? caller.bearer
            : await registry.credentials.identify(form.client_secret, basis);
        if (!bearer) requireReader(caller);
        else requireRole({ ...caller, bearer }, (role) => role !== 'registrar');
      }
      if (form.token === undefined) throw oauthError('invalid_request', 'Give the token.');
      return introspect(form.token, server, basis);
    }),
    { authorization: 'basic' },
  );
}

/** RFC 6749, sections 3.1 and 3.2: an empty parameter is an absent one, and none may be repeated. */
async function formIn({ request, readText }: Incoming): Promise<Form> {
  if (!/^application\/x-www-form-urlencoded *(;|$)/i.test(request.get('content-type') ?? ''))
    throw oauthError('invalid_request', 'Send the parameters as application/x-www-form-urlencoded.');
  const form: Record<string, string> = Object.create(null);
  for (const [name, value] of new URLSearchParams(await readText())) {
    if (name in form)
      throw oauthError(
        name === 'resource' ? 'invalid_target' : 'invalid_request',
        `Give ${quote(name)} once.`,
      );
    if (value !== '') form[name] = value;
  }
  return form;
}

/** RFC 6749, section 5.2. */
function asOauth(work: (incoming: Incoming) => Promise<object>): Endpoint {
  return async (incoming) => {
    try {
      return jsonReply(200, await work(incoming), 'pragma', 'no-cache');
    } catch (cause) {
      if (!(cause instanceof RegistryError) || problemOf(cause, false).status === 500) throw cause;
      const error = String(cause.extra.error ?? codeOf(problemOf(cause, false).status));
      const status = error === 'invalid_client' ? 401 : error === 'temporarily_unavailable' ? 503 : 400;
      const reply = jsonReply(status, {
        error,
        error_description: cause.message.replaceAll('"', "'").replace(/[^\x20-\x5b\x5d-\x7e]/g, '?'),
      });
      if (status === 401 && readAuthorization(incoming.request.get('authorization')).scheme === 'basic')
        return withHeaders({ 'www-authenticate': 'Basic realm="agent-registry"' }, reply);
      return status === 503 ? withHeaders({ 'retry-after': '1' }, reply) : reply;
    }
  };
}

function codeOf(status: number): string {
  if (status > 500) return 'temporarily_unavailable';
  return status === 400 || status === 413 ? 'invalid_request' : 'invalid_client';
}
