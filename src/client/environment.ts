/** Variables as containers supply them: empty for unset, with a final newline, or in a mounted file. */
import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { decodeText } from '../core/encoding/bytes.js';
import { RegistryError } from '../core/errors.js';
import { LIMITS } from '../core/limits.js';

/** A value that was made from a file, or written as a YAML block, ends with a newline that nobody meant. */
export function readVariable(name: string): string | undefined {
  return process.env[name]?.replace(/[\r\n]+$/, '') || undefined;
}

/** The secret in the variable `name`, or in the file that `name_FILE` names. */
export function readSecret(name: string): string | undefined {
  const given = readVariable(name);
  const path = readVariable(`${name}_FILE`);
  if (path === undefined) return given;
  const secret = readSecretFile(path, `${name}_FILE`);
  // A wrapper may have copied the file into the variable.
  if (given === undefined || given === secret) return secret;
  throw new RegistryError('invalid_config', `${name} and ${name}_FILE differ. Set only one of them.`);
}

export interface GivenToken {
  token?: string;
  /** A file that holds the token, in place of `token`. It is read again for each call. */
  tokenFile?: string;
}

/** The token as it is now, and its file if that can be read again. */
export interface FoundToken {
  token?: string;
  renewedIn?: string;
}

/** `option` is what the user knows `tokenFile` as. */
export function readGivenToken({ token, tokenFile }: GivenToken, option = '"tokenFile"'): FoundToken {
  if (tokenFile === undefined) return { token };
  if (token !== undefined) throw new RegistryError('invalid_config', `Give a token or ${option}, not both.`);
  return found(readSecretFile(tokenFile, option), tokenFile);
}

/** The same, with the variables as the default. */
export function findToken(given: GivenToken, option?: string): FoundToken {
  if (given.token !== undefined || given.tokenFile !== undefined) return readGivenToken(given, option);
  return found(readSecret('AGENT_REGISTRY_TOKEN'), readVariable('AGENT_REGISTRY_TOKEN_FILE'));
}

/** A pipe gives its text once, and a second read might wait for ever. */
function found(token: string | undefined, path: string | undefined): FoundToken {
  const isFile = path !== undefined && statSync(path, { throwIfNoEntry: false })?.isFile();
  return isFile ? { token, renewedIn: path } : { token };
}

/** The options that pass a token on. */
export function asOptions({ token, renewedIn }: FoundToken): GivenToken {
  return renewedIn === undefined
    ? { token, tokenFile: undefined }
    : { token: undefined, tokenFile: renewedIn };
}

export function readSecretFile(path: string, variable: string): string {
  // The path is not repeated: it may be the secret itself, given by mistake.
  const refuse = (fault: string): RegistryError =>
    new RegistryError('invalid_config', `The file that ${variable} names ${fault}.`);
  let bytes: Uint8Array;
  try {
    bytes = readStart(path, LIMITS.secretFileBytes + 1);
  } catch (error) {
    throw refuse(`cannot be read (${(error as NodeJS.ErrnoException).code}). Check its path and permissions`);
  }
  if (bytes.length > LIMITS.secretFileBytes) throw refuse(`is over ${LIMITS.secretFileBytes} bytes long`);
  let secret: string;
  try {
    secret = decodeText(bytes).trim();
  } catch {
    throw refuse('is not text');
  }
  // To take it for unset would start a node on another store, or with another admin token.
  if (secret === '') throw refuse('is empty');
  if (/[\r\n]/.test(secret)) throw refuse('has more than one line. Put only the value in it');
  return secret;
}

/** Also reads a pipe, which has no size to check first. */
function readStart(path: string, most: number): Uint8Array {
  const bytes = Buffer.alloc(most);
  const file = openSync(path, 'r');
  try {
    for (let length = 0; ; ) {
      const read = readSync(file, bytes, length, most - length, null);
      length += read;
      if (read === 0 || length === most) return bytes.subarray(0, length);
    }
  } finally {
    closeSync(file);
  }
}

export function defaultNodeUrl(): string {
  return readVariable('AGENT_REGISTRY_URL') ?? 'http://127.0.0.1:7420';
}
