/** What an issuer's settings must meet together. The node checks it on each write, and `apply` before its first. */
import { RegistryError } from '../errors.js';
import { LIMITS } from '../limits.js';

interface IssuerTerms {
  id: string;
  url: string;
  audience: string;
  client_id?: string | null;
  client_secret_file?: string | null;
  jwks_url?: string | null;
  jwks?: object | null;
  people?: object | null;
}

export function requireSoundIssuer(issuer: IssuerTerms): void {
  if (issuer.id === 'test')
    throw new RegistryError('invalid_request', 'The ID "test" is a route. Choose another.');
  if (issuer.jwks && issuer.jwks_url)
    throw new RegistryError('invalid_request', 'Give "jwks" or "jwks_url", not both.');
  if (issuer.client_secret_file && !issuer.client_id)
    throw new RegistryError('invalid_request', 'A client secret needs the ID of its client.', {
      field: 'client_id',
    });
}

export function areTwins(one: IssuerTerms, other: IssuerTerms): boolean {
  return one.url === other.url && one.audience === other.audience;
}

export function requireRoomForIssuer(issuer: IssuerTerms, others: readonly IssuerTerms[]): void {
  if (others.length >= LIMITS.issuers)
    throw new RegistryError(
      'limit_reached',
      `A node has at most ${LIMITS.issuers} issuers. Remove one first.`,
    );
  const withPeople = issuer.people && others.find((other) => other.people);
  if (withPeople)
    throw new RegistryError(
      'already_exists',
      `The issuer ${withPeople.id} has people, and only one may. Take them off it first.`,
      { field: 'people' },
    );
  const twin = others.find((other) => areTwins(other, issuer));
  if (twin)
    throw new RegistryError(
      'already_exists',
      `The issuer ${twin.id} has this URL and audience. Add the rules to it.`,
    );
}
