import { execFile } from 'node:child_process';
import { createPublicKey, verify } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:https';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { PrivateKey, publicJwk } from '../../src/core/crypto/ed25519.js';
import { LIMITS } from '../../src/core/limits.js';
import { issueCertificate } from '../federation/certificates.js';
import { startNode } from '../support/nodes.js';

const PATH = '/agents/bot/did.json';
const RESOLVE = `
  import { Resolver } from 'did-resolver';
  import { getResolver } from 'web-did-resolver';
  console.log(JSON.stringify(await new Resolver(getResolver()).resolve(process.argv[1])));`;

it('resolves with web-did-resolver, through HTTPS, a port and a path prefix', async (context) => {
  const { folder, tls } = issueCertificate(context, 'DNS:localhost');
  const proxy = createServer(tls, async ({ url }, response) => {
    const { status, text } = await node.http('GET', url);
    response.writeHead(status).end(text);
  }).listen(0, '127.0.0.1');
  onTestFinished(() => proxy.close().closeAllConnections());
  await once(proxy, 'listening');
  const { port } = proxy.address() as AddressInfo;
  const node = await startNode('acme.example', { url: `https://localhost:${port}/registry` });
  const key = await node.register('bot');

  const did = `did:web:localhost%3A${port}:registry:agents:bot`;
  // In its own process, because Node reads the extra CA only as it starts.
  const resolve = async () => {
    const env = { ...process.env, NODE_EXTRA_CA_CERTS: join(folder, 'ca.pem') };
    const args = ['--input-type=module', '-e', RESOLVE, did];
    return JSON.parse((await promisify(execFile)(process.execPath, args, { env, timeout: 60_000 })).stdout);
  };
  const { didDocument, didResolutionMetadata } = await resolve();
  expect(didResolutionMetadata).toEqual({ contentType: 'application/did+ld+json' });
  const [method] = didDocument.verificationMethod;
  expect(didDocument).toMatchObject({ id: did, authentication: [method.id], assertionMethod: [method.id] });
  const published = createPublicKey({ key: method.publicKeyJwk, format: 'jwk' });
  expect(verify(null, Buffer.from('hello'), published, key.sign('hello'))).toBe(true);

  await node.admin.revoke('bot');
  expect(await resolve()).toMatchObject({ didDocument: null, didResolutionMetadata: { error: 'notFound' } });
});

it('lists the keys that are valid now', async () => {
  const node = await startNode();
  const [key, newKey] = [await node.register('bot'), PrivateKey.generate()];
  const keys = async () => {
    const { status, body } = await node.http('GET', PATH);
    expect(status).toBe(200);
    return body.verificationMethod?.map(({ publicKeyJwk }) => publicKeyJwk);
  };
  await node.admin.rotate('bot', {}, { key, newKey });
  expect(await keys()).toEqual([publicJwk(newKey.publicKey), publicJwk(key.publicKey)]);
  await node.admin.heartbeat('bot', { key: newKey });
  node.clock.advance(LIMITS.rotationWindowMs);
  expect(await keys()).toEqual([publicJwk(newKey.publicKey)]);
  await node.admin.suspend('bot');
  expect(await keys()).toBeUndefined();
});

it('shows a stranger only public agents', async () => {
  const node = await startNode('acme.example', { reads: 'token' });
  const missing = await node.http('GET', PATH);
  await node.register('bot');
  expect(await node.http('GET', PATH)).toMatchObject({ status: 404, text: missing.text });
  expect((await node.http('GET', PATH, { token: node.token })).status).toBe(200);
  await node.admin.update('bot', { visibility: 'public' });
  expect((await node.http('GET', PATH)).status).toBe(200);
});
