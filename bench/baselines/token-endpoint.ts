/** `oidc-provider` as the node's token endpoint works: `private_key_jwt` in, an EdDSA JWT out. Its used IDs stay in memory. */
import { generateKeyPairSync, type JsonWebKey } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import Provider from 'oidc-provider';
import { type Member, membersOf, type Span } from '../rig/population.js';
import { adapter } from './oidc-adapter.js';

const ISSUER = 'http://localhost';

export interface TokenEndpoint {
  port: number;
  issuer: string;
}

function clientOf({ id, rawKey }: Member): object {
  return {
    client_id: id,
    grant_types: ['client_credentials'],
    response_types: [],
    token_endpoint_auth_method: 'private_key_jwt',
    id_token_signed_response_alg: 'EdDSA',
    jwks: { keys: [{ kty: 'OKP', crv: 'Ed25519', x: rawKey.toString('base64url') }] },
  };
}

process.once('message', (span: Span) => {
  const key: JsonWebKey = generateKeyPairSync('ed25519').privateKey.export({ format: 'jwk' });
  const provider = new Provider(ISSUER, {
    adapter,
    clients: membersOf(span).map(clientOf) as never,
    jwks: { keys: [key] },
    routes: { token: '/oauth/token' },
    features: {
      clientCredentials: { enabled: true },
      resourceIndicators: {
        enabled: true,
        getResourceServerInfo: () => ({
          scope: 'logs:read',
          accessTokenFormat: 'jwt',
          jwt: { sign: { alg: 'EdDSA' } },
        }),
      },
    },
    ttl: { ClientCredentials: 300 },
  });
  const server = provider.listen(0, '127.0.0.1', () => {
    process.send?.({ port: (server.address() as AddressInfo).port, issuer: ISSUER } satisfies TokenEndpoint);
  });
});
