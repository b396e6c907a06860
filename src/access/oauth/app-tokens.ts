/** An app's tokens: for a code (OAuth 2.1, section 4.1), for a refresh token (4.3), and their revocation (RFC 7009). */
import { atOneMoment, type Basis } from '../../core/access/basis.js';
import { base64url, sha256 } from '../../core/crypto/native.js';
import { ignoring, type RegistryError } from '../../core/errors.js';
import { oauthError } from '../../core/oauth/grant.js';
import { capabilitiesIn, scopeWithin, serviceAt } from '../../core/people/app-scope.js';
import { appName } from '../../core/people/names.js';
import type { AppRecord } from '../../core/people/records.js';
import { matchesRedirect } from '../../core/people/redirects.js';
import type { ConsentTerms } from '../../core/people/standing.js';
import { type AppClient, type AppServices, identifyApp, usesDocument } from './app-client.js';
import type { Form } from './client.js';
import { type AuthorisationServer, keyOfProof, type TokenReply } from './issue.js';
import { tokenUnderConsent } from './person-token.js';
import type { FamilyTerms, FamilyToken } from './token-families.js';

interface AppGrant {
  kind: FamilyToken['kind'];
  parameter: string;
  noun: string;
}

export const APP_GRANTS: ReadonlyMap<string, AppGrant> = new Map<string, AppGrant>([
  ['authorization_code', { kind: 'code', parameter: 'code', noun: 'code' }],
  ['refresh_token', { kind: 'refresh', parameter: 'refresh_token', noun: 'refresh token' }],
]);

export class AppTokens {
  constructor(
    private readonly services: AppServices,
    private readonly server: AuthorisationServer,
  ) {}

  /** The code or the refresh token is used up last, so that no refusal and no outage before that costs it. */
  async issue(
    grant: AppGrant,
    form: Form,
    dpop: string | undefined,
  ): Promise<TokenReply & { refresh_token: string }> {
    const { tokenFamilies } = this.services.access;
    const client = await identifyApp(this.services, this.server, form);
    const text = form[grant.parameter];
    if (text === undefined) throw oauthError('invalid_request', `Give the ${grant.parameter}.`);
    const token = tokenFamilies.read(text);
    const family = token?.kind === grant.kind ? await tokenFamilies.termsOf(token) : undefined;
    if (!token || !family) throw unknown(grant);
    if (grant.kind === 'code') requireSameRequest(form, family);
    const { consentId } = token;
    const boundTo = keyOfProof(this.server, dpop);
    const jkt = await boundTo?.();
    // RFC 9449, section 5: the refresh token of a client with no secret is bound to its key too.
    if (family.jkt !== undefined && family.jkt !== jkt)
      throw oauthError('invalid_grant', 'This sign-in is bound to a DPoP key. Send a proof by that key.');
    // This comes before the consent's standing. A copy would otherwise pass unseen while it has lapsed, and work afterwards.
    if (family.isReused) {
      requireClient(client, (await this.services.registry.consents.get(consentId)).to, family);
      return this.#refuseReuse(grant, consentId);
    }

    const reply = await atOneMoment(async (basis) => {
      const consent = await this.#activeConsent(consentId, basis);
      requireClient(client, consent.to, family);
      requireStillListed(client.app, family);
      const resource = await this.#audienceOf(form.resource, consent, family);
      const scope = grant.kind === 'refresh' ? capabilitiesIn(form.scope) : undefined;
      const asked = scope && scopeWithin(consent.capabilities, scope);
      return tokenUnderConsent(
        this.server,
        { consentId, client: { appId: client.app.id }, resource, asked, boundTo },
        basis,
      );
    });

    const exchanged = await tokenFamilies.exchange(token, jkt);
    if ('refreshToken' in exchanged) return { ...reply, refresh_token: exchanged.refreshToken };
    if (exchanged.refusal === 'unknown') throw unknown(grant);
    return this.#refuseReuse(grant, consentId);
  }

