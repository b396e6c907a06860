/** A fingerprint that came over the network proves nothing. A person, or a flag, must vouch for it. */
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { RegistryError } from '../../core/errors.js';
import { MINUTE, SECOND } from '../../core/limits.js';
import { badInput } from '../exit.js';
import { note } from '../output.js';

const TIMEOUT_MS = 15 * MINUTE;
/** A program that drives the terminal of an earlier release does not expect the question about calls. */
const CALLS_TIMEOUT_MS = 20 * SECOND;

export interface OfferedAnchor {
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

/**
 * Throws unless the offer is vouched for. A person who is asked about the fingerprint is also asked what
 * `asks` names. A script that gives `expected` is asked nothing, even on a terminal.
 */
export async function requireConsent(
  offer: OfferedAnchor,
  expected: string | undefined,
  asks: { claims: boolean; calls: boolean },
): Promise<{ grantsOnly: boolean; sharesCalls: boolean }> {
  if (expected !== undefined) {
    requireMatch(offer, expected);
    return { grantsOnly: false, sharesCalls: false };
  }
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  // One reader for all questions, so that an answer which is typed ahead is not lost.
  const terminal = createInterface({ input: process.stdin, terminal: false, signal });
  const lines = terminal[Symbol.asyncIterator]();
  try {
    requireMatch(offer, await askAboutFingerprint(offer, lines));
    const grantsOnly = asks.claims && (await askAboutClaims(offer, lines));
    return { grantsOnly, sharesCalls: asks.calls && (await askAboutCalls(offer, lines)) };
  } finally {
    terminal.close();
  }
}

function requireMatch({ org, url, fingerprint }: OfferedAnchor, answer: string): void {
  if (answer === 'yes' || answer === fingerprint || `sha256:${answer}` === fingerprint) return;
  if (!/^(sha256:)?[0-9a-f]{64}$/.test(answer)) throw new RegistryError('forbidden', `${org} was not added.`);
  throw new RegistryError(
    'anchor_mismatch',
    `${org} at ${url} has the fingerprint ${fingerprint}, not ${answer}. Nothing was added. ` +
      'Check the address and the fingerprint with its operator.',
  );
}

async function askAboutFingerprint(
  { org, url, fingerprint }: OfferedAnchor,
  lines: AsyncIterator<string>,
): Promise<string> {
  note(
    `The node at ${url} calls itself ${org}.`,
    `Its fingerprint is ${fingerprint}.`,
    'Compare that with what its operator gets from `agent-registry anchor`, over a channel that you trust.',
  );
  process.stderr.write('Trust it (yes/no/[fingerprint])? ');
  const valid = /^(yes|no?|(sha256:)?[0-9a-f]{64})$/;
  return (await readAnswer(lines, valid, "Type 'yes', 'no' or the fingerprint: ")) ?? 'no';
}

async function askAboutClaims({ org }: OfferedAnchor, lines: AsyncIterator<string>): Promise<boolean> {
  note(
    `Who decides what the agents of ${org} may do here?`,
    '  yes  You do, with `agent-registry grant add`. This is the safe choice.',
    `  no   ${org} does too: the capabilities that it gives its own agents open doors here.`,
  );
  process.stderr.write('Grants only (YES/no)? ');
  return (await readYesOrNo(lines)) ?? true;
}

async function askAboutCalls({ org }: OfferedAnchor, lines: AsyncIterator<string>): Promise<boolean> {
  note(
    `May ${org} see what its own agents do here?`,
    "  yes  It can look into their misuse, with proofs. It sees no arguments, and nobody else's calls.",
    `  no   It must ask you. With no answer in ${CALLS_TIMEOUT_MS / SECOND} seconds, this is chosen.`,
  );
  process.stderr.write('Share their calls (YES/no)? ');
  return (await Promise.race([readYesOrNo(lines), delay(CALLS_TIMEOUT_MS, false, { ref: false })])) ?? false;
}

/** An empty line is a yes. Undefined if the input ends first. */
async function readYesOrNo(lines: AsyncIterator<string>): Promise<boolean | undefined> {
  const answer = await readAnswer(lines, /^(y|yes|no?|)$/, "Type 'yes' or 'no': ");
  return answer === undefined ? undefined : !answer.startsWith('n');
}

/** Undefined if the input ends first. */
async function readAnswer(
  lines: AsyncIterator<string>,
  valid: RegExp,
  retry: string,
): Promise<string | undefined> {
  for (let line = await lines.next(); !line.done; line = await lines.next()) {
    const answer = line.value.trim().toLowerCase();
    if (valid.test(answer)) return answer;
    process.stderr.write(retry);
  }
  return undefined;
}
