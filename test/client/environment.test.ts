import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { readSecret } from '../../src/client/environment.js';
import { Agent, requireAgent } from '../../src/client/index.js';
import { secretVolume } from '../support/kubernetes.js';
import { startNode, tempFolder } from '../support/nodes.js';

/** The Python client's tests read the same cases. */
const { read, refused } = JSON.parse(readFileSync('test/client/environment.json', 'utf8'));

afterEach(() => void vi.unstubAllEnvs());

function supply({ variable = undefined, file = undefined, path = undefined, times = 1 }) {
  const mounted = file && join(secretVolume(tempFolder(), { token: file.repeat(times) }), 'token');
  vi.stubEnv('AGENT_REGISTRY_TOKEN', variable);
  vi.stubEnv('AGENT_REGISTRY_TOKEN_FILE', mounted ?? path);
}

it.each(read)('reads a secret despite $why', (given) => {
  supply(given);
  expect(readSecret('AGENT_REGISTRY_TOKEN')).toBe('secret');
});

it.each(refused)('refuses a secret, without repeating it: $why', (given) => {
  supply(given);
  const start = () => requireAgent({ audience: 'reports' });
  expect(start).toThrow(new RegExp(`^(?!.*hunter2).*AGENT_REGISTRY_TOKEN_FILE.*${given.why}`));
});

it('gives an agent its node and its token', async () => {
  const node = await startNode();
  const key = await node.register('bot');
  vi.stubEnv('AGENT_REGISTRY_URL', `${node.url}\n`);
  supply({ file: `${node.token}\n` });
  const { registry } = await Agent.open({ id: 'bot', key, clock: node.clock });
  // Only an admin could do this without a signature.
  expect(await registry.revoke('bot')).toMatchObject({ status: 'revoked' });
});
