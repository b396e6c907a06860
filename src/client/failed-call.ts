import { messageOf, RegistryError } from '../core/errors.js';

/** For what `fetch` throws, which keeps its reason in its `cause`. */
export function unreachableService({ origin }: URL, cause: unknown): RegistryError {
  const why = messageOf((cause as Error).cause ?? cause);
  return new RegistryError('unreachable', `The call to ${origin} failed: ${why}`, {}, { cause });
}
