/** `private_key_jwt` (RFC 7523): the client is an agent, and its key is the agent's. */
import { type Authenticator, authenticateJwt } from '../../core/access/authenticate.js';
import type { SignedCredential } from '../../core/access/credential.js';
import { readJwt, type UnverifiedJwt, unsignedJwt } from '../../core/agent/jwt.js';
import { quote } from '../../core/errors.js';
import { LIMITS } from '../../core/limits.js';
import { oauthError } from '../../core/oauth/grant.js';
import type { Trace } from '../../core/trace.js';

export const JWT_BEARER = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';

/** A request's parameters, none of them repeated or empty. */
export type Form = Readonly<Record<string, string | undefined>>;

/** RFC 6749, sections 3.1 and 3.2: an empty parameter is an absent one, and none may be repeated. */
export function readForm(parameters: Iterable<[name: string, value: string]>): Form {
  const form: Record<string, string> = Object.create(null);
  for (const [name, value] of parameters) {
    if (name in form)
      throw oauthError(
        name === 'resource' ? 'invalid_target' : 'invalid_request',
        `Give ${quote(name)} once.`,
      );
    if (value !== '') form[name] = value;
  }
  return form;
}

export interface ClientAssertion {
  jwt: UnverifiedJwt;
  audience: string;
}

/** The assertion in `form`, not yet proved. Its only audience must be the issuer, or another server could be given one that works here. */
export function assertionIn(form: Form, issuer: string): ClientAssertion {
  const jwt = form.client_assertion_type === JWT_BEARER ? readJwt(form.client_assertion ?? '') : undefined;
  if (!jwt)
    throw oauthError(
      'invalid_client',
      "Authenticate with private_key_jwt: a JWT signed with the agent's key, in client_assertion.",
    );
  const { typ = 'JWT' } = jwt.header;
  if (
    typeof typ !== 'string' ||
    !/^(client-authentication\+)?jwt$/i.test(typ) ||
    (form.client_id ?? jwt.issuer) !== jwt.issuer
  )
    throw unsignedJwt();
  const [audience, other] = [jwt.claims.aud].flat();
  // Some libraries keep a URL with a final slash.
  if (other !== undefined || (audience !== issuer && audience !== `${issuer}/`))
    throw oauthError('invalid_client', `The assertion's only aud must be the issuer, ${issuer}.`);
  return { jwt, audience };
}

/** A partner's claims give an OAuth client no right. */
export function authenticateClient(
  { jwt, audience }: ClientAssertion,
  { delegation, trace }: { delegation?: string; trace?: Trace },
  authenticator: Authenticator,
): Promise<SignedCredential> {
  const terms = { audience, lifeMs: LIMITS.assertionLifeMs, delegation, trace };
  return authenticateJwt(jwt, terms, { ...authenticator, countsClaims: false });
}
