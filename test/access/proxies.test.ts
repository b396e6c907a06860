import { describe, expect, it } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { type Hired, hire } from '../delegation/cast.js';
import { withPeople } from '../people/scene.js';
import { exchanged } from '../people/tokens.js';
import { startNode, startPair } from '../support/nodes.js';
import { FORGED, SERVICE, send, startProxy } from './proxies.js';

const WITHOUT_NODE = { "Envoy's ext_authz": 503, Caddy: 502, Traefik: 500 };

async function signed({ id, key, node }: Hired, audience = SERVICE) {
  return { authorization: `Bearer ${await signJwt(id, key, audience, node.clock.now())}` };
}

describe.for(["Envoy's ext_authz", 'Caddy', 'Traefik'] as const)('%s', (name) => {
  it('lets in only an agent with the right, and no caller can forge who it is', async (context) => {
    const { acme, globex } = await startPair();
    const { call, seen } = await startProxy(context, name, acme.url);
    const [planner, deployer] = [await hire(acme, 'planner'), await hire(globex, 'deployer')];
    const { token, token_id } = await planner.issue(deployer, { scope: { resources: ['apps/web'] } });
    const url = '/orders?page=2&size=5';

    const once = { ...FORGED, 'gateway-authorization': 'forged', ...(await signed(deployer)) };
    expect([await call(url, once), await call(url, once), await call(url, FORGED)]).toEqual([200, 401, 401]);
    expect(await call(url, { ...FORGED, ...(await signed(deployer)), 'agent-delegation': token })).toBe(200);
    // A proxy drops the headers that Connection names.
    expect(await call(url, { ...(await signed(deployer)), connection: 'Agent-Id, Agent-Org' })).toBe(200);
    const caller = { 'agent-id': deployer.id, 'agent-org': globex.org, url, body: 'go' };
    expect(seen).toEqual([caller, { ...caller, 'agent-delegation-id': token_id }, caller]);

    const analyst = await (await withPeople(acme)).signIn('analyst');
    await acme.admin.grants.add({ to: 'planner', acting_for: '*', capabilities: ['deploy:staging'] });
    const hers = await exchanged(acme, planner, await analyst.consent('planner', ['*']), SERVICE);
    const hiding = {
      ...FORGED,
      authorization: `Bearer ${hers}`,
      connection: 'Agent-Person, Agent-Person-Id',
    };
    expect(await call(url, hiding)).toBe(200);
    const person = { 'agent-person-id': analyst.id, 'agent-person': analyst.name };
    expect(seen.pop()).toEqual({ ...caller, 'agent-id': 'planner', 'agent-org': acme.org, ...person });

    const elsewhere = await planner.issue(deployer, { scope: { resources: ['apps/api'] } });
    const lent = { ...(await signed(deployer)), 'agent-delegation': elsewhere.token };
    expect(await call('/?resource=apps/api', lent)).toBe(403);
    await globex.admin.revoke('deployer', {}, { confirm: true });
    expect(await call(url, await signed(deployer))).toBe(403);
    await globex.stop();
    await acme.stop();
    expect(await call(url, await signed(planner))).toBe(WITHOUT_NODE[name]);
    expect(seen).toHaveLength(3);
  });

  it("gives conditions and the record the caller's true method and path, and lets neither change the check", async (context) => {
    const acme = await startNode();
    const proxy = await acme.admin.tokens.create('edge', 'guard', { service: 'deploys' });
    const { call, seen } = await startProxy(context, name, acme.url, proxy.token);
    const reader = await hire(acme, 'reader', ['logs:read']);
    for (const path of [
      '/?capability=logs:read',
      '/&capability=logs:read',
      '/call/x?audience=other&capability=logs:read&forwarded=false',
      '/../../../../check?audience=other',
      '/../../../../../../healthz',
    ]) {
      expect([
        await call(path, await signed(reader)),
        await call(path, await signed(reader, 'other')),
      ]).toEqual([403, 401]);
    }

    const when = 'method == "GET" && path == "/orders"';
    await acme.admin.grants.add({ to: 'reader', capabilities: ['deploy:staging'], when });
    const lies = {
      'gateway-authorization': 'forged',
      'x-forwarded-method': 'GET',
      'x-forwarded-uri': '/orders',
    };
    expect([
      await call('/orders?method=GET', { ...(await signed(reader)), ...lies }, 'DELETE'),
      await call('/secrets?path=/orders', { ...(await signed(reader)), ...lies }, 'GET'),
      await call('/orders?page=2', { ...(await signed(reader)), ...lies }, 'GET'),
    ]).toEqual([403, 403, 200]);
    expect(seen).toEqual([{ 'agent-id': 'reader', 'agent-org': acme.org, url: '/orders?page=2', body: '' }]);
    const { body } = await acme.http('GET', '/v1/calls?limit=3', { token: acme.token });
    expect(body.calls.map(({ service, method, path, verdict }) => [service, method, path, verdict])).toEqual([
      ['deploys', 'GET', '/orders', 'allowed'],
      ['deploys', 'GET', '/secrets', 'refused'],
      ['deploys', 'DELETE', '/orders', 'refused'],
    ]);
  });
});

it("refuses a malformed request in Envoy's form, and never reads settings from the caller's part", async () => {
  const acme = await startNode();
  const reader = await hire(acme, 'reader', ['logs:read']);
  const ask = async (rest: string) =>
    send(acme.url, `/v1/gateway/envoy/${rest}`, await signed(reader, 'api'));
  expect([
    await ask('audience=api&capability=logs:read/call/%zz?capability=deploy'),
    await ask('audience=api&capability=deploy/call/audience=api/call/'),
    await ask('audience=api&capability=deploy/call/../../audience=api/call/'),
    await ask('capability=logs:read/call/?audience=api'),
    await ask('audience=api&capabilty=deploy/call/'),
    await ask('audience=api&resource=apps/web&capability=deploy/call/'),
    await ask('audience=api/call*'),
  ]).toEqual([200, 403, 403, 400, 400, 401, 401]);
});
