/** A consent that an agent has been handed. */
import { RegistryError } from '../core/errors.js';
import { readConsent } from '../core/people/consent-token.js';

/** A person's consent to this agent, or its token. */
export type ConsentRef = string | { token: string };

export interface ShownConsent {
  token: string;
  /** The one organisation at which it works. No other node is shown it. */
  at: string;
}

/** Only undefined means no consent: an empty variable must not leave a call to rest on the agent's own rights. */
export function shownConsent(consent: ConsentRef | undefined, org?: string): ShownConsent | undefined {
  if (consent === undefined) return undefined;
  const given: unknown = typeof consent === 'object' ? consent?.token : consent;
  const token = typeof given === 'string' ? given.trim() : '';
  const at = readConsent(token)?.aud;
  if (at === undefined)
    throw new RegistryError(
      'invalid_request',
      "That is not a consent's token. Give the whole of what `agent-registry consent add` printed, not the consent's ID.",
    );
  if (org === undefined || org.toLowerCase() === at) return { token, at };
  throw new RegistryError(
    'forbidden',
    `The consent works only at ${at}. The person gives one for ${org} with \`agent-registry consent add\` and --at ${org}.`,
  );
}
