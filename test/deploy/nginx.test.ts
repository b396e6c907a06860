import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, it } from 'vitest';
import { startWithIssuer } from '../issuers/scene.js';
import { findProgram, needs } from '../support/needs.js';
import { startNginx } from '../support/nginx.js';
import { tempFolder } from '../support/nodes.js';

it('passes a JWT with 200 groups through the shipped file, and names a longer one', async (context) => {
  const nginx = needs(context, 'nginx', findProgram('nginx'));
  const { node, jwtOf } = await startWithIssuer();
  const spare = createServer().listen(0, '127.0.0.1');
  await once(spare, 'listening');
  const address = `127.0.0.1:${spare.address().port}`;
  await once(spare.close(), 'close');
  const [servers] = /upstream replicas.*(?=\})/s.exec(readFileSync('deploy/nginx.conf', 'utf8'));
  const replica = new URL(node.url).host;
  startNginx(nginx, tempFolder(), servers.replaceAll(/acme-\d:7420/g, replica).replace('8080', address));
  const adminIn = async (length: number) => {
    const groups = [...Array.from({ length }, () => randomUUID()), 'admins'];
    return node.client({ url: `http://${address}`, token: await jwtOf('admins', { groups }) });
  };
  const admin = await adminIn(200);
  await expect.poll(() => admin.whoami()).toMatchObject({ role: 'admin' });
  expect((await admin.tokens.create('ci', 'reader')).name).toBe('ci');
  await expect((await adminIn(700)).whoami()).rejects.toThrow('The token is too long');
});
