/** Projects outside the checkout, and a copy of the source to pack, so that the checkout's `dist` is left alone. */
import { execFile, execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import type { TestContext } from 'vitest';
import { CALLER_ENVIRONMENT } from '../support/environment.js';
import { needs } from '../support/needs.js';

/** An install and a build, on a busy machine. */
export const INSTALL_TIMEOUT_MS = 900_000;

/** Without the node's settings, or what `npm test` says about the checkout. */
const NPM_ENVIRONMENT = Object.fromEntries(
  Object.entries(CALLER_ENVIRONMENT).filter(
    ([name]) =>
      !/^(AGENT_REGISTRY_|GIT_(?!SSL)|NODE_ENV$|BASH_ENV$|npm_(?!config_)|npm_config_local_prefix)/.test(
        name,
      ),
  ),
);

export async function npm(cwd: string, args: string[], env: NodeJS.ProcessEnv = {}): Promise<string> {
  const quiet = { npm_config_audit: 'false', npm_config_fund: 'false', npm_config_prefer_offline: 'true' };
  const options = { cwd, env: { ...NPM_ENVIRONMENT, ...quiet, ...env } };
  return (await promisify(execFile)('npm', args, options)).stdout;
}

export async function needsRegistry(context: TestContext): Promise<void> {
  const version = await npm('.', ['view', 'zod', 'version', '--fetch-retries=0']).catch(() => undefined);
  needs(context, "npm's registry", version);
}

export function emptyProject(folder: string): string {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'package.json'), JSON.stringify({ private: true, type: 'module' }));
  return folder;
}

/** Makes `folder` a git repository that holds the working tree, and lends it the checkout's dependencies. */
export function copySource(folder: string): void {
  const listed = execFileSync('git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of listed.toString().split('\0').filter(existsSync)) {
    // These may be links, which .gitignore does not match.
    if (!/^(node_modules|\.venv)$/.test(file)) cpSync(file, join(folder, file));
  }
  const env = { PATH: process.env.PATH, GIT_CONFIG_NOSYSTEM: '1' };
  const author = '-c user.name=test -c user.email=test@example.com';
  for (const command of ['init', 'add --all', `${author} commit --quiet --message source`]) {
    execFileSync('git', command.split(' '), { cwd: folder, env, stdio: 'pipe' });
  }
  symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));
}
