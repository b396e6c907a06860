import { accessSync, constants, existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { RegistryError } from '../../core/errors.js';
import { badInput } from '../exit.js';
import { causeOf } from '../input.js';

/** A proof or a token never replaces another file, and a path that cannot be written is refused before the work starts. */
export function requireNewFile(path: string, what: 'receipt' | 'evidence' | 'token'): void {
  if (existsSync(path))
    throw new RegistryError('already_exists', `${path} exists, and is left as it is. Choose another name.`);
  try {
    accessSync(`${dirname(path)}/.`, constants.W_OK);
  } catch (error) {
    throw badInput(`Cannot save the ${what} as ${path}: ${causeOf(error)}. Nothing was changed.`);
  }
}
