import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { expect, it } from 'vitest';
import { Agent, signJwt } from '../../src/client/index.js';
import { FORGED, toldOfCaller, withGatewayToken } from '../access/proxies.js';
import { Workspace } from '../cli/harness.js';
import { hire } from '../delegation/cast.js';
import { withPeople } from '../people/scene.js';
import { exchanged } from '../people/tokens.js';
import { findProgram, needs } from '../support/needs.js';
import { startPair } from '../support/nodes.js';

const here = new Workspace();
const audience = 'deploys.acme.example';

/** Runs the example with its addresses changed, and a token for the record. */
async function startNginx(program: string, node: string, service: string, token: string) {
  const spare = createServer().listen(0, '127.0.0.1');
  await once(spare, 'listening');
  const address = `127.0.0.1:${spare.address().port}`;
  await once(spare.close(), 'close');
  const server = withGatewayToken(readFileSync('examples/nginx/gateway.conf', 'utf8'), token)
    .replace('127.0.0.1:8080', address)
    .replace('http://127.0.0.1:7420', node)
    .replace('http://127.0.0.1:3000', service);
  const scratch = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path tmp;`,
  );
  const http = `access_log off; ${scratch.join(' ')}\n${server}`;
  here.write('nginx.conf', `daemon off; master_process off; pid nginx.pid; events {} http { ${http} }`);
  here.spawn(program, ['-p', here.folder, '-c', 'nginx.conf', '-e', 'error.log']);
  await expect.poll(async () => (await fetch(`http://${address}`)).status).toBe(401);
  return `http://${address}`;
}

it('guards a service with real nginx, and no caller can forge who it is', async (context) => {
  const nginx = needs(context, 'nginx', findProgram('nginx'));
  const { acme, globex, clock } = await startPair();
  const seen = [];
  const service = await here.listen(async (request, response) => {
    seen.push({ ...toldOfCaller(request), body: Buffer.concat(await request.toArray()).toString() });
    response.end();
  });
  const url = await startNginx(
    nginx,
    acme.url,
    service,
    (await acme.admin.tokens.create('edge', 'guard')).token,
  );
  const planner = await hire(acme, 'planner');
  const [deployer, reader] = [await hire(globex, 'deployer'), await hire(globex, 'reader', ['logs:read'])];
  const call = async ({ id, key }, options = {}, path = '/') => {
    const agent = await Agent.open({ id, key, url: globex.url, clock });
    const init = { audience, method: 'POST', body: 'go', headers: FORGED, ...options };
    return (await agent.fetch(url + path, init)).status;
  };

  // Near the largest token, which must still fit nginx's default header buffer.
  const task = { notes: 'x'.repeat(4200) };
  const delegation = await planner.issue(deployer, { scope: { resources: ['apps/web'] }, task });
  expect(delegation.token.length).toBeGreaterThan(6500);
  expect([await call(deployer, { delegation }), await call(deployer)]).toEqual([200, 200]);
  const caller = { 'agent-id': deployer.id, 'agent-org': globex.org, body: 'go' };
  expect(seen).toEqual([{ ...caller, 'agent-delegation-id': delegation.token_id }, caller]);

  const analyst = await (await withPeople(acme)).signIn('analyst');
  await acme.admin.grants.add({ to: 'planner', acting_for: '*', capabilities: ['deploy:staging'] });
  const hers = await exchanged(acme, planner, await analyst.consent('planner', ['*']), `https://${audience}`);
  await fetch(url, { headers: { ...FORGED, authorization: `Bearer ${hers}` } });
  expect(seen.pop()).toMatchObject({ 'agent-person-id': analyst.id, 'agent-person': analyst.name });

  const headers = {
    authorization: `Bearer ${await signJwt(deployer.id, deployer.key, audience, clock.now())}`,
  };
  expect([(await fetch(url, { headers })).status, (await fetch(url, { headers })).status]).toEqual([
    200, 401,
  ]);
  expect((await fetch(url, { headers: FORGED })).status).toBe(401);
  expect(await call(deployer, { audience: 'other' })).toBe(401);
  expect(await call(reader, {}, '/?capability=logs:read')).toBe(403);
  expect(await call(planner, { delegation })).toBe(403);
  const elsewhere = await planner.issue(deployer, { scope: { resources: ['apps/api'] } });
  expect(await call(deployer, { delegation: elsewhere })).toBe(403);
  const when = 'method == "GET" && path == "/status"';
  await acme.admin.grants.add({ to: reader.id, capabilities: ['deploy:staging'], when });
  const read = { method: 'GET', body: undefined };
  const posing = { headers: { 'x-forwarded-method': 'GET', 'x-forwarded-uri': '/status' } };
  expect(await call(reader, read, '/status?full')).toBe(200);
  expect(await call(reader, posing, '/status')).toBe(403);
  expect(await call(reader, { ...read, ...posing }, '/secrets')).toBe(403);
  const { calls } = await acme.admin.calls.search({ agent: reader.id, verdict: 'allowed' });
  expect(calls).toMatchObject([{ service: audience, method: 'GET', path: '/status' }]);
  await globex.admin.revoke('deployer', {}, { confirm: true });
  expect(await call(deployer)).toBe(403);
  await globex.stop();
  await acme.stop();
  expect(await call(planner)).toBe(500);
  expect(seen).toHaveLength(4);
});
