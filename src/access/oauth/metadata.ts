import { DPOP_ALGORITHMS } from '../../core/oauth/dpop.js';
import { type AuthorisationServer, TOKEN_EXCHANGE } from './token-endpoint.js';

const ASSERTION_ALGORITHMS = ['EdDSA', 'Ed25519'];

/** RFC 8414. It also has the members that stock clients insist on, though no flow here uses a browser or gives an ID token. */
export function metadataOf({ issuer, keys }: AuthorisationServer): object {
  return {
    issuer,
    token_endpoint: `${issuer}/oauth/token`,
    introspection_endpoint: `${issuer}/oauth/introspect`,
    jwks_uri: `${issuer}${keys.algorithm === 'RS256' ? '/oauth/jwks.json' : '/.well-known/jwks.json'}`,
    grant_types_supported: ['client_credentials', TOKEN_EXCHANGE],
    token_endpoint_auth_methods_supported: ['private_key_jwt'],
    token_endpoint_auth_signing_alg_values_supported: ASSERTION_ALGORITHMS,
    introspection_endpoint_auth_methods_supported: [
      'private_key_jwt',
      'client_secret_basic',
      'client_secret_post',
      'Bearer',
    ],
    introspection_endpoint_auth_signing_alg_values_supported: ASSERTION_ALGORITHMS,
    dpop_signing_alg_values_supported: DPOP_ALGORITHMS,
    authorization_endpoint: `${issuer}/oauth/authorize`,
    response_types_supported: [],
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: [keys.algorithm],
  };
}
