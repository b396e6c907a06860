/** Where an issuer sends a person back to. */
import { quote, RegistryError } from '../errors.js';
import { isLoopback } from '../names/names.js';

export const LOGIN_PATH = '/callback';
const CONSOLE_PATH = '/console/signed-in';

/** The node lends its client's secret only to `login` and to its own console, which a forwarded port also reaches. */
export function requireOwnRedirect(uri: string, nodeUrl: string): void {
  if (uri === nodeUrl + CONSOLE_PATH) return;
  const { origin, hostname } = URL.canParse(uri) ? new URL(uri) : { origin: '', hostname: '' };
  const isLocal = isLoopback(hostname) && [LOGIN_PATH, CONSOLE_PATH].some((path) => uri === origin + path);
  if (isLocal) return;
  throw new RegistryError(
    'invalid_request',
    `${quote(uri, 200)} is not an address of this node. Open the console at ${nodeUrl}/console/.`,
    { field: 'redirect_uri' },
  );
}
