import { spawnSync } from 'node:child_process';
import { resolve } from 'node:path';
import type { TestContext } from 'vitest';
import { needs } from '../support/needs.js';

let isInstalled: boolean | undefined;

/** An environment in which `python3` imports the client from this checkout, whichever one is installed. */
export function pythonEnvironment(context: TestContext) {
  const env = {
    ...process.env,
    PATH: `${resolve('.venv/bin')}:${process.env.PATH}`,
    PYTHONPATH: resolve('clients/python/src'),
  };
  isInstalled ??=
    spawnSync('python3', ['-c', 'import a2a, agent_registry, jwt, pytest'], { env }).status === 0;
  needs(context, "Python 3.11 with `pip install './clients/python[test]'`", isInstalled);
  return env;
}