  async #refuseReuse(grant: AppGrant, consentId: string): Promise<never> {
    await this.#end(consentId, `A ${grant.noun} was used again.`);
    throw oauthError(
      'invalid_grant',
      `The ${grant.noun} has been used, so someone may have a copy, and its consent has ended. Sign in again.`,
    );
  }

  /** A token that is unknown, or already worth nothing, is no error. */
  async revoke(form: Form): Promise<void> {
    const client = await identifyApp(this.services, this.server, form);
    if (form.token === undefined) throw oauthError('invalid_request', 'Give the token.');
    const { consentId, family } = (await this.#originOf(form.token)) ?? {};
    const consent =
      consentId && (await this.services.registry.consents.get(consentId).catch(ignoring('not_found')));
    if (!consent) return;
    requireClient(client, consent.to, family);
    await this.#end(consent.consent_id, 'The app revoked its token.');
  }

  async #originOf(text: string): Promise<{ consentId: string; family?: FamilyTerms } | undefined> {
    const { tokenFamilies } = this.services.access;
    const token = tokenFamilies.read(text);
    if (token) {
      const family = token.kind === 'refresh' ? await tokenFamilies.termsOf(token) : undefined;
      return family && { consentId: token.consentId, family };
    }
    const { accessTokens, now } = this.server.authenticator;
    const { claims } = (await accessTokens.verify(text, now()).catch(ignoring('invalid_token'))) ?? {};
    if (!claims) return undefined;
    if (claims.consent_id === undefined) throw notItsOwn();
    return { consentId: claims.consent_id };
  }

  /** Access tokens are not stored, so only the end of their consent stops them at every door. */
  async #end(consentId: string, reason: string): Promise<void> {
    await this.services.registry.consents.revoke(consentId, 'node', reason);
  }

  async #activeConsent(id: string, basis: Basis): Promise<ConsentTerms> {
    const standing = await this.services.registry.consents.standing(id, basis);
    if (standing?.terms) return standing.terms;
    const cause =
      standing?.status === 'lapsed' ? "The person's last sign-in is too old" : 'The consent has ended';
    throw oauthError('invalid_grant', `${cause}. Sign in again.`);
  }

  /** It is always the consent's service, so `resource` can move nothing. A client that names another is told so. */
  async #audienceOf(
    resource: string | undefined,
    { service }: ConsentTerms,
    family: FamilyTerms,
  ): Promise<string> {
    if (!service) throw notItsOwn();
    if (resource === undefined || resource === family.resource) return service.url;
    const known = [service, ...(await this.services.access.announced.addresses())];
    if (serviceAt(resource, known)?.url === service.url) return service.url;
    throw oauthError(
      'invalid_target',
      `The consent is only for ${service.url}. Sign in again for another service.`,
    );
  }
}

/** RFC 7636, section 4.6. A failure ends nothing, or whoever saw a code could sign its owner out. */
function requireSameRequest(
  { code_verifier, redirect_uri }: Form,
  { challenge, redirect }: FamilyTerms,
): void {
  if (code_verifier === undefined) throw oauthError('invalid_request', 'Give the code_verifier.');
  if (!/^[\w.~-]{43,128}$/.test(code_verifier) || base64url.encode(sha256(code_verifier)) !== challenge)
    throw oauthError(
      'invalid_grant',
      'The code_verifier must be the 43 to 128 characters that the code_challenge was made from.',
    );
  if (redirect_uri !== undefined && redirect_uri !== redirect)
    throw oauthError('invalid_grant', 'The code was sent to another redirect_uri.');
}

function requireClient({ app, hasSigned }: AppClient, to: string, family: FamilyTerms | undefined): void {
  if (appName(app.id) !== to) throw notItsOwn();
  if (family?.isConfidential && usesDocument(app) && !hasSigned)
    throw oauthError(
      'invalid_client',
      "The app's metadata document says that it uses private_key_jwt. Send a client_assertion.",
    );
}

/** A program with no secret is known only by its client ID and its redirect, so it loses its sign-ins with either. */
function requireStillListed(app: AppRecord, { clientId, redirect }: FamilyTerms): void {
  const hasRedirect =
    usesDocument(app) || app.redirect_uris.some((listed) => matchesRedirect(listed, redirect));
  if (hasRedirect && clientId === app.client_id) return;
  throw oauthError(
    'invalid_grant',
    'The app no longer has the client ID or the redirect of this sign-in. Sign in again.',
  );
}

function notItsOwn(): RegistryError {
  return oauthError('invalid_grant', 'It was given to another client.');
}

function unknown({ noun }: AppGrant): RegistryError {
  return oauthError('invalid_grant', `The ${noun} is unknown, or has expired. Sign in again.`);
}
