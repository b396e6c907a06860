import { RegistryError } from '../errors.js';
import { strayIn } from '../text/pasted.js';

/** RFC 6749 allows only ASCII in one. No refusal quotes the text. */
export function parseClientSecret(text: string): string {
  const secret = text.trim();
  if (/^[!-~]+$/.test(secret) && !/^(\{".*|(["']).*\2)$/.test(secret)) return secret;
  const cause =
    strayIn(secret)?.cause ??
    'It must hold the client secret alone, on one line, with no quotes or JSON around it';
  throw new RegistryError('invalid_request', `${cause}.`);
}
