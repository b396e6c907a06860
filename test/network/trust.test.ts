/** A CA file means what it means to curl, wherever one is taken. */
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { afterEach, expect, it, onTestFinished, type TestContext, vi } from 'vitest';
import { Agent, PrivateKey, RegistryClient, signJwt } from '../../src/client/index.js';
import { createGuard } from '../../src/guard/guard.js';
import { createOutbound } from '../../src/http/outbound.js';
import { createFetch } from '../../src/network/fetch.js';
import { openMongo } from '../../src/store/mongodb/connect.js';
import { Workspace } from '../cli/harness.js';
import { startAuthority } from '../federation/certificates.js';
import { ManualClock } from '../support/clock.js';
import { MONGOD, startReplicaSet } from '../support/mongod.js';
import { findProgram, needs, venvEnvironment } from '../support/needs.js';
import { startNode } from '../support/nodes.js';
import { listen, startProxy } from '../support/proxy.js';

const here = new Workspace();
const run = promisify(execFile);
const succeeds = (work: Promise<unknown>) =>
  work.then(
    () => true,
    () => false,
  );
const serve = (tls) => listen(createServer(tls, (_request, response) => response.end('{}')));
afterEach(() => void vi.unstubAllEnvs());

function startIssuing(context: TestContext) {
  const authority = startAuthority(context);
  for (const name of ['issuing', 'sibling']) authority.addCa(name);
  const tls = authority.addServer('server', 'issuing', 'IP:127.0.0.1,DNS:globex.invalid');
  return { ...authority, tls, ca: authority.read('issuing') };
}

const PYTHON = `
import json, os, sys, httpx
from agent_registry.routing import Routed

def connects(file, url):
    os.environ["SSL_CERT_FILE"] = file
    try:
        return httpx.Client(transport=Routed()).get(url).is_success
    except httpx.ConnectError:
        return False

print(json.dumps([connects(*case) for case in json.loads(sys.argv[1])]))
`;

it('trusts what curl trusts, in the node and in both clients', async (context) => {
  const curl = needs(context, 'curl', findProgram('curl'));
  const { tls, path, read, addCa, addServer } = startIssuing(context);
  addCa('namesake', 'issuing');
  const cases = [
    ['issuing', tls, true],
    ['issuing', { ...tls, cert: read('server') }, true],
    ['root', tls, true],
    ['server', tls, true],
    ['root', { ...tls, cert: read('server') }, false],
    ['sibling', tls, false],
    ['namesake', tls, false],
    ['issuing', addServer('elsewhere', 'issuing', 'DNS:other.invalid'), false],
    ['issuing', addServer('above', 'root'), false],
    ['server', addServer('beside', 'issuing'), false],
    ['server', addServer('below', 'server'), false],
  ] as const;
  const found = { curl: [], node: [], client: [] };
  const forPython = [];
  for (const [trusted, shown] of cases) {
    const url = `https://127.0.0.1:${(await serve(shown)).port}`;
    const outbound = createOutbound(read(trusted));
    const { signal } = new AbortController();
    found.curl.push(await succeeds(run(curl, ['-q', '--silent', '--cacert', path(trusted), url])));
    found.node.push(
      await succeeds(outbound.send({ method: 'GET', url, maxBytes: 9, publicOnly: false, signal })),
    );
    found.client.push(await succeeds(createFetch({ ca: read(trusted) })(url)));
    forPython.push([path(trusted), url]);
    await outbound.close();
  }
  const right = cases.map(([, , isTrusted]) => isTrusted);
  expect(found).toEqual({ curl: right, node: right, client: right });

  const env = { ...venvEnvironment(), PYTHONPATH: resolve('clients/python/src') };
  needs(context, 'Python with httpx', await succeeds(run('python3', ['-c', 'import httpx'], { env })));
  const { stdout } = await run('python3', ['-c', PYTHON, JSON.stringify(forPython)], { env });
  expect(JSON.parse(stdout)).toEqual(right);
});

it('takes an issuing CA alone for an HTTPS proxy, and through it', async (context) => {
  const { tls, ca, read } = startIssuing(context);
  const proxy = await startProxy((await serve(tls)).port, { tls });
  vi.stubEnv('https_proxy', `https://127.0.0.1:${proxy.port}`);
  await expect(createFetch({ ca: read('sibling') })('https://globex.invalid')).rejects.toThrow();
  expect((await createFetch({ ca })('https://globex.invalid')).status).toBe(200);
  expect(proxy.asked).toEqual(['CONNECT globex.invalid:443']);
});

it("takes it in a command, in the client's options and in the guard", async (context) => {
  const { tls, ca, path } = startIssuing(context);
  const clock = new ManualClock(Date.now());
  const { url, token } = await startNode('acme.example', { tls, clock });
  expect(await here.json(`anchor --url ${url} --ca-file ${path('issuing')}`)).toMatchObject({ url });
  await expect(new RegistryClient({ url }).anchor()).rejects.toThrow(/the `ca` option/);
  await expect(new RegistryClient({ url, ca: 'ca.pem' }).anchor()).rejects.toThrow(/no PEM certificate/);
  expect(await new RegistryClient({ url, ca }).anchor()).toMatchObject({ url });

  const key = PrivateKey.generate();
  const agent = await Agent.open({ id: 'bot', key, url, token, ca, clock });
  await agent.register({ owner: 'platform', capabilities: ['files'] });
  const upstream = `https://127.0.0.1:${(await serve(tls)).port}`;
  const service = { upstream, protocol: 'http', capability: 'files', port: 0 } as const;
  const guard = await createGuard({ ...service, node: { url, token, ca }, ca });
  onTestFinished(() => guard.close());
  const authorization = `Bearer ${await signJwt(agent.id, key, guard.url)}`;
  expect((await fetch(guard.url, { headers: { authorization } })).status).toBe(200);
});

it("takes it as MongoDB's tlsCAFile", async (context) => {
  needs(context, 'mongod', MONGOD);
  const { tls, path } = startIssuing(context);
  writeFileSync(path('mongod'), tls.cert + tls.key);
  const set = await startReplicaSet(1, [
    ...['--tlsMode', 'allowTLS', '--tlsAllowConnectionsWithoutCertificates'],
    ...['--tlsCertificateKeyFile', path('mongod'), '--tlsCAFile', path('root')],
  ]);
  onTestFinished(async () => void (await set.stop()));
  const open = (name: string) => openMongo(`${set.uri()}&tls=true&tlsCAFile=${path(name)}`);
  await (await open('issuing')).close();
  await expect(open('sibling')).rejects.toThrow(/certificate/);
});
