/** Gets and revokes tokens: at the issuer, or through the node if that holds the client's secret. */
import * as oauth from 'oauth4webapi';
import type { Body, Reply } from '../../core/api/operations.js';
import { hasCode, messageOf, RegistryError } from '../../core/errors.js';
import type { SignInGrant } from '../../core/issuers/requests.js';
import { LIMITS } from '../../core/limits.js';
import { httpChannel } from '../http-channel.js';
import { requestOptions, type SessionIssuer } from './issuer.js';

/** The issuer's answer, which is yet to be checked. */
export async function requestTokens(
  issuer: SessionIssuer,
  grant: SignInGrant,
  send: typeof fetch,
): Promise<Response> {
  const { id, node_url, metadata, client_id } = issuer;
  if (node_url) return Response.json(await askNode(node_url, 'exchangeSignIn', id, grant, send));
  const { grant_type, ...parameters } = grant;
  const options = requestOptions(issuer, send);
  return oauth.genericTokenEndpointRequest(
    metadata,
    { client_id },
    oauth.None(),
    grant_type,
    parameters,
    options,
  );
}

/** False if the issuer offers no way to (RFC 7009). */
export async function requestRevocation(
  issuer: SessionIssuer,
  refresh_token: string,
  send: typeof fetch,
): Promise<boolean> {
  const { id, node_url, metadata, client_id } = issuer;
  if (node_url) return (await askNode(node_url, 'revokeSignIn', id, { refresh_token }, send)).revoked;
  if (!metadata.revocation_endpoint) return false;
  const options = {
    ...requestOptions(issuer, send),
    additionalParameters: { token_type_hint: 'refresh_token' },
  };
  await oauth.processRevocationResponse(
    await oauth.revocationRequest(metadata, { client_id }, oauth.None(), refresh_token, options),
  );
  return true;
}

async function askNode<Id extends 'exchangeSignIn' | 'revokeSignIn'>(
  url: string,
  operation: Id,
  id: string,
  body: Body<Id> & object,
  send: typeof fetch,
): Promise<Reply<Id>> {
  const channel = httpChannel({ url, fetch: send, timeoutMs: LIMITS.signInRequestMs });
  try {
    return (await channel({ operation, id, body })) as Reply<Id>;
  } catch (error) {
    if (hasCode(error, 'invalid_token', 'invalid_request', 'not_found')) throw error;
    // A node that is down or busy ends no sign-in.
    throw new RegistryError('issuer_unavailable', messageOf(error));
  }
}
