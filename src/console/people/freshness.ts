/** A consent gives nothing once its person's JWT is too old, so she gives none on a JWT that nearly is. */
import { decodeJwt } from 'jose';
import type { Reply } from '../../core/api/operations.js';
import { RegistryError } from '../../core/errors.js';
import { LIMITS, SECOND } from '../../core/limits.js';
import type { Api, TokenSource } from '../node/api.js';

/** Who is signed in. A person's JWT is first renewed if over half of the time for which it counts has gone. */
export async function freshCaller(api: Api, bearer: TokenSource): Promise<Reply<'whoami'>> {
  const caller = await api('whoami');
  const jwt = await bearer();
  if (!caller.person || !jwt) return caller;
  const now = Date.parse(caller.server_time);
  const ageMs = now - (decodeJwt(jwt).iat ?? 0) * SECOND;
  const leftMs = Date.parse(caller.person.until ?? caller.server_time) - now;
  if (ageMs < leftMs) return caller;
  if ((await bearer(jwt)) !== jwt) return api('whoami');
  // Some issuers date a JWT back, and signing in again would then give no younger one.
  if (leftMs > 0 && ageMs <= LIMITS.signInBackdatingMs) return caller;
  throw new RegistryError('unauthorized', 'Your sign-in is too old to give a consent. Sign in again.');
}
