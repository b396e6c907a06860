import { atOneMoment } from '../../core/access/basis.js';
import type { Allowed, Decision } from '../../core/access/decision.js';
import { TERMS } from '../../core/access/terms.js';
import { Capability } from '../../core/api/fields.js';
import { fingerprintOf } from '../../core/crypto/public-key.js';
import { hasCode } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { scopeIn } from '../../core/oauth/access-token.js';
import { oauthError } from '../../core/oauth/grant.js';
import { readConsent } from '../../core/people/consent-token.js';
import type { Trace } from '../../core/trace.js';
import { assertionIn, authenticateClient, type Form } from './client.js';
import { type AuthorisationServer, keyOfProof, signToken, type TokenReply } from './issue.js';
import { tokenUnderConsent } from './person-token.js';

export type { AuthorisationServer, TokenReply };

export const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const TOKEN_TYPE = 'urn:ietf:params:oauth:token-type:';

/** Client credentials (RFC 6749, section 4.4), or the exchange of a delegation or a consent (RFC 8693). */
export async function issueToken(
  server: AuthorisationServer,
  form: Form,
  dpop: string | undefined,
  trace?: Trace,
): Promise<TokenReply> {
  const { issuer, authenticator, callers } = server;
  const subjectToken = subjectTokenIn(form);
  const consent = subjectToken === undefined ? undefined : readConsent(subjectToken);
  const assertion = assertionIn(form, issuer);
  const wanted = { resource: resourceIn(form), asked: askedScopeIn(form), boundTo: keyOfProof(server, dpop) };
  const delegation = consent ? undefined : subjectToken;
  const agent = await authenticateClient(assertion, { delegation, trace }, authenticator);

  const reply = await atOneMoment(async (basis) => {
    if (consent) {
      const client = { agent, consentToken: subjectToken as string };
      return tokenUnderConsent(server, { ...wanted, consentId: consent.jti, client }, basis);
    }
    const decision = requireClient(await callers.decide(agent, [], basis, { honours: TERMS }));
    return signToken(server, decision, wanted, { agent_key: fingerprintOf(agent.signer as string) });
  }, trace);
  return subjectToken === undefined ? reply : { ...reply, issued_token_type: `${TOKEN_TYPE}access_token` };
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

function subjectTokenIn(form: Form): string | undefined {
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
      `Give a delegation or a consent as subject_token, with the subject_token_type ${TOKEN_TYPE}jwt.`,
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
