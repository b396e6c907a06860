import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { expect, it, onTestFinished } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { LIMITS } from '../../src/core/limits.js';
import { startNode, startPair, type TestNode } from '../support/nodes.js';

async function registerAll(node: TestNode, count: number, fields: object) {
  const ids = Array.from({ length: count }, (_, index) => `bot-${1000 + index}`);
  const register = (agent_id: string) =>
    node.admin.register({ agent_id, owner: 'platform', ...fields }, { key: PrivateKey.generate() });
  await Promise.all(ids.map(register));
  return ids;
}

it('ends an MCP page at its bound, with a cursor that loses no agent', async () => {
  const node = await startNode('acme.example');
  const ids = await registerAll(node, 40, { metadata: { description: 'x'.repeat(31_000) } });
  const client = new Client({ name: 'test', version: '1' });
  onTestFinished(() => client.close());
  await client.connect(new StreamableHTTPClientTransport(new URL(`${node.url}/mcp`)));
  const find = async (cursor?: string): Promise<{ agents?: { agent_id: string }[]; next_cursor?: string }> =>
    (await client.callTool({ name: 'find_agents', arguments: { limit: 100, cursor } })).structuredContent;

  const first = await find();
  const second = await find(first.next_cursor);
  expect(JSON.stringify(first.agents).length).toBeLessThan(LIMITS.mcpPageBytes);
  expect([...first.agents, ...second.agents].map(({ agent_id }) => agent_id)).toEqual(ids);
  expect(second.next_cursor).toBeUndefined();
});

it("gives whole a partner's answer that takes several turns to prove and to check", async () => {
  const { acme, globex } = await startPair();
  const ids = await registerAll(globex, 100, { capabilities: ['deploy:staging'] });
  const { agents } = await acme.admin.list({ org: globex.org, capability: 'deploy:*', limit: 1000 });
  expect(agents.map(({ agent_id }) => agent_id)).toEqual(ids.map((id) => `${id}@${globex.org}`));
});
