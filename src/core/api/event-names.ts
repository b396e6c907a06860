/** What a webhook can ask for. A misspelt name is refused, or its alerts would silently never come. */

import { CALL_WAITING } from '../call-approvals/schemas.js';
import { quote, RegistryError } from '../errors.js';
import { LOG_ACTIONS } from '../log/actions.js';
import { overlaps } from '../names/capabilities.js';

export function parseEventName(text: string): string {
  const isKnown = text === 'alerts' || [...LOG_ACTIONS, CALL_WAITING].some((event) => overlaps(text, event));
  if (isKnown && /^[a-z._]{0,64}\*?$/.test(text)) return text;
  throw new RegistryError(
    'invalid_request',
    `No event is called ${quote(text)}. Use an action such as revoke, a prefix such as peer.*, or alerts.`,
  );
}
