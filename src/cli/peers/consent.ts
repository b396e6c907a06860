/** A fingerprint that came over the network proves nothing. A person, or a flag, must vouch for it. */
import { createInterface } from 'node:readline';
import { RegistryError } from '../../core/errors.js';
import { MINUTE } from '../../core/limits.js';
import { badInput } from '../exit.js';
import { note } from '../output.js';

const TIMEOUT_MS = 15 * MINUTE;

export interface Offer {
  org: string;
  url: string;
  fingerprint: string;
}

export function requireWayToConsent(expected: string | undefined): void {
  if (expected !== undefined || (process.stdin.isTTY && process.stderr.isTTY)) return;
  throw badInput(
    "There is no terminal to ask on. Get the fingerprint from the partner's operator, and pass --fingerprint.",
  );
}

export async function requireConsent(offer: Offer, expected: string | undefined): Promise<void> {
  const { org, url, fingerprint } = offer;
  const answer = expected ?? (await ask(offer));
  if (answer === 'yes' || answer === fingerprint || `sha256:${answer}` === fingerprint) return;
  if (!/^(sha256:)?[0-9a-f]{64}$/.test(answer)) throw new RegistryError('forbidden', `${org} was not added.`);
  throw new RegistryError(
    'anchor_mismatch',
    `${org} at ${url} has the fingerprint ${fingerprint}, not ${answer}. Nothing was added. ` +
      'Check the address and the fingerprint with its operator.',
  );
}

async function ask({ org, url, fingerprint }: Offer): Promise<string> {
  note(
    `The node at ${url} calls itself ${org}.`,
    `Its fingerprint is ${fingerprint}.`,
    'Compare that with what its operator gets from `agent-registry anchor`, over a channel that you trust.',
  );
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const terminal = createInterface({ input: process.stdin, terminal: false, signal });
  try {
    process.stderr.write('Trust it (yes/no/[fingerprint])? ');
    for await (const line of terminal) {
      const answer = line.trim().toLowerCase();
      if (/^(yes|no?|(sha256:)?[0-9a-f]{64})$/.test(answer)) return answer;
      process.stderr.write("Type 'yes', 'no' or the fingerprint: ");
    }
    return 'no';
  } finally {
    terminal.close();
  }
}
