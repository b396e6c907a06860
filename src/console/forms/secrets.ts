/** Keeps out of storage whatever may be a secret, in whichever field it was pasted. */
import { isObject } from '../../core/encoding/json.js';

const MAY_BE_SECRET = [
  /PRIVATE KEY|PuTTY-User-Key|"(d|k|priv)"\s*:/,
  // A named token, and a JWT.
  /areg_[\w-]{20}|eyJ[\w-]{8,}\.[\w-]+\./,
  // Bare hex or base64 does not say which half of a key it is.
  /^\s*(ed25519:\s*)?[\w+/=-]{43,}(\s*\n\s*[\w+/=-]+)*\s*$/i,
];

/** Words joined by hyphens are a long name. Random bytes have capitals and digits, or are hex. */
const NAME = /^\s*(?!(0x)?[0-9a-f]{64})[a-z0-9_-]+\s*$/;

export function mayBeSecret(text: string): boolean {
  return !NAME.test(text.replace('areg_', '!')) && MAY_BE_SECRET.some((pattern) => pattern.test(text));
}

/** A record that was read from the node is public, so only what was typed needs this. */
export function withoutSecrets(value: unknown, isTyped = false): unknown {
  if (typeof value === 'string') return isTyped && mayBeSecret(value) ? '' : value;
  if (Array.isArray(value)) return value.map((item) => withoutSecrets(item, isTyped));
  if (!isObject(value)) return value;
  return Object.fromEntries(
    Object.entries(value).map(([name, member]) => [
      name,
      withoutSecrets(member, isTyped || name === 'typed'),
    ]),
  );
}
