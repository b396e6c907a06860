/** A person's access token, for an app or for an agent. */

import type { Basis } from '../../core/access/basis.js';
import { credentialNaming, type SignedCredential } from '../../core/access/credential.js';
import { TERMS } from '../../core/access/terms.js';
import { fingerprintOf } from '../../core/crypto/public-key.js';
import { RegistryError } from '../../core/errors.js';
import { intersect } from '../../core/names/capabilities.js';
import { liesUnder } from '../../core/oauth/access-token.js';
import { oauthError } from '../../core/oauth/grant.js';
import { type AuthorisationServer, signToken, type TokenReply, type WantedToken } from './issue.js';

export interface ConsentUse extends WantedToken {
  consentId: string;
  /** An agent with the consent's token, or the ID of an app whose code or refresh token has been checked. */
  client: { agent: SignedCredential; consentToken: string } | { appId: string };
}

/**
 * An app's token holds its consent, or the part that was asked for. A consent that gives nothing now is `invalid_grant`,
 * or in an exchange `invalid_request` (RFC 8693, section 2.2.2). Use the result only while `basis` holds.
 */
export async function tokenUnderConsent(
  server: AuthorisationServer,
  { consentId: consent_id, client, ...wanted }: ConsentUse,
  basis: Basis,
): Promise<TokenReply> {
  const { org, callers } = server;
  const isApp = 'appId' in client;
  const credential = isApp ? credentialNaming({ kind: 'app', id: client.appId, org }, false) : client.agent;
  const query = { ...credential.query, consent_id, consent_token: isApp ? undefined : client.consentToken };
  const decision = await callers.decide({ ...credential, query }, [], basis, { honours: TERMS });
  if (decision.refusal) {
    const { message, extra } = decision.refusal;
    // Only a consent's verdict says why. Any other refusal is about the client.
    if (extra.why === undefined) throw decision.refusal;
    const error = isApp ? 'invalid_grant' : 'invalid_request';
    throw new RegistryError('invalid_request', message, { error, why: extra.why });
  }
  const { service_url, capabilities = [] } = decision.standing.consent ?? {};
  if (service_url && !liesUnder(wanted.resource, service_url))
    throw oauthError('invalid_target', `The consent is only for the service at ${service_url}.`);

  const ties = { consent_id, facts_key: await callers.factsKeys.of(consent_id) };
  if (!isApp)
    return signToken(server, decision, wanted, {
      ...ties,
      actor_key: fingerprintOf(client.agent.signer as string),
    });
  const reply = await signToken(server, decision, wanted, ties);
  return { ...reply, scope: intersect(capabilities, wanted.asked ?? ['*']).join(' ') };
}
