/** `--consent`, with which an agent's command acts for a person. */
import { Option } from 'commander';
import { shownConsent } from '../client/shown-consent.js';
import { decodeText } from '../core/encoding/bytes.js';
import { isObject } from '../core/encoding/json.js';
import { ConsentId } from '../core/people/names.js';
import { parseJsonText } from '../core/text/json-file.js';
import { badInput } from './exit.js';
import { readFile, tokenIn } from './input.js';

export function consentOption(): Option {
  return new Option(
    '--consent <file>',
    'act for a person: the token from `consent add`, or a file that holds it',
  );
}

export async function consentOf({ consent }: { consent?: string }): Promise<string | undefined> {
  if (consent === undefined) return undefined;
  // The start of a token is never taken for a path, since the error of a missing file would print it.
  const isNoPath = /^\s*$|eyJ[\w-]{16}/.test(consent) || ConsentId.safeParse(consent).success;
  return isNoPath ? checked(consent) : readFile(consent, (bytes) => checked(savedToken(decodeText(bytes))));
}

function checked(token: string): string | undefined {
  return shownConsent(token)?.token;
}

/** The token alone, or all that `consent add --json` printed. */
function savedToken(text: string): string {
  if (!text.trimStart().startsWith('{')) return tokenIn(text);
  return parseJsonText(text, (value) => {
    if (isObject(value) && typeof value.token === 'string') return value.token;
    throw badInput(
      'There is no "token" in it. Only `consent add` gives one, and with --out it is in that file.',
    );
  });
}
