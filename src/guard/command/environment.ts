/** What a command is told of the guard's environment, which may hold tokens. */
import type { IdentityHeaders } from '../../core/access/identity-headers.js';
import { quote, RegistryError } from '../../core/errors.js';

/** What a program needs to find its interpreter and its caches, and to read text. */
const INHERITED = ['HOME', 'LANG', 'LC_ALL', 'LOGNAME', 'PATH', 'SHELL', 'TMPDIR', 'TZ', 'USER'];

/** What a process is told of its caller, which stays the same for as long as it runs. */
export type CallerVariables = Record<'AGENT_ID' | 'AGENT_PERSON_ID' | 'AGENT_PERSON', string | undefined>;

/** Each has the value of the header that a server at an address would get. */
export function callerVariables(
  headerOf: (name: keyof IdentityHeaders) => string | undefined,
): CallerVariables {
  return {
    AGENT_ID: headerOf('agent-id'),
    AGENT_PERSON_ID: headerOf('agent-person-id'),
    AGENT_PERSON: headerOf('agent-person'),
  };
}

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
