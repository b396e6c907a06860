import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { TestContext } from 'vitest';

/** Skips the test, saying why, if something is missing. In CI it fails instead. */
export function needs<T>(context: TestContext, what: string, found: T | undefined | false): T {
  if (found) return found;
  if (process.env.CI) throw new Error(`CI needs ${what}`);
  return context.skip(`needs ${what}`);
}

export function findProgram(name: string) {
  const path = `${process.env.PATH}:/usr/sbin`;
  const found = spawnSync('sh', ['-c', `command -v ${name}`], { encoding: 'utf8', env: { PATH: path } });
  return found.stdout.trim() || undefined;
}

/** The public test vectors are other projects' work, so they are kept beside the repository, not in it. */
export function publicVectors(context: TestContext) {
  const folder = resolve(process.env.AGENT_REGISTRY_TEST_VECTORS ?? '../shared/vectors');
  return existsSync(folder) ? folder : context.skip(`needs the public test vectors in ${folder}`);
}

/** An environment in which `python3` is the one that `.ci/install` makes, if that exists. */
export function venvEnvironment() {
  return { ...process.env, PATH: `${resolve('.venv/bin')}:${process.env.PATH}` };
}
