/** A real Keycloak on loopback, from where `.ci/install` puts it, with one realm in memory. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { onTestFinished, type TestContext } from 'vitest';
import { freePort } from './mongod.js';
import { needs } from './needs.js';
import { tempFolder } from './nodes.js';

const INSTALLED = resolve('.venv/keycloak');

/** Returns the realm's issuer URL. */
export async function startKeycloak(context: TestContext, realm: { realm: string }): Promise<string> {
  needs(context, `Keycloak in ${INSTALLED}`, existsSync(join(INSTALLED, 'bin/kc.sh')));
  // A home of its own, since Keycloak imports from, and writes to, the folder above its script.
  const home = tempFolder();
  for (const name of ['bin', 'conf']) cpSync(join(INSTALLED, name), join(home, name), { recursive: true });
  for (const name of ['lib', 'providers', 'themes']) symlinkSync(join(INSTALLED, name), join(home, name));
  mkdirSync(join(home, 'data/import'), { recursive: true });
  writeFileSync(join(home, 'data/import', `${realm.realm}-realm.json`), JSON.stringify(realm));

  const port = await freePort();
  const flags = `--optimized --import-realm --cache=local --hostname-strict=false --http-enabled=true --http-host=127.0.0.1 --http-port=${port}`;
  const child = spawn(join(home, 'bin/kc.sh'), ['start', ...flags.split(' ')], {
    detached: true,
    env: {
      ...process.env,
      JAVA_HOME: join(INSTALLED, 'java/lib/jvm'),
      // It looks for SSSD on the system's bus, which is not the test's to call.
      DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${join(home, 'no-bus')}`,
      // It runs too briefly for the optimising compiler to pay.
      JAVA_OPTS_APPEND: '-XX:TieredStopAtLevel=1',
    },
  });
  const closed = once(child, 'close');
  onTestFinished(async () => {
    // The whole group, in case the script has not yet become Java.
    if (child.exitCode === null) process.kill(-child.pid, 'SIGKILL');
    await closed;
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => (output += chunk));
  const url = `http://127.0.0.1:${port}/realms/${realm.realm}`;
  const isReady = async () =>
    output.includes('Listening on') && (await fetch(`${url}/.well-known/openid-configuration`)).ok;
  await context.expect
    .poll(async () => child.exitCode !== null || (await isReady()), { timeout: 420_000, interval: 250 })
    .toBe(true);
  if (child.exitCode !== null) throw new Error(`Keycloak did not start: ${output}`);
  return url;
}
