import { beforeAll, expect, test } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { collect } from '../support/nodes.js';
import { type Served, Workspace } from './harness.js';

const here = new Workspace();
let node: Served;

beforeAll(async () => {
  node = await here.serve('--org acme.example --reads token');
});

test('an owner is added, narrowed and disabled', async () => {
  const { publicKey } = PrivateKey.generate();
  here.write('team.pub', Buffer.from(`\uFEFF${publicKey}\r\n`, 'utf16le'));
  await here.text('owner add team --type team --public-key team.pub --capability deploy:*');
  await here.text('owner update team --capability deploy:staging');
  await here.text('owner disable team');
  expect(await here.text('owner list')).toMatch(/team +team +yes +deploy:staging/);
  expect((await node.admin.owners.get('team')).public_key).toBe(publicKey);
});

test('a private key in the wrong place is refused, and not repeated', async () => {
  const pem = here.key('secret.pem').toPem();
  const results = await Promise.all([
    here.run('owner add careless --public-key secret.pem'),
    here.run(['heartbeat', 'bot', `--key=${pem}`]),
    here.run('register --file secret.pem --key secret.pem'),
  ]);
  for (const { code, stderr } of results) {
    expect(code).toBe(2);
    expect(stderr).not.toContain(pem.split('\n')[1]?.slice(-20));
  }
});

test('a token works until it is revoked', async () => {
  const token = (await here.text('token create gateway')).trim();
  const asGateway = { env: { AGENT_REGISTRY_URL: node.url, AGENT_REGISTRY_TOKEN: token } };
  expect((await here.run('list', asGateway)).code).toBe(0);
  expect((await here.run('token list', asGateway)).code).toBe(3);
  await here.text('token revoke gateway');
  expect((await here.run('list', asGateway)).code).toBe(3);
});

test("the folder's admin token goes to its own node, and to no other", async () => {
  const seen: unknown[] = [];
  const url = await here.listen((request, response) => {
    seen.push(request.headers.authorization);
    response.writeHead(500).end();
  });
  expect((await here.run(`token list --url ${url} --data data`)).code).toBe(6);
  expect(seen).toEqual([undefined]);
  expect(await here.text(`--url ${node.url} token list`)).toContain('admin');
});

test('an address left by a killed node does not lead the token to its successor', async () => {
  const dead = await here.serve('--data dead');
  await dead.stop('SIGKILL');
  const seen: unknown[] = [];
  const otherAnchor = JSON.stringify(await node.admin.anchor());
  await here.listen(
    (request, response) => {
      seen.push(request.headers.authorization);
      response.end(otherAnchor);
    },
    Number(new URL(dead.url).port),
  );
  const result = await here.run('token list --data dead');
  expect(result).toMatchObject({ code: 6, stderr: expect.stringContaining('Another node') });
  expect(seen).toEqual([undefined]);
});

test('a webhook and the stream of events both hear of a change', async () => {
  const deliveries: string[] = [];
  const url = await here.listen(async (request, response) => {
    deliveries.push(Buffer.concat(await request.toArray()).toString());
    response.end();
  });
  const { id } = await here.json(`webhook add ${url} --event register`);
  const events = here.start('events --json --limit 1');
  await expect.poll(() => events.output.stderr).toContain('Following');
  await node.admin.register({ agent_id: 'heard', owner: 'ops' }, { key: PrivateKey.generate() });
  expect(JSON.parse((await events.ended).stdout)).toMatchObject({ type: 'register', agent_id: 'heard' });
  await expect.poll(() => deliveries.join()).toContain('heard');
  expect((await here.json(`webhook remove ${id}`)).removed_at).not.toBeNull();
});

test('webhook list shows which are paused, and which disabled', async () => {
  const url = await here.listen((request, response) => {
    response.writeHead(Number(request.url.slice(1)), { 'retry-after': '3600' }).end();
  });
  const hooks = await Promise.all(
    [410, 429].map((status) => node.admin.webhooks.add({ url: `${url}/${status}`, events: ['register'] })),
  );
  await node.admin.register({ agent_id: 'unheard', owner: 'ops' }, { key: PrivateKey.generate() });
  await expect
    .poll(async () => (await collect(node.admin.webhooks.list())).filter((hook) => hook.last_error))
    .toHaveLength(2);
  const { stdout } = await here.start('webhook list').ended;
  expect(stdout).toMatch(/\/410 .* disabled at 20/);
  expect(stdout).toMatch(/\/429 .* paused until 20/);
  for (const { id } of hooks) await node.admin.webhooks.remove(id);
});

test('events fails aloud when the node stops, and says where to resume', async () => {
  const events = here.start('events --after -1');
  await expect.poll(() => events.output.stdout).toContain('register');
  await node.stop();
  expect(await events.ended).toMatchObject({
    code: 6,
    stderr: expect.stringMatching(/Resume with --after \d+/),
  });
});
