import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { RegistryClient } from '../../src/client/index.js';
import { DataFolder } from '../../src/node/data-folder.js';
import { tempFolder } from './nodes.js';

export const CLI = resolve('dist/cli/main.js');

/** `agent-registry serve` as a real process, on the real clock. */
export async function serve(org: string, flags: string[] = [], data = tempFolder()) {
  const folder = new DataFolder(data);
  folder.writeAddress(undefined);
  const child = spawn(process.execPath, [
    CLI,
    'serve',
    '--org',
    org,
    '--data',
    data,
    '--port',
    '0',
    ...flags,
  ]);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const exited = once(child, 'exit');
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  await expect.poll(() => folder.readAddress() || child.exitCode !== null).toBeTruthy();
  if (child.exitCode !== null) throw new Error(`serve failed: ${output}`);
  const [url, token] = [folder.readAddress(), folder.readAdminToken()];
  return {
    org,
    child,
    exited,
    data,
    folder,
    url,
    token,
    admin: new RegistryClient({ url, token }),
    output: () => output,
  };
}
