import { RegistryError } from '../errors.js';

/** What Kubernetes allows as a key of a Secret, but for a leading dot, which marks its own links. */
export const SECRET_NAME = /^[\w-][\w.-]{0,252}$/;

/** The refusal does not quote the text, which may be the secret itself. */
export function parseSecretName(text: string): string {
  if (SECRET_NAME.test(text)) return text;
  throw new RegistryError(
    'invalid_request',
    'Give the name of a file in the node\'s folder of secrets, with no path: letters, digits and "._-", and no dot first.',
  );
}
