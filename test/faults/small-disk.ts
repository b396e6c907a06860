import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { needs } from '../support/needs.js';
import { tempFolder } from '../support/nodes.js';

const MIB = 16;

/** A tmpfs in a mount namespace of its own, so that filling it touches nothing else. */
export async function mountSmallDisk(context: TestContext) {
  const path = tempFolder();
  const mount = `mount -t tmpfs -o size=${MIB}m tmpfs "$0"`;
  const mayMount = spawnSync('unshare', ['--mount', 'sh', '-c', mount, path]).status === 0;
  needs(context, 'root, for a mount namespace', mayMount);
  const holder = spawn('unshare', ['--mount', 'sh', '-c', `${mount} && echo mounted && exec cat`, path]);
  onTestFinished(() => void holder.kill('SIGKILL'));
  await once(holder.stdout, 'data');
  const enter = ['nsenter', '--target', `${holder.pid}`, '--mount'];
  const seenAt = `/proc/${holder.pid}/root${path}`;
  const filler = join(seenAt, 'filler');
  return {
    /** Where it is for a command that follows `enter`. */
    path,
    enter,
    /** Where it is for the test. */
    seenAt,
    fill: () => expect(() => appendFileSync(filler, Buffer.alloc((MIB + 1) * 2 ** 20))).toThrow(/ENOSPC/),
    free: () => rmSync(filler),
  };
}
