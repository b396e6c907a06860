import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { needs, venvEnvironment } from './needs.js';
import { tempFolder } from './nodes.js';

/** A real litewitness on loopback, with an ssh-agent of its own. */
export async function startLitewitness(context: TestContext) {
  needs(context, 'litewitness, which .ci/run installs', existsSync('.venv/bin/litewitness'));
  const folder = tempFolder();
  const [db, socket, keyFile] = ['w.db', 'agent.sock', 'key'].map((name) => join(folder, name));
  const env = { PATH: venvEnvironment().PATH, SSH_AUTH_SOCK: socket };
  const run = (program: string, ...args: string[]) =>
    execFileSync(program, args, { env, encoding: 'utf8', stdio: 'pipe' });
  const launch = (program: string, ...args: string[]) => {
    const child = spawn(program, args, { env, stdio: 'ignore' });
    const exited = once(child, 'exit');
    const stop = async () => {
      child.kill('SIGKILL');
      await exited;
    };
    onTestFinished(stop);
    return stop;
  };

  run('ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', keyFile);
  launch('ssh-agent', '-D', '-a', socket);
  await expect.poll(() => run('ssh-add', keyFile)).toBe('');
  const fingerprint = run('ssh-keygen', '-l', '-f', keyFile).split(' ')[1];
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const address = `127.0.0.1:${probe.address().port}`;
  await once(probe.close(), 'close');

  const page = async () => (await fetch(`http://${address}`, { headers: { connection: 'close' } })).text();
  const start = async () => {
    const stop = launch(
      'litewitness',
      '-db',
      db,
      '-name',
      'witness.example',
      '-ssh-agent',
      socket,
      '-key',
      fingerprint,
      '-listen',
      address,
    );
    await expect.poll(page).toContain('## Logs');
    return stop;
  };
  let stop = await start();
  const [key] = /witness\.example\+\S+/.exec(await page());
  /** While it is stopped, since witnessctl does not wait for its database. */
  const control = async (...commands: string[][]) => {
    await stop();
    for (const [verb, ...args] of commands) run('witnessctl', verb, '-db', db, ...args);
    stop = await start();
  };
  return { key, flag: `${key}@http://${address}`, control, stop: () => stop() };
}
