import { existsSync } from 'node:fs';
import { expect, it } from 'vitest';
import { secretVolume, serviceLinks } from '../support/kubernetes.js';
import { Workspace } from './harness.js';

const here = new Workspace();
const TOKEN = 'an-admin-token-from-a-secret';
secretVolume(here.path('secrets'), { admin: `${TOKEN}\n`, embeddings: 'vector-key\n', empty: '' });

it("ignores a Service's variables, and says so in its log", async () => {
  const links = serviceLinks('agent-registry', 'agent-registry-guard', 'agent-registry-mongodb');
  const node = await here.serve('--data links --port 0', {
    ...links,
    AGENT_REGISTRY_ORG: 'acme.example\n',
    AGENT_REGISTRY_LEASE: '',
  });
  expect(node.org).toBe('acme.example');
  const { stderr } = await node.stop();
  const lines = stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.find(({ msg }) => msg.includes('Kubernetes')).variables).toEqual(Object.keys(links).sort());
});

it("takes a Service's address for no port at all, but refuses any other bad port", async () => {
  // The lease is refused after the port is accepted, and before anything listens on the default one.
  const refusalOf = async (AGENT_REGISTRY_PORT: string) =>
    (await here.run('serve --lease 1ms', { env: { AGENT_REGISTRY_PORT } })).stderr;
  expect(await refusalOf('tcp://10.0.0.5:7420')).toMatch(/The lease must be/);
  expect(await refusalOf('http://10.0.0.5:7420')).toMatch(/AGENT_REGISTRY_PORT.*whole number/);
});

it("reads the admin token, a client's token and the embeddings key from files", async () => {
  let sent: string;
  const service = await here.listen(({ headers }, response) => {
    sent = headers.authorization;
    response.writeHead(503).end();
  });
  const admin = { AGENT_REGISTRY_ADMIN_TOKEN_FILE: 'secrets/admin' };
  const node = here.start(
    `serve --json --data files --port 0 --embeddings ${service}/v1/embeddings --embeddings-model m`,
    {
      ...admin,
      AGENT_REGISTRY_EMBEDDINGS_KEY_FILE: 'secrets/embeddings',
      AGENT_REGISTRY_TOKEN_FILE: 'for-other-commands',
    },
  );
  await expect.poll(() => node.output.stdout).toMatch(/\n$/);
  const { url } = JSON.parse(node.output.stdout);
  expect(existsSync(here.path('files/admin-token'))).toBe(false);
  here.key('bot.pem');
  const results = await Promise.all([
    here.run('register bot --key bot.pem --owner platform --capability deploy --data files', { env: admin }),
    here.run(`token list --url ${url}`, { env: { AGENT_REGISTRY_TOKEN_FILE: 'secrets/admin' } }),
    here.run(`token list --url ${url} --token ${TOKEN}`, { env: { AGENT_REGISTRY_TOKEN_FILE: 'missing' } }),
  ]);
  expect(results).toMatchObject([{ code: 0 }, { code: 0 }, { code: 0 }]);
  await expect.poll(() => sent).toBe('Bearer vector-key');
  expect(JSON.stringify(node.output)).not.toMatch(new RegExp(`${TOKEN}|vector-key`));
});

it.each(['MONGODB', 'ADMIN_TOKEN'])(
  'does not start without the %s that an empty file should hold',
  async (name) => {
    const env = { [`AGENT_REGISTRY_${name}_FILE`]: 'secrets/empty' };
    const { code, stderr } = await here.run('serve --data never --port 0', { env });
    expect([code, existsSync(here.path('never'))]).toEqual([9, false]);
    expect(stderr).toContain(`AGENT_REGISTRY_${name}_FILE names is empty`);
  },
);
