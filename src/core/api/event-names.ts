/** What a webhook can ask for. A misspelt name is refused, or its alerts would silently never come. */
import { OBSERVATION_NAMES } from '../agent/observe.js';
import { AGENT_REQUESTS } from '../agent/requests.js';
import { quote, RegistryError } from '../errors.js';
import { overlaps } from '../names/capabilities.js';

const EVENTS = [
  ...Object.keys(AGENT_REQUESTS),
  ...OBSERVATION_NAMES,
  'approval.request',
  'attestation_key.enrol',
  'attestation_key.retire',
  'grant.add',
  'grant.remove',
  'grant.expire',
  'here.suspend',
  'here.unsuspend',
  'here.expire',
  'issuer.add',
  'issuer.update',
  'issuer.remove',
  'owner.add',
  'owner.update',
  'token.create',
  'token.revoke',
  'webhook.add',
  'webhook.remove',
  'delegation.*',
  'node.*',
  'peer.*',
];

export function parseEventName(text: string): string {
  const isKnown = text === 'alerts' || EVENTS.some((event) => overlaps(text, event));
  if (isKnown && /^[a-z._]{0,64}\*?$/.test(text)) return text;
  throw new RegistryError(
    'invalid_request',
    `No event is called ${quote(text)}. Use an action such as revoke, a prefix such as peer.*, or alerts.`,
  );
}
