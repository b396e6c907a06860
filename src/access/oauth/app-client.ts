/** Which app a request comes from. Most have no secret, and prove only that they hold a code or a token. */
import { createLocalJWKSet, decodeJwt, errors, type JWTPayload, jwtVerify } from 'jose';
import { digest } from '../../core/encoding/bytes.js';
import { quote, RegistryError, tried } from '../../core/errors.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import { oauthError } from '../../core/oauth/grant.js';
import type { AppRecord } from '../../core/people/records.js';
import type { OrgServices } from '../../registry/registry.js';
import type { AccessServices } from '../services.js';
import { type Form, JWT_BEARER } from './client.js';
import type { AuthorisationServer } from './issue.js';

export const APP_ASSERTION_ALGORITHMS: readonly string[] = ['EdDSA', 'Ed25519', 'ES256', 'PS256', 'RS256'];

/** What the endpoints for apps are given. */
export interface AppServices {
  registry: OrgServices;
  access: AccessServices;
  /** The issuer. */
  url: string;
}

export interface AppClient {
  app: AppRecord;
  /** Whether it has proved a key of its metadata document. */
  hasSigned: boolean;
}

/** An admin's list is the whole of it. The document is then not read, so the node needs no way to the internet. */
export function usesDocument({ redirect_uris }: AppRecord): boolean {
  return redirect_uris.length === 0;
}

export async function findApp({ registry }: AppServices, clientId: string | undefined): Promise<AppRecord> {
  if (clientId === undefined) throw oauthError('invalid_client', "Give the app's client_id.");
  const app = (await registry.apps.allowed()).find(({ client_id }) => client_id === clientId);
  if (app) return app;
  throw oauthError(
    'invalid_client',
    `No app with the client_id ${quote(clientId, 200)} is allowed here. An admin can allow one with \`agent-registry app add\`.`,
  );
}

export async function identifyApp(
  services: AppServices,
  server: AuthorisationServer,
  form: Form,
): Promise<AppClient> {
  const assertion = form.client_assertion_type === JWT_BEARER ? form.client_assertion : undefined;
  const signer = tried(() => decodeJwt(assertion ?? '').sub);
  const app = await findApp(services, form.client_id ?? (typeof signer === 'string' ? signer : undefined));
  // An app with no document has no keys here. Its assertion earns it nothing.
  if (assertion === undefined || !usesDocument(app)) return { app, hasSigned: false };
  const { jti, exp = 0 } = await verifyAssertion(services, app, assertion);
  const { now, spend } = server.authenticator;
  const expiresAt = exp * SECOND + LIMITS.clockSkewMs;
  if (exp * SECOND > now() + LIMITS.appAssertionLifeMs + LIMITS.clockSkewMs)
    throw oauthError(
      'invalid_client',
      `The assertion may live at most ${LIMITS.appAssertionLifeMs / SECOND} s.`,
    );
  if (!(await spend(digest(`app ${app.client_id}\n${jti}`), expiresAt)))
    throw oauthError('invalid_client', 'This assertion has been used. Sign a new one for each request.');
  return { app, hasSigned: true };
}

/** RFC 7523, section 3. */
async function verifyAssertion(
  { registry, access, url }: AppServices,
  { client_id }: AppRecord,
  assertion: string,
): Promise<JWTPayload> {
  const verify = async (isStale: boolean): Promise<{ payload: JWTPayload }> =>
    jwtVerify(assertion, createLocalJWKSet(await access.appDocuments.keysOf(client_id, isStale)), {
      algorithms: [...APP_ASSERTION_ALGORITHMS],
      issuer: client_id,
      subject: client_id,
      audience: [url, `${url}/`, `${url}/oauth/token`, `${url}/oauth/revoke`],
      requiredClaims: ['exp', 'jti'],
      currentDate: new Date(registry.context.clock.now()),
      clockTolerance: LIMITS.clockSkewMs / SECOND,
    });
  try {
    const { payload } = await verify(false).catch((error) =>
      error instanceof errors.JWKSNoMatchingKey ? verify(true) : Promise.reject(error),
    );
    return payload;
  } catch (error) {
    if (error instanceof RegistryError) throw error;
    throw oauthError(
      'invalid_client',
      `The assertion needs a signature by a key of the app's metadata document, the client_id in iss and sub, ${url} in aud, a jti, and an exp that has not passed.`,
    );
  }
}
