import { readFileSync } from 'node:fs';
import { Agent, fetch } from 'undici';
import { expect, it } from 'vitest';
import { freePort } from '../support/mongod.js';
import { findProgram, needs } from '../support/needs.js';
import { startNginx } from '../support/nginx.js';
import { pair, startNode } from '../support/nodes.js';
import { issueCertificate } from './certificates.js';
import { BOT } from './scenes.js';

/** Runs the server block of the operator's guide and its lines for apps, with only its addresses and paths changed. */
function startFromGuide(program: string, folder: string, port: number, upstream: string) {
  const [, block] = /```nginx\n(.*?)```/s.exec(readFileSync('docs/federation.md', 'utf8'));
  const [, forApps] = /What apps must reach.*?```nginx\n(.*?)```/s.exec(
    readFileSync('docs/deploy.md', 'utf8'),
  );
  const server = block
    .replace(/\}\s*$/, () => `${forApps}}`)
    .replace('listen 443', `listen 127.0.0.1:${port}`)
    .replaceAll('/etc/agent-registry', folder)
    .replaceAll('http://127.0.0.1:7420', upstream);
  startNginx(program, folder, server);
}

it('federates over HTTPS with a private CA, one node behind nginx', async (context) => {
  const nginx = needs(context, 'nginx', findProgram('nginx'));
  const { folder, ca, tls } = issueCertificate(context);
  const dispatcher = new Agent({ connect: { ca }, pipelining: 0 });
  const secureFetch = (url, init = {}) => fetch(url, { ...init, dispatcher });
  const port = await freePort();
  const url = `https://127.0.0.1:${port}`;
  const globex = await startNode('globex.example', { url, trustProxy: ['127.0.0.1'] });
  const acme = await startNode('acme.example', { clock: globex.clock, ca, tls });
  acme.admin = acme.client({ token: acme.token, fetch: secureFetch });
  startFromGuide(nginx, folder, port, globex.url);
  await expect.poll(async () => (await secureFetch(`${url}/.well-known/agent-registry`)).status).toBe(200);

  const { checks } = await globex.admin.peers.diagnose({ url: acme.url });
  expect(checks.at(-1)).toMatchObject({
    check: 'tls',
    ok: false,
    detail: expect.stringContaining('--ca-file'),
  });
  await globex.restart({ ca });
  await pair(acme, globex);
  expect((await acme.admin.peers.diagnose({ org: globex.org })).ok).toBe(true);

  for (const [home, partner] of [
    [globex, acme],
    [acme, globex],
  ]) {
    await home.register('deploy-bot');
    const id = `deploy-bot@${home.org}`;
    expect((await partner.admin.get(id)).status).toBe('active');
    const { partners } = await home.admin.revoke('deploy-bot', {}, { confirm: true });
    expect(partners).toEqual([{ org: partner.org, state: 'acknowledged' }]);
    expect(await partner.admin.get(id)).toMatchObject({ status: 'revoked', resolved: { cache: 'hit' } });
  }
  expect((await acme.admin.list({ org: globex.org })).agents).toMatchObject([{ agent_id: BOT }]);
  for (const [path, status] of [
    ['/oauth/authorize', 400],
    ['/oauth/register', 405],
    ['/v1/sign-in', 200],
    ['/v1/whoami', 200],
    ['/v1/authorizations/preview', 405],
    ['/v1/consents', 404],
    ['/console/', 404],
  ])
    expect((await secureFetch(url + path)).status, path).toBe(status);
  // Nothing but federation and sign-in is exposed.
  for (const path of ['/v1/registry/deploy-bot', '/v1/federation/../registry/deploy-bot', '/v1/peers'])
    expect((await secureFetch(url + path)).status).toBe(404);
});
