/** A real Kubernetes API server and its etcd, on loopback. With no controller and no kubelet, no pod runs. */
import { execFile, spawn } from 'node:child_process';
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, type TestContext } from 'vitest';
import { createFetch } from '../../src/network/fetch.js';
import { startAuthority } from '../federation/certificates.js';
import { freePort } from '../support/mongod.js';
import { findProgram, needs } from '../support/needs.js';
import { tempFolder } from '../support/nodes.js';

export async function startApiServer(context: TestContext) {
  for (const name of ['etcd', 'kube-apiserver', 'kubectl', 'helm']) needs(context, name, findProgram(name));
  const folder = tempFolder();
  const write = (name: string, text: string) => {
    writeFileSync(join(folder, name), text, { mode: 0o600 });
    return join(folder, name);
  };
  // The clients must find no other cluster's settings.
  const env = { PATH: process.env.PATH, HOME: folder, KUBECONFIG: join(folder, 'kubeconfig') };
  let failure: string | undefined;
  const start = (program: string, flags: Record<string, string>) => {
    const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    const child = spawn(program, args, { cwd: folder, env, stdio: ['ignore', 'ignore', 'pipe'] });
    let log = '';
    child.stderr.on('data', (chunk) => (log = (log + chunk).slice(-2000)));
    const closed = once(child, 'close').then(() => (failure = `${program} ended: ${log}`));
    onTestFinished(async () => {
      child.kill('SIGKILL');
      await closed;
    });
  };

  const [store, peer] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
  start('etcd', {
    'listen-client-urls': store,
    'advertise-client-urls': store,
    'listen-peer-urls': peer,
    'initial-advertise-peer-urls': peer,
    'initial-cluster': `default=${peer}`,
  });

  const authority = startAuthority(context);
  authority.addCa('cluster');
  const { cert, key } = authority.addServer('api', 'cluster');
  const [ca, token, port] = [authority.read('cluster'), randomUUID(), await freePort()];
  const url = `https://127.0.0.1:${port}`;
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const signingKey = write('accounts.key', String(privateKey.export({ type: 'pkcs8', format: 'pem' })));
  start('kube-apiserver', {
    'etcd-servers': store,
    'bind-address': '127.0.0.1',
    'advertise-address': '127.0.0.1',
    'secure-port': `${port}`,
    'endpoint-reconciler-type': 'none',
    'tls-cert-file': write('api.pem', cert),
    'tls-private-key-file': write('api.key', key),
    'token-auth-file': write('tokens.csv', `${token},admin,admin,system:masters\n`),
    'authorization-mode': 'RBAC',
    'service-account-key-file': signingKey,
    'service-account-signing-key-file': signingKey,
    'service-account-issuer': url,
    'service-cluster-ip-range': '10.0.0.0/24',
  });
  const config = {
    clusters: [
      { name: 'test', cluster: { server: url, 'certificate-authority': authority.path('cluster') } },
    ],
    users: [{ name: 'test', user: { token } }],
    contexts: [{ name: 'test', context: { cluster: 'test', user: 'test' } }],
  };
  write(
    'kubeconfig',
    JSON.stringify({ apiVersion: 'v1', kind: 'Config', 'current-context': 'test', ...config }),
  );

  const send = createFetch({ ca });
  const isReady = () =>
    send(`${url}/readyz`, { headers: { authorization: `Bearer ${token}` } }).then(
      ({ ok }) => ok,
      () => false,
    );
  await expect.poll(() => failure ?? isReady(), { timeout: 120_000, interval: 250 }).toBeTruthy();
  if (failure) throw new Error(failure);

  /** `input` goes to standard input, as JSON. */
  const client = (program: string) => async (line: string, input?: object) => {
    const running = promisify(execFile)(program, line.split(' '), { env });
    running.child.stdin.end(input && JSON.stringify(input));
    return (await running).stdout.trim();
  };
  return { url, ca, kubectl: client('kubectl'), helm: client('helm') };
}
