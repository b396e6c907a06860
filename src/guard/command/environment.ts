/** What a command is told of the guard's environment, which may hold tokens. */
import { quote, RegistryError } from '../../core/errors.js';

/** What a program needs to find its interpreter and its caches, and to read text. */
const INHERITED = ['HOME', 'LANG', 'LC_ALL', 'LOGNAME', 'PATH', 'SHELL', 'TMPDIR', 'TZ', 'USER'];

/** Each of `named` is `NAME`, which passes the guard's own value on, or `NAME=VALUE`. */
export function environmentWith(named: readonly string[], own: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const given = named.map((entry) => {
    const [, name, value] = /^([^=\s]+)(?:=(.*))?$/s.exec(entry) ?? [];
    // The entry is not repeated, since it may hold a secret.
    if (name === undefined) throw new RegistryError('invalid_config', 'Give --env as NAME or NAME=VALUE.');
    if (value === undefined && own[name] === undefined)
      throw new RegistryError('invalid_config', `--env names ${quote(name)}, which is not set.`);
    return [name, value ?? own[name]];
  });
  return Object.fromEntries([...INHERITED.map((name) => [name, own[name]]), ...given]);
}
