import type * as types from '@a2a-js/sdk';
import type * as client from '@a2a-js/sdk/client';
import { messageOf, RegistryError } from '../../core/errors.js';

export type Sdk = typeof types & typeof client;

/** The SDK is an optional peer of the client package, so it is loaded only when an agent is hired. */
export async function loadSdk(): Promise<Sdk> {
  try {
    const [core, transports] = await Promise.all([import('@a2a-js/sdk'), import('@a2a-js/sdk/client')]);
    return { ...core, ...transports };
  } catch (cause) {
    throw new RegistryError(
      'invalid_config',
      `Hiring needs the A2A SDK. Run \`npm install @a2a-js/sdk\`. (${messageOf(cause)})`,
      {},
      { cause },
    );
  }
}
