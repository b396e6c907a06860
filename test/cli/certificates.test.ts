/** Certificates as companies issue and renew them. */
import { execFileSync } from 'node:child_process';
import { generateKeyPairSync, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { renameSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:https';
import { connect } from 'node:tls';
import { expect, onTestFinished, test } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { issueCertificate } from '../federation/certificates.js';
import { Workspace } from './harness.js';

const here = new Workspace();
const PUBLIC_NAME = 'DNS:registry.acme.example';
const fingerprintOf = ({ cert }) => new X509Certificate(cert).fingerprint256;

async function servedAt(url: string) {
  const socket = connect({ host: '127.0.0.1', port: Number(new URL(url).port), rejectUnauthorized: false });
  await once(socket, 'secureConnect');
  const { fingerprint256 } = socket.getPeerCertificate();
  socket.destroy();
  return fingerprint256;
}

/** Lays a pair out as Kubernetes mounts a secret, and swaps it in as Kubernetes does. */
function secretVolume(name: string) {
  let version = 0;
  return {
    flags: `--tls-cert ${name}/tls.crt --tls-key ${name}/tls.key`,
    put({ cert, key }) {
      here.write(`${name}/..${++version}/tls.crt`, cert);
      here.write(`${name}/..${version}/tls.key`, key);
      symlinkSync(`..${version}`, here.path(`${name}/..next`));
      renameSync(here.path(`${name}/..next`), here.path(`${name}/..data`));
      if (version > 1) return;
      for (const file of ['tls.crt', 'tls.key']) symlinkSync(`..data/${file}`, here.path(`${name}/${file}`));
    },
  };
}

test('local commands work with a certificate that names only the public host, and after its renewal', async (context) => {
  const [first, second] = [
    issueCertificate(context, PUBLIC_NAME),
    issueCertificate(context, 'DNS:*.acme.example'),
  ];
  here.write('ca.pem', first.ca + second.ca);
  const volume = secretVolume('public');
  volume.put(first.tls);
  const url = '--url https://registry.acme.example:7420';
  const node = await here.serve(`--data named --org acme.example ${url} ${volume.flags}`);
  const local = '--data named --ca-file ca.pem';
  expect(await here.text(`token list ${local}`)).toContain('admin');
  expect(await here.text(`token list ${local} ${url}`)).toContain('admin');
  for (const variable of ['SSL_CERT_FILE', 'CURL_CA_BUNDLE', 'NODE_EXTRA_CA_CERTS'])
    expect((await here.run('token list --data named', { env: { [variable]: 'ca.pem' } })).code).toBe(0);
  expect((await here.run('token list --data named', { env: { SSL_CERT_FILE: 'gone.pem' } })).code).toBe(6);
  expect((await here.json(`node rotate-key ${local}`)).keys).toHaveLength(2);

  volume.put(second.tls);
  await expect.poll(() => node.output.stderr).toContain('the certificate was reloaded');
  expect(await here.text(`token list ${local}`)).toContain('admin');

  // Any host with a certificate from the company's CA could otherwise take a dead node's port, and its token.
  await node.stop('SIGKILL');
  let requests = 0;
  const other = createServer(first.tls, (_request, response) => response.end(String(++requests)));
  await once(other.listen(Number(new URL(node.url).port), '127.0.0.1'), 'listening');
  onTestFinished(() => void other.close());
  expect([(await here.run(`token list ${local}`)).code, requests]).toEqual([6, 0]);
});

test.for([
  ['node', 'serve --data renewed'],
  ['guard', 'guard --url http://127.0.0.1:9 --upstream http://127.0.0.1:9 --protocol http --capability read'],
])('a %s serves a renewed certificate, and keeps it over a bad pair', async ([name, command], context) => {
  const [first, second] = [issueCertificate(context).tls, issueCertificate(context).tls];
  const volume = secretVolume(name);
  volume.put(first);
  const { child, output, ended } = here.start(`${command} --port 0 --json ${volume.flags}`);
  await Promise.race([once(child.stdout, 'data'), ended]);
  const { local_url } = JSON.parse(output.stdout || output.stderr);
  const logged = (text: string) => expect.poll(() => output.stderr).toContain(text);

  child.kill('SIGHUP');
  await logged('the certificate was reloaded');
  expect(await servedAt(local_url)).toBe(fingerprintOf(first));
  volume.put(second);
  await expect.poll(() => servedAt(local_url)).toBe(fingerprintOf(second));

  volume.put({ cert: first.cert, key: second.key });
  await logged('is not that of the first certificate');
  volume.put({ cert: first.cert.slice(0, 200), key: second.key });
  await logged('cut short');
  expect(await servedAt(local_url)).toBe(fingerprintOf(second));

  // In place and one after the other, as most renewal tools write them.
  here.write(`${name}/tls.crt`, first.cert);
  here.write(`${name}/tls.key`, first.key);
  await expect.poll(() => servedAt(local_url)).toBe(fingerprintOf(first));
  child.kill('SIGTERM');
  const { code, stderr } = await ended;
  expect([code, stderr.includes(first.key.split('\n')[1])]).toEqual([0, false]);
});

test("a guard reaches its node and its service by HTTPS, under the company's CA", async (context) => {
  const [own, service] = [issueCertificate(context, PUBLIC_NAME), issueCertificate(context)];
  here.write('both.pem', own.ca + service.ca);
  const volume = secretVolume('guarded');
  volume.put(own.tls);
  await here.serve(`--data guarded-node ${volume.flags}`);
  const local = '--data guarded-node --ca-file both.pem';
  const key = here.key('bot.pem');
  await here.text(`register bot --key bot.pem --owner platform --capability read ${local}`);
  const upstream = createServer(service.tls, ({ headers }, response) => response.end(headers['agent-id']));
  await once(upstream.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void upstream.close());

  const flags = `--upstream https://127.0.0.1:${upstream.address().port} --protocol http --capability read`;
  const { child, output, ended } = here.start(`guard ${flags} --port 0 --json ${local}`);
  await Promise.race([once(child.stdout, 'data'), ended]);
  const { url } = JSON.parse(output.stdout || output.stderr);
  const headers = { authorization: `Bearer ${await signJwt('bot', key, url, Date.now())}` };
  expect(await (await fetch(url, { headers })).text()).toBe('bot@localhost');
});

test('SIGHUP leaves a node without a certificate running', async () => {
  const node = await here.serve('--data plain');
  node.child.kill('SIGHUP');
  expect((await node.admin.anchor()).org).toBe('localhost');
  expect((await node.stop()).code).toBe(0);
});

test('one file may hold the key and the whole chain', async (context) => {
  const { ca, tls } = issueCertificate(context);
  here.write('all.pem', `Bag Attributes\n${tls.key}${tls.cert}${ca}`.replaceAll('\n', '\r\n'));
  const node = await here.serve('--data combined --tls-cert all.pem --tls-key all.pem');
  expect(await servedAt(node.url)).toBe(fingerprintOf(tls));
});

test('a pair that cannot serve is refused at the start, with its cause', async (context) => {
  const { ca, tls, folder } = issueCertificate(context);
  const pem = (options = {}) =>
    generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem', ...options });
  const pkcs12 = 'pkcs12 -export -in cert.pem -inkey key.pem -passout pass:'.split(' ');
  for (const [cert, key, cause] of [
    [ca + tls.cert, tls.key, 'own certificate comes first'],
    [tls.cert, pem(), 'is not that of the first certificate'],
    [tls.cert, pem({ cipher: 'aes-128-cbc', passphrase: 'secret' }), 'The key is encrypted'],
    [new X509Certificate(tls.cert).raw, tls.key, 'DER or PKCS#12'],
    [execFileSync('openssl', pkcs12, { cwd: folder }), tls.key, 'DER or PKCS#12'],
  ]) {
    here.write('bad.crt', cert);
    here.write('bad.key', key);
    const { stderr } = await here.run('serve --data never --port 0 --tls-cert bad.crt --tls-key bad.key');
    expect(stderr).toContain(cause);
  }
});
