/** How a witness is named: a partner by its organisation, and a C2SP witness server by its verifier key. */
import { quote, RegistryError } from '../errors.js';
import { parseCosignerKey } from '../log/checkpoint.js';
import { parseOrg } from '../names/names.js';
import type { PeerRecord } from '../records.js';

export function isServer(witness: string): boolean {
  return witness.includes('+');
}

export function parseWitness(text: string): string {
  if (!isServer(text)) return parseOrg(text);
  parseCosignerKey(text);
  return text;
}

/** Without the key. */
export function nameOfWitness(witness: string): string {
  return witness.split('+', 1)[0] as string;
}

export interface WitnessPolicy {
  witnesses?: string[];
  require_witnesses?: boolean;
}

/** The members are absent while they are unused, so that the record stays as release 1 wrote it. */
export function withWitnesses(
  peer: PeerRecord,
  policy: WitnessPolicy,
  isListed: (org: string) => boolean,
): PeerRecord {
  const { witnesses: before = [], require_witnesses, ...rest } = peer;
  const { witnesses = before } = policy;
  for (const org of witnesses.filter((witness) => !isServer(witness) && !before.includes(witness))) {
    if (org === peer.org) throw refusal(`${org} cannot be its own witness. Name another partner.`);
    if (!isListed(org))
      throw refusal(`${quote(org)} is not a peer. Add it first, or give a witness server's verifier key.`);
  }
  const isRequired = policy.require_witnesses ?? require_witnesses;
  if (isRequired && witnesses.length === 0)
    throw refusal('Witnesses are required, and none is named. Name one, or make them optional.');
  return {
    ...rest,
    ...(witnesses.length > 0 && { witnesses }),
    ...(isRequired && { require_witnesses: true }),
  };
}

function refusal(detail: string): RegistryError {
  return new RegistryError('invalid_request', detail, { field: 'witnesses' });
}
