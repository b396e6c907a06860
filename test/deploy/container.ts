/**
 * Runs the image's files under bubblewrap: a read-only root, with no /tmp and nothing writable but the mounts.
 * As root, the process is the image's user, so that permissions mean what they do in a container.
 */
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import { needs } from '../support/needs.js';
import { tempFolder } from '../support/nodes.js';
import { IMAGE, IMAGE_FILES, NODE_LIBRARIES } from './image.js';

const IS_ROOT = process.getuid() === 0;
const IMAGE_USER = Number.parseInt(IMAGE.user, 10);

export interface Container {
  mounts?: { source: string; target: string; readOnly?: boolean }[];
  env?: Record<string, string>;
  user?: number;
  group?: number;
}

export function needsContainers(context: TestContext) {
  const { status } = spawnSync('bwrap', ['--ro-bind', '/', '/', 'true']);
  needs(context, 'bubblewrap, and the right to make a mount namespace', status === 0);
}

/** As a kubelet leaves a volume under `fsGroup`: still root's, and the group's to use. */
export function giveToGroup(folder: string, { group = IMAGE_USER, writable = true } = {}) {
  for (const name of ['.', ...fs.readdirSync(folder, { recursive: true, encoding: 'utf8' })]) {
    const path = join(folder, name);
    const stats = fs.lstatSync(path);
    if (stats.isSymbolicLink()) continue;
    if (IS_ROOT) fs.chownSync(path, -1, group);
    fs.chmodSync(path, stats.mode | (writable ? 0o660 : 0o440) | (stats.isDirectory() ? 0o2110 : 0));
  }
  return folder;
}

/** A newly formatted disk. */
export function newVolume(group?: number) {
  const folder = tempFolder();
  fs.mkdirSync(join(folder, 'lost+found'), { mode: 0o700 });
  return giveToGroup(folder, { group });
}

export function startContainer(argv: string[], container: Container) {
  const { mounts = [], env = {}, user = IMAGE_USER, group = user } = container;
  const layout = [
    ...['/usr', '/bin', '/lib', '/lib64', '/etc'].flatMap((path) => ['--ro-bind-try', path, path]),
    ...['--dev', '/dev', '--proc', '/proc', '--dir', '/app', '--dir', '/node'],
    ...['--dir', '/node/bin', '--ro-bind', process.execPath, '/node/bin/node'],
    ...(NODE_LIBRARIES ? ['--ro-bind', NODE_LIBRARIES, '/node/lib'] : []),
    ...IMAGE_FILES.flatMap((name) => ['--ro-bind', fs.realpathSync(name), `/app/${name}`]),
    ...mounts.flatMap(({ source, target, readOnly }) => [readOnly ? '--ro-bind' : '--bind', source, target]),
    ...['--remount-ro', '/', '--chdir', '/app', '--info-fd', '3'],
  ];
  const asUser = IS_ROOT ? ['setpriv', `--reuid=${user}`, `--regid=${group}`, '--clear-groups'] : [];
  const PATH = IMAGE.environment.PATH.replace('$PATH', `/node/bin:${process.env.PATH}`);
  const child = spawn('bwrap', [...layout, ...asUser, ...argv], {
    env: { ...IMAGE.environment, ...env, PATH },
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
  });
  const output = { stdout: '', stderr: '', info: '' };
  for (const [at, name] of Object.keys(output).entries())
    child.stdio[at + 1].on('data', (chunk) => (output[name] += chunk));
  const ended = once(child, 'close').then(([code]) => ({
    code,
    stdout: output.stdout,
    stderr: output.stderr,
  }));
  const described = once(child.stdio[3], 'close');
  /** Bubblewrap passes no signal on, so it goes to the process inside. */
  const stop = async (signal: NodeJS.Signals = 'SIGTERM') => {
    await described;
    try {
      if (child.exitCode === null) process.kill(JSON.parse(output.info)['child-pid'], signal);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
    return ended;
  };
  onTestFinished(async () => void (await stop('SIGKILL')));
  return { child, output, ended, stop };
}
