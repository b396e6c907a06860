/** The node as an OAuth authorisation server. */
import { APP_GRANTS, AppTokens } from '../access/oauth/app-tokens.js';
import { startAuthorization } from '../access/oauth/authorizations.js';
import { assertionIn, authenticateClient, type Form, readForm } from '../access/oauth/client.js';
import { introspect } from '../access/oauth/introspection.js';
import { metadataOf } from '../access/oauth/metadata.js';
import { registerApp } from '../access/oauth/registration.js';
import { type AuthorisationServer, issueToken } from '../access/oauth/token-endpoint.js';
import { requireReader, requireRole } from '../api/authorise.js';
import type { Services } from '../api/call.js';
import { readAuthorization } from '../core/access/authorization.js';
import type { Credential } from '../core/access/credential.js';
import { requireYes } from '../core/access/decision.js';
import { RegistryError } from '../core/errors.js';
import { describeForOauth, oauthError } from '../core/oauth/grant.js';
import type { AddRoute, Endpoint, Incoming } from './endpoint.js';
import { problemOf } from './problem.js';
import { jsonReply, textReply, withHeaders } from './replies.js';

const DOCUMENT = { publicity: 'document' } as const;
/** Clients authenticate in the body, and some run in a web page. */
const FOR_CLIENTS = { publicity: 'oauth', authorization: 'ignored' } as const;
const PAGE_HEADERS = {
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'referrer-policy': 'no-referrer',
};

export function mountOauth(add: AddRoute, services: Services): void {
  const { registry, access, url } = services;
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
  add('GET', '/oauth/authorize', authorize(services), { publicity: 'fixed', authorization: 'ignored' });
  const appTokens = new AppTokens(services, server);
  add(
    'POST',
    '/oauth/token',
    asOauth(async (incoming) => {
      const [form, dpop] = [await formIn(incoming), incoming.request.get('dpop')];
      const grant = APP_GRANTS.get(form.grant_type ?? '');
      return grant
        ? appTokens.issue(grant, form, dpop)
        : issueToken(server, form, dpop, incoming.basis.trace);
    }),
    { ...FOR_CLIENTS, light: true },
  );
  const revoke = asOauth(async (incoming) => {
    await appTokens.revoke(await formIn(incoming));
    return {};
  });
  add('POST', '/oauth/revoke', revoke, FOR_CLIENTS);
  const register = asOauth(async ({ readBody }) => registerApp(services, await readBody()), 201);
  add('POST', '/oauth/register', register, FOR_CLIENTS);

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

/** A request that cannot be answered at a listed redirect gets a page, in plain text since it quotes a stranger. */
function authorize(services: Services): Endpoint {
  return async ({ request: { url } }) => {
    try {
      const location = await startAuthorization(services, /\?(.*)/s.exec(url)?.[1] ?? '');
      return withHeaders({ ...PAGE_HEADERS, location }, textReply(302, 'text/plain', ''));
    } catch (cause) {
      const { status, error, error_description } = refusalOf(cause);
      const text = `This sign-in cannot go on, and nothing was shared.\n\n${error_description}\n\n(${error})\n`;
      return withHeaders(PAGE_HEADERS, textReply(status === 503 ? 503 : 400, 'text/plain', text));
    }
  };
}

async function formIn({ request, readText }: Incoming): Promise<Form> {
  if (!/^application\/x-www-form-urlencoded *(;|$)/i.test(request.get('content-type') ?? ''))
    throw oauthError('invalid_request', 'Send the parameters as application/x-www-form-urlencoded.');
  return readForm(new URLSearchParams(await readText()));
}

function asOauth(work: (incoming: Incoming) => Promise<object>, success = 200): Endpoint {
  return async (incoming) => {
    try {
      return jsonReply(success, await work(incoming), 'pragma', 'no-cache');
    } catch (cause) {
      const { status, ...refusal } = refusalOf(cause);
      const reply = jsonReply(status, refusal);
      if (status === 401 && readAuthorization(incoming.request.get('authorization')).scheme === 'basic')
        return withHeaders({ 'www-authenticate': 'Basic realm="agent-registry"' }, reply);
      return status === 503 ? withHeaders({ 'retry-after': '1' }, reply) : reply;
    }
  };
}

/** RFC 6749, section 5.2. The node's own faults are thrown on. */
function refusalOf(cause: unknown): { status: number; error: string; error_description: string } {
  if (!(cause instanceof RegistryError) || problemOf(cause, false).status === 500) throw cause;
  const error = String(cause.extra.error ?? codeOf(problemOf(cause, false).status));
  const status = error === 'invalid_client' ? 401 : error === 'temporarily_unavailable' ? 503 : 400;
  return { status, error, error_description: describeForOauth(cause) };
}

function codeOf(status: number): string {
  if (status > 500) return 'temporarily_unavailable';
  return status === 400 || status === 413 ? 'invalid_request' : 'invalid_client';
}
