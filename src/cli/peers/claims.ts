/** Telling an operator that a partner decides what its own agents may do here. */
import type { Peer } from '../../client/index.js';
import { note } from '../output.js';

const NAMED_PEERS = 5;

/** A node of release 1 does not send `trust_claims`, and always counts claims. */
export function claimsOf({ trust_claims }: Peer): 'ignored' | 'open doors' {
  return trust_claims === false ? 'ignored' : 'open doors';
}

/** One warning for all of `peers` whose claims count, or undefined if there is none. */
export function claimsWarning(peers: readonly Peer[]): string | undefined {
  const orgs = peers.filter((peer) => peer.we_trust && claimsOf(peer) === 'open doors').map(({ org }) => org);
  if (orgs.length === 0) return undefined;
  const more = orgs.length > NAMED_PEERS ? ` and ${orgs.length - NAMED_PEERS} more` : '';
  return (
    `The claims of ${orgs.slice(0, NAMED_PEERS).join(', ')}${more} open doors here: ` +
    'a partner can give its own agents any capability that you accept, and they need no grant. ' +
    `To decide that yourself, run \`agent-registry peer update ${orgs.length === 1 ? orgs[0] : 'ORG'} --grants-only\`.`
  );
}

export function warnOfClaims(peers: readonly Peer[]): void {
  const warning = claimsWarning(peers);
  if (warning) note(`warning: ${warning}`);
}
