/** `connect` as an app that signs a person in. The test answers for her, as the consent page would. */
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { expect, test } from 'vitest';
import { discoverServer } from '../../src/cli/connect/discovery.js';
import { systemClock } from '../../src/client/system-clock.js';
import { startGuard, startUpstream } from '../guard/harness.js';
import { startWithPeople } from '../people/scene.js';
import { collect, tempFolder } from '../support/nodes.js';
import { Workspace } from './harness.js';

const here = new Workspace();
const clock = { ...systemClock, advance: () => {} };
const _meta = { 'io.modelcontextprotocol/protocolVersion': '2026-07-28' };

test('it signs her in once for each service, refreshes, and asks again when her consent has ended', async () => {
  const { node, signIn } = await startWithPeople({}, { clock });
  const analyst = await signIn('analyst', ['finance']);
  const upstream = await startUpstream(async (request, response) => {
    const { id } = JSON.parse(Buffer.concat(await request.toArray()).toString() || '{}');
    const text = `${request.headers['agent-id']} for ${request.headers['agent-person']}`;
    response.setHeader('content-type', 'application/json');
    response.end(JSON.stringify({ jsonrpc: '2.0', id, result: { content: [{ type: 'text', text }] } }));
  });
  const guard = async (name: string) =>
    `${(await startGuard(node, upstream.url, { protocol: 'mcp', name, capability: name })).url}/mcp`;
  const [files, crm] = [await guard('files'), await guard('crm')];
  await node.admin.grants.add({
    to: 'app:*',
    acting_for: 'group:finance',
    capabilities: ['files:*', 'crm:*'],
  });

  const env = { XDG_CONFIG_HOME: tempFolder() };
  const saved = () =>
    readdirSync(env.XDG_CONFIG_HOME, { recursive: true, encoding: 'utf8' }).flatMap((name) =>
      name.endsWith('.json') ? `${env.XDG_CONFIG_HOME}/${name}` : [],
    );
  const read = () => JSON.parse(readFileSync(saved()[0], 'utf8'));
  const edit = (changes: object) => writeFileSync(saved()[0], JSON.stringify({ ...read(), ...changes }));
  const start = (args: string) => {
    const running = here.start(`connect ${args} --no-browser --json`, env);
    const lines = createInterface({ input: running.child.stdout })[Symbol.asyncIterator]();
    let id = 0;
    const call = async () => {
      const params = { name: 'read', arguments: {}, _meta };
      running.child.stdin.write(
        `${JSON.stringify({ jsonrpc: '2.0', id: ++id, method: 'tools/call', params })}\n`,
      );
      const { result, error } = JSON.parse((await lines.next()).value);
      return result?.content[0].text ?? error.message;
    };
    const asked = () =>
      [...running.output.stderr.matchAll(/"sign_in_url":"(.+?)"/g)].map(([, url]) => new URL(url));
    const answer = async (nth: number, allow = true, change = (_back: URL) => {}) => {
      await expect.poll(() => asked().length).toBe(nth);
      const query = asked()[nth - 1].search.slice(1);
      const back = new URL(
        (await analyst.http('POST', '/v1/authorizations', { query, allow })).body.redirect_to,
      );
      change(back);
      await fetch(back);
    };
    return { ...running, call, asked, answer };
  };
  const HERS = 'app:connect for analyst@acme.example';

  const first = start(files);
  const [, command] = /`agent-registry (app add .*)`/.exec(await first.call());
  await here.text(`${command} --url ${node.url} --token ${node.token}`);
  const waiting = [first.call(), first.call()];
  await expect.poll(() => first.asked()).toHaveLength(1);
  // A second process waits for the sign-in that is under way.
  const second = start(files);
  waiting.push(second.call());
  await first.answer(1);
  expect(await Promise.all(waiting)).toEqual([HERS, HERS, HERS]);
  expect(statSync(saved()[0]).mode & 0o777).toBe(0o600);

  for (const change of [{ renew_at: 0 }, { access_token: 'refused' }]) {
    const before = read();
    edit(change);
    expect(await Promise.all([first.call(), second.call()])).toEqual([HERS, HERS]);
    expect(read().refresh_token).not.toBe(before.refresh_token);
  }
  const [consent] = await collect(node.admin.consents.list());
  await node.admin.consents.revoke(consent.consent_id, { confirm: true });
  expect((await Promise.all([first.call(), first.answer(2)]))[0]).toBe(HERS);
  expect([await second.call(), second.asked()]).toEqual([HERS, []]);
  for (const secret of [read().access_token, read().refresh_token])
    expect(JSON.stringify(first.output)).not.toContain(secret);

  // Another service gets a sign-in of its own. A denial is remembered for a while, so that no second tab opens.
  const other = start(`${crm} --app connect`);
  expect((await Promise.all([other.call(), other.answer(1, false)]))[0]).toContain('access_denied');
  expect([await other.call(), other.asked().length]).toEqual([expect.stringContaining('access_denied'), 1]);
  const mixed = start(crm);
  const fromElsewhere = (back: URL) => back.searchParams.set('iss', 'https://registry.globex.example');
  expect((await Promise.all([mixed.call(), mixed.answer(1, true, fromElsewhere)]))[0]).toContain('"iss"');
  expect(saved()).toHaveLength(1);

  const { access_token } = read();
  expect(await here.run(`logout ${files}`, { env })).toMatchObject({ code: 0, stderr: '' });
  expect(saved()).toEqual([]);
  await node.admin.confirm();
  expect(
    (await fetch(files, { method: 'POST', headers: { authorization: `Bearer ${access_token}` } })).status,
  ).toBe(401);
  // A sign-in that nobody answers does not keep it running.
  const unanswered = first.call();
  await expect.poll(() => first.asked()).toHaveLength(3);
  first.child.kill('SIGTERM');
  expect([await unanswered, (await first.ended).code]).toEqual([expect.stringContaining('connect ended'), 0]);
}, 180_000);

