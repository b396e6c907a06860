/** The environment that tests, and the processes that they start, have whoever runs them. */

import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** As it was before the set-up. Only npm gets it, since npm may need a proxy or a CA to reach its registry. */
export const CALLER_ENVIRONMENT: NodeJS.ProcessEnv = { ...process.env };

export const FIXED_VARIABLES = {
  LC_ALL: 'C.UTF-8',
  TZ: 'UTC',
  SHELL: '/bin/sh',
  // A top-level bash whose stdin is a socket, as Node's pipes are, assumes a remote login and reads bashrc.
  SHLVL: '2',
  // Commands look here for a login, and must not find the caller's. A test that logs in names a folder of its own.
  XDG_CONFIG_HOME: join(tmpdir(), `agent-registry-test-config-${process.getuid?.()}`),
};

/** Those that say where programs and files are, and the tests' own settings. */
const KEPT =
  /^(PATH|HOME|TMPDIR|(DY)?LD_LIBRARY_PATH|PYENV_\w+|CI|AGENT_REGISTRY_TEST_\w+|SIMULATION_\w+|VITEST\w*|NODE_V8_COVERAGE)$/;

export function isolate(environment: NodeJS.ProcessEnv): void {
  for (const name of Object.keys(environment)) {
    if (!KEPT.test(name)) delete environment[name];
  }
  Object.assign(environment, FIXED_VARIABLES);
}
