import { randomUUID } from 'node:crypto';
import type { Authenticator } from '../../core/access/authenticate.js';
import { atOneMoment } from '../../core/access/basis.js';
import type { Allowed, Decision } from '../../core/access/decision.js';
import { Capability } from '../../core/api/fields.js';
import { fingerprintOf } from '../../core/crypto/public-key.js';
import { hasCode } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { scopeIn } from '../../core/oauth/access-token.js';
import { verifyDpop } from '../../core/oauth/dpop.js';
import { authorityOf, oauthError, scopesByPattern } from '../../core/oauth/grant.js';
import type { Trace } from '../../core/trace.js';
import type { Callers } from '../callers.js';
import { assertionIn, authenticateClient, type Form } from './client.js';
import type { TokenKeys } from './token-keys.js';

export const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const TOKEN_TYPE = 'urn:ietf:params:oauth:token-type:';

export interface AuthorisationServer {
  org: string;
  issuer: string;
  authenticator: Authenticator;
  callers: Callers;
  keys: TokenKeys;
}

export interface TokenReply {
  access_token: string;
  token_type: 'Bearer' | 'DPoP';
  expires_in: number;
  scope: string;
  issued_token_type?: string;
}

/** Client credentials (RFC 6749, section 4.4), or the exchange of a delegation (RFC 8693). */
export async function issueToken(
  server: AuthorisationServer,
  form: Form,
  dpop: string | undefined,
  trace?: Trace,
): Promise<TokenReply> {
  const { org, issuer, authenticator, callers, keys } = server;
  const delegation = delegationIn(form);
  const assertion = assertionIn(form, issuer);
  const aud = resourceIn(form);
  const asked = askedScopeIn(form);
  const client = await authenticateClient(assertion, { delegation, trace }, authenticator);
  let jkt: string | undefined;

  return atOneMoment(async (basis) => {
    const decision = requireClient(await callers.decide(client, [], basis));
    // Only now, so that strangers cannot fill the memory of used proofs.
    if (dpop !== undefined)
      jkt ??= await verifyDpop(
        dpop,
        { method: 'POST', urls: [`${issuer}/oauth/token`], now: authenticator.now() },
        authenticator.spendProof,
      );
    const authority = authorityOf(decision, asked, { home: org, now: authenticator.now() });
    const agent_key = fingerprintOf(client.signer as string);
    const claims = {
      iss: issuer,
      aud,
      jti: randomUUID(),
      agent_key,
      ...authority,
      ...(jkt && { cnf: { jkt } }),
    };
    let access_token = await keys.sign(claims);
    if (access_token.length > LIMITS.accessTokenBytes)
      access_token = await keys.sign(Object.assign(claims, scopesByPattern(asked)));
    if (access_token.length > LIMITS.accessTokenBytes)
      throw oauthError(
        'invalid_scope',
        'So long a scope would not fit a header. Ask for a pattern such as files:*, or for no scope.',
      );
    return {
      access_token,
      token_type: jkt ? 'DPoP' : 'Bearer',
      expires_in: authority.exp - authority.iat,
      scope: claims.scope,
      ...(delegation !== undefined && { issued_token_type: `${TOKEN_TYPE}access_token` }),
    };
  }, trace);
}

function requireClient(decision: Decision): Allowed {
  if (!decision.refusal) return decision;
  const { refusal } = decision;
  if (!hasCode(refusal, 'invalid_delegation')) throw refusal;
  // RFC 8693, section 2.2.2, has this code for any subject token that will not do.
  throw oauthError(
    'invalid_request',
    `The delegation is not valid (${refusal.extra.reason}). ${refusal.message}`,
  );
}

function delegationIn(form: Form): string | undefined {
  const {
    grant_type,
    subject_token,
    subject_token_type,
    actor_token,
    requested_token_type = `${TOKEN_TYPE}access_token`,
  } = form;
  if (grant_type === 'client_credentials') return undefined;
  if (grant_type === undefined) throw oauthError('invalid_request', 'Give a grant_type.');
  if (grant_type !== TOKEN_EXCHANGE)
    throw oauthError('unsupported_grant_type', `Use client_credentials, or ${TOKEN_EXCHANGE}.`);
  if (
    !subject_token ||
    subject_token.length > LIMITS.delegationBytes ||
    subject_token_type !== `${TOKEN_TYPE}jwt`
  )
    throw oauthError(
      'invalid_request',
      `Give a delegation as subject_token, with the subject_token_type ${TOKEN_TYPE}jwt.`,
    );
  if (
    actor_token !== undefined ||
    ![`${TOKEN_TYPE}access_token`, `${TOKEN_TYPE}jwt`].includes(requested_token_type)
  )
    throw oauthError(
      'invalid_request',
      'The client is the actor, and gets an access token. Leave out actor_token and requested_token_type.',
    );
  return subject_token;
}

/** RFC 8707, section 2. */
function resourceIn({ resource }: Form): string {
  if (
    resource &&
    resource.length <= LIMITS.textLength &&
    /^[\x21\x22\x24-\x7e]+$/.test(resource) &&
    URL.canParse(resource)
  )
    return resource;
  throw oauthError('invalid_target', 'Give the URL of the service as resource, with no fragment.');
}

/** What is no capability cannot be a right, so it is trimmed away like any other. */
function askedScopeIn({ scope }: Form): string[] | undefined {
  const asked = scopeIn(scope ?? '');
  if (asked.length > LIMITS.listItems)
    throw oauthError('invalid_scope', `Ask for at most ${LIMITS.listItems} capabilities.`);
  return asked.length === 0
    ? undefined
    : asked.filter((capability) => Capability.safeParse(capability).success);
}