const [SERVICE, NODE] = ['https://files.acme.example/mcp', 'https://registry.acme.example'];

test.for([
  [{ resource: 'https://crm.acme.example/mcp' }, {}, 'calls itself'],
  [{ resource: 'https://files.acme.example' }, {}, 'calls itself'],
  [{ authorization_servers: [] }, {}, 'does not say where'],
  [{ authorization_servers: ['http://registry.acme.example'] }, {}, 'needs https'],
  [{ authorization_servers: ['https://localhost:7420'] }, {}, 'on this computer'],
  [{ authorization_servers: ['https://registry.globex.example'] }, {}, 'not from the --issuer', NODE],
  [{}, { issuer: 'https://registry.globex.example' }, 'is not valid'],
  [{}, { code_challenge_methods_supported: ['plain'] }, 'signs no people in'],
  [{}, { token_endpoint: `${NODE}.globex.example/oauth/token` }, 'not its own'],
  [{}, { authorization_endpoint: 'file:///authorize' }, 'not its own'],
] as const)('it refuses the metadata %j %j', async ([ofService, ofNode, cause, pinned]) => {
  const server = { issuer: NODE, authorization_endpoint: `${NODE}/a`, token_endpoint: `${NODE}/t` };
  // This stands in for the network, so no request leaves the process.
  const answering = (service: object, node: object) => async (url: string) =>
    Response.json(
      url.includes('oauth-protected-resource')
        ? { resource: SERVICE, authorization_servers: [NODE], ...service }
        : { ...server, code_challenge_methods_supported: ['S256'], ...node },
    );
  expect(await discoverServer(SERVICE, pinned, answering({}, {}))).toEqual(server);
  await expect(discoverServer(SERVICE, pinned, answering(ofService, ofNode))).rejects.toThrow(cause);
});
