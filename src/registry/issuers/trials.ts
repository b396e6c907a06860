/** Tries an issuer's settings before they are saved. */

import type { Body } from '../../core/api/operations.js';
import { sameJson } from '../../core/encoding/json.js';
import { RegistryError } from '../../core/errors.js';
import { type TrustedIssuer, withChanges } from '../../core/issuers/record.js';
import type { IssuerChanges } from '../../core/issuers/requests.js';
import type { Context } from '../context.js';
import { messageForAdmin, Publications } from './publications.js';

/** Discovery shows that the issuer calls itself by this URL. One whose keys are given may have none. */
export async function requireReadable(context: Context, issuer: Body<'addIssuer'>): Promise<void> {
  const { id, url, client_id, jwks = null, jwks_url = null } = issuer;
  const { discovery, keys } = new Publications(context, { id, url, jwks, jwks_url }, { isTrial: true });
  const refuseAt = (field: string) => (error: unknown) => {
    throw new RegistryError('invalid_request', `Not added. ${messageForAdmin(error)}`, { field });
  };
  if (client_id) await discovery.get().catch(refuseAt('url'));
  await keys.get().catch(refuseAt(jwks_url ? 'jwks_url' : 'url'));
}

/** The issuer as `changes` would leave it. Other keys are read apart, so that those in use stay as they are. */
export function trialOf(
  context: Context,
  saved: TrustedIssuer,
  inUse: Publications,
  changes: IssuerChanges = {},
): { issuer: TrustedIssuer; publications: Publications } {
  const issuer = withChanges(saved, changes);
  const hasSameKeys = issuer.jwks_url === saved.jwks_url && sameJson(issuer.jwks, saved.jwks);
  return { issuer, publications: hasSameKeys ? inUse : new Publications(context, issuer, { isTrial: true }) };
}
