import { DPOP_ALGORITHMS } from '../../core/oauth/dpop.js';
import { APP_ASSERTION_ALGORITHMS } from './app-client.js';
import { APP_GRANTS } from './app-tokens.js';
import { type AuthorisationServer, TOKEN_EXCHANGE } from './token-endpoint.js';

const ASSERTION_ALGORITHMS = ['EdDSA', 'Ed25519'];

/**
 * RFC 8414. It also has the members that stock clients insist on, though no flow here gives an ID token.
 * It lists no scopes: some clients would ask for just those in place of an agent's rights.
 */
export function metadataOf({ issuer, keys }: AuthorisationServer): object {
  return {
    issuer,
    token_endpoint: `${issuer}/oauth/token`,
    introspection_endpoint: `${issuer}/oauth/introspect`,
    jwks_uri: `${issuer}${keys.algorithm === 'RS256' ? '/oauth/jwks.json' : '/.well-known/jwks.json'}`,
    grant_types_supported: ['client_credentials', TOKEN_EXCHANGE, ...APP_GRANTS.keys()],
    token_endpoint_auth_methods_supported: ['private_key_jwt', 'none'],
    token_endpoint_auth_signing_alg_values_supported: APP_ASSERTION_ALGORITHMS,
    revocation_endpoint: `${issuer}/oauth/revoke`,
    revocation_endpoint_auth_methods_supported: ['private_key_jwt', 'none'],
    revocation_endpoint_auth_signing_alg_values_supported: APP_ASSERTION_ALGORITHMS,
    registration_endpoint: `${issuer}/oauth/register`,
    client_id_metadata_document_supported: true,
    introspection_endpoint_auth_methods_supported: [
      'private_key_jwt',
      'client_secret_basic',
      'client_secret_post',
      'Bearer',
    ],
    introspection_endpoint_auth_signing_alg_values_supported: ASSERTION_ALGORITHMS,
    dpop_signing_alg_values_supported: DPOP_ALGORITHMS,
    authorization_endpoint: `${issuer}/oauth/authorize`,
    response_types_supported: ['code'],
    response_modes_supported: ['query'],
    code_challenge_methods_supported: ['S256'],
    authorization_response_iss_parameter_supported: true,
    request_uri_parameter_supported: false,
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: [keys.algorithm],
  };
}
