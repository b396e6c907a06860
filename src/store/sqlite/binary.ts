import { createRequire } from 'node:module';
import { dirname, sep } from 'node:path';
import { RegistryError } from '../../core/errors.js';

/** The error to report if `cause` says that better-sqlite3 was not built, or was built for another system. */
export function binaryError(cause: unknown): RegistryError | undefined {
  if (!(cause instanceof Error)) return undefined;
  // The `bindings` package lists the paths that it tried.
  const isMissing = 'tries' in cause;
  if (!isMissing && (cause as NodeJS.ErrnoException).code !== 'ERR_DLOPEN_FAILED') return undefined;
  const folder = dirname(createRequire(import.meta.url).resolve('better-sqlite3/package.json'));
  const [project] = folder.split(`${sep}node_modules${sep}better-sqlite3`);
  const fault = isMissing ? 'is missing' : 'does not load in this Node.js';
  return new RegistryError(
    'invalid_config',
    `The binary better_sqlite3.node ${fault}. Build it with \`npm rebuild better-sqlite3 --ignore-scripts=false\` in ${project}.`,
    {},
    { cause },
  );
}
