/** Where a person signs in for a service. The service chooses that, so nothing that it says is taken unchecked. */
import * as oauth from 'oauth4webapi';
import { z } from 'zod';
import { type BoundedOptions, boundedOptions, isPlainLoopback } from '../../client/sign-in/issuer.js';
import { messageOf, quote, RegistryError, tried } from '../../core/errors.js';
import { isLoopback, parseNodeUrl } from '../../core/names/names.js';
import { TokenServer } from './service-session.js';

const ServiceMetadata = z.object({
  resource: z.string(),
  authorization_servers: z.array(z.string()).nonempty(),
});

export function optionsFor(address: string, send: typeof fetch): BoundedOptions {
  const failure = (cause: string): RegistryError =>
    new RegistryError('unreachable', `Cannot reach ${new URL(address).origin}: ${cause.replace(/\.$/, '')}.`);
  return boundedOptions(address, send, failure);
}

/** With `pinned`, no other server will do. */
export async function discoverServer(
  resource: string,
  pinned: string | undefined,
  send: typeof fetch,
): Promise<TokenServer> {
  const named = (await namedServers(resource, send)).map(
    (issuer) => tried(() => parseNodeUrl(issuer)) ?? issuer,
  );
  const [issuer = ''] = pinned === undefined ? named : named.filter((each) => each === pinned);
  if (pinned !== undefined && issuer === '')
    throw untrusted(`${resource} takes tokens from ${quote(named[0] ?? '', 200)}, not from the --issuer.`);
  if (!maySendTo(issuer, resource))
    throw untrusted(
      `${resource} has people sign in at ${quote(issuer, 200)}. That needs https, and only a service on this computer may name an address on it.`,
    );
  return metadataOf(issuer, send);
}

async function namedServers(resource: string, send: typeof fetch): Promise<string[]> {
  const url = new URL(resource);
  const response = await oauth.resourceDiscoveryRequest(url, optionsFor(resource, send));
  const metadata = ServiceMetadata.safeParse(
    response.ok && (await response.json().catch(() => undefined)),
  ).data;
  if (!metadata)
    throw new RegistryError(
      'not_found',
      `${resource} does not say where people sign in. Check that it is a guard's address.`,
    );
  // RFC 9728, section 3.3. Otherwise one service could have a token asked for in another's name.
  if (tried(() => new URL(metadata.resource).href) !== url.href)
    throw untrusted(
      `${resource} calls itself ${quote(metadata.resource, 200)}. If that is the service you mean, connect to that address.`,
    );
  return metadata.authorization_servers;
}

function maySendTo(issuer: string, resource: string): boolean {
  const url = tried(() => new URL(parseNodeUrl(issuer)));
  if (!url || (isLoopback(url.hostname) && !isLoopback(new URL(resource).hostname))) return false;
  return url.protocol === 'https:' || isPlainLoopback(issuer);
}

async function metadataOf(issuer: string, send: typeof fetch): Promise<TokenServer> {
  const url = new URL(issuer);
  const ask = (algorithm: 'oauth2' | 'oidc'): Promise<Response> =>
    oauth.discoveryRequest(url, { ...optionsFor(issuer, send), algorithm });
  const first = await ask('oauth2');
  // Under a path prefix, a proxy may pass on only what lies below that prefix.
  const metadata = await oauth
    .processDiscoveryResponse(url, first.ok ? first : await ask('oidc'))
    .catch((error) => {
      throw untrusted(`The metadata of ${issuer} is not valid: ${messageOf(error)}.`);
    });
  const server = TokenServer.safeParse(metadata).data;
  const methods = metadata.code_challenge_methods_supported;
  if (!server || !Array.isArray(methods) || !methods.includes('S256'))
    throw new RegistryError(
      'not_found',
      `${issuer} signs no people in. Its admin must give it an issuer with --people. An agent connects with --as and --key.`,
    );
  // A node's endpoints are all its own. One that is elsewhere could collect another server's code.
  const { authorization_endpoint, token_endpoint, registration_endpoint, revocation_endpoint } = server;
  for (const endpoint of [authorization_endpoint, token_endpoint, registration_endpoint, revocation_endpoint])
    if (endpoint !== undefined && !endpoint.startsWith(`${url.origin}/`))
      throw untrusted(`${issuer} names the endpoint ${quote(endpoint, 200)}, which is not its own.`);
  return server;
}

function untrusted(detail: string): RegistryError {
  return new RegistryError('invalid_config', detail);
}
