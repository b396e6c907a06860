import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { describe, expect, it } from 'vitest';
import { createNode, PrivateKey, RegistryClient } from '../../src/index.js';
import { verifyStore } from '../../src/log/verify.js';
import { outcome, startNode, tempFolder } from '../support/nodes.js';
import { serve } from '../support/process.js';

it('keeps every acknowledged write of 500 in parallel through kill -9, with a valid log', async () => {
  const first = await serve('acme.example');
  const admin = new RegistryClient({ url: first.url, token: first.token, org: 'acme.example' });
  const keys = Array.from({ length: 500 }, () => PrivateKey.generate());
  const acknowledged = new Map();
  const register = async (key, index) => {
    const { agent_id } = await admin.register({ agent_id: `bot-${index}`, owner: 'platform' }, { key });
    if (acknowledged.set(agent_id, key.publicKey).size === 100) first.child.kill('SIGKILL');
  };
  const outcomes = await Promise.all(keys.map((key, index) => outcome(register(key, index))));
  expect(await first.exited).toEqual([null, 'SIGKILL']);
  // A slow machine sheds some of the 500 as overload.
  expect(outcomes.filter((code) => !['ok', 'unreachable', 'unavailable'].includes(code))).toEqual([]);

  const second = await serve('acme.example', [], first.data);
  const { agents } = await second.admin.list({ limit: 1000 });
  const stored = new Map(agents.map((agent) => [agent.agent_id, agent.public_key]));
  expect([...acknowledged].filter(([id, key]) => stored.get(id) !== key)).toEqual([]);
  const store = second.folder.readStore();
  expect((await verifyStore(store).finally(() => store.close())).entries).toBe(2 + agents.length);
});

it('answers the request under way on SIGTERM, then exits, having logged no secret', async () => {
  const node = await serve('acme.example');
  const body = JSON.stringify({ name: 'late', role: 'reader' });
  const headers = {
    authorization: `Bearer ${node.token}`,
    'content-length': body.length,
    expect: '100-continue',
  };
  const slow = request(`${node.url}/v1/tokens`, { method: 'POST', headers });
  await once(slow, 'continue');
  node.child.kill('SIGTERM');
  await expect.poll(() => outcome(node.admin.anchor())).toBe('unreachable');

  const [response] = await once(slow.end(body), 'response');
  const { token } = JSON.parse(Buffer.concat(await response.toArray()).toString());
  expect(response.statusCode).toBe(201);
  expect(await node.exited).toEqual([0, null]);
  for (const secret of [token, node.token, 'PRIVATE KEY']) expect(node.output()).not.toContain(secret);
});

describe('a node that cannot start says why, and changes nothing:', () => {
  const contents = (folder) =>
    readdirSync(folder, { recursive: true })
      .filter((name) => statSync(join(folder, name)).isFile())
      .map(
        (name) =>
          `${name} ${createHash('sha256')
            .update(readFileSync(join(folder, name)))
            .digest('hex')}`,
      );

  async function refusal(damage, options) {
    const acme = await startNode();
    await acme.register('deploy-bot');
    await acme.stop();
    const { data } = acme.options;
    damage(join(data, 'registry.sqlite'));
    const before = contents(data);
    const error = await createNode({ data, port: 0, ...options }).catch((thrown) => thrown);
    expect(contents(data)).toEqual(before);
    return `${error.code}: ${error.message}`;
  }
  const pragma = (text) => (path) => new Database(path).exec(`PRAGMA ${text}`).close();

  it.each([
    [
      "another organisation's data",
      () => {},
      { org: 'globex.example' },
      /invalid_data: .*belongs to acme.example, not globex.example/,
    ],
    ['a newer version', pragma('user_version = 99'), {}, /invalid_data: .*schema version 99.*Upgrade/],
    ["another program's database", pragma('application_id = 7'), {}, /invalid_data: .*another program/],
    [
      'a damaged file',
      (path) => writeFileSync(path, 'not a database, at some length'),
      {},
      /invalid_data: .*not a database/,
    ],
    ['too long a window', () => {}, { rotationWindow: '25h' }, /invalid_config: The rotation window/],
    ['a bad certificate', () => {}, { tls: { cert: 'x', key: 'y' } }, /invalid_config: The TLS certificate/],
    [
      'a short token in public',
      () => {},
      { adminToken: 'short', url: 'https://acme.example' },
      /invalid_config: .*16 characters/,
    ],
  ])('%s', async (_name, damage, options, cause) => {
    expect(await refusal(damage, options)).toMatch(cause);
  });

  it('a port in use', async () => {
    const { options } = await startNode();
    const data = join(tempFolder(), 'new');
    await expect(createNode({ data, port: options.port })).rejects.toThrow(
      `Port ${options.port} on 127.0.0.1 is already in use`,
    );
    expect(existsSync(data)).toBe(false);
  });

  it('a folder that another process serves', async () => {
    const { data, url, folder } = await serve('acme.example');
    await expect(createNode({ data, port: 0 })).rejects.toThrow(/in use by another process/);
    expect(folder.readAddress()).toBe(url);
  });
});

it('keeps its keys and admin token from other users, and out of the store', async () => {
  const acme = await startNode();
  // The store has them deflated.
  const entries = JSON.stringify(await acme.entries());
  await acme.stop();
  const { data } = acme.options;
  const secrets = ['admin-token', ...readdirSync(join(data, 'keys')).map((name) => `keys/${name}`)];
  expect(secrets.map((name) => statSync(join(data, name)).mode & 0o777)).toEqual([0o600, 0o600, 0o600]);
  const store = readFileSync(join(data, 'registry.sqlite'), 'latin1');
  expect([store.includes('"role":"admin"'), entries.includes('token.create')]).toEqual([true, true]);
  expect(store + entries).not.toMatch(new RegExp(`${acme.token}|PRIVATE KEY`));
});
