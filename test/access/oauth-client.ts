/** An OAuth client that is not ours. */
import { webcrypto } from 'node:crypto';
import * as oauth from 'oauth4webapi';
import type { Hired } from '../delegation/cast.js';
import type { TestNode } from '../support/nodes.js';

export const RESOURCE = 'https://deployer.acme.example/';
export const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const JWT = 'urn:ietf:params:oauth:token-type:jwt';

export async function oauthClient(
  node: TestNode,
  agent: Pick<Hired, 'id' | 'key'>,
  { algorithm = 'oauth2' } = {},
) {
  const options = {
    [oauth.allowInsecureRequests]: true,
    [oauth.customFetch]: (url, init) =>
      fetch(url.replace(new URL(node.node.url).origin, node.url), {
        ...init,
        headers: { ...init.headers, connection: 'close' },
      }),
  };
  const issuer = new URL(node.node.url);
  const server = await oauth.processDiscoveryResponse(
    issuer,
    await oauth.discoveryRequest(issuer, { ...options, algorithm }),
  );
  const client = {
    client_id: agent.id,
    get [oauth.clockSkew]() {
      return Math.floor(node.clock.now() / 1000) - Math.floor(Date.now() / 1000);
    },
  };
  const der = agent.key.toKeyObject().export({ format: 'der', type: 'pkcs8' });
  const ownKey = oauth.PrivateKeyJwt(
    await webcrypto.subtle.importKey('pkcs8', der, 'Ed25519', false, ['sign']),
  );
  const grant = async (type: string, parameters: object, more = {}) =>
    oauth.processGenericTokenEndpointResponse(
      server,
      client,
      await oauth.genericTokenEndpointRequest(
        server,
        client,
        ownKey,
        type,
        { resource: RESOURCE, ...parameters },
        { ...options, ...more },
      ),
    );

  return {
    server,
    client,
    options,
    obtain: (parameters = {}, more = {}) => grant('client_credentials', parameters, more),
    exchange: ({ token }, parameters = {}, more = {}) =>
      grant(EXCHANGE, { subject_token: token, subject_token_type: JWT, ...parameters }, more),
    introspect: async ({ access_token }, auth = ownKey) =>
      oauth.processIntrospectionResponse(
        server,
        client,
        await oauth.introspectionRequest(server, client, auth, access_token, options),
      ),
    /** As a resource server that checks only the signature and the claims. */
    validate: ({ access_token }) =>
      oauth.validateJwtAccessToken(
        server,
        new Request(RESOURCE, { headers: { authorization: `Bearer ${access_token}` } }),
        RESOURCE,
        { ...options, [oauth.clockSkew]: client[oauth.clockSkew] },
      ),
  };
}

/** RFC 6749's code for a refusal, or `ok`. */
export function oauthOutcome(work: Promise<unknown>) {
  return work.then(
    () => 'ok',
    (error) => error.error ?? Promise.reject(error),
  );
}

export const bearer = ({ access_token }) => ({ authorization: `Bearer ${access_token}` });
