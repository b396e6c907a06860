import { once } from 'node:events';
import express from 'express';
import { onTestFinished } from 'vitest';
import { requireAgent, signJwt } from '../../src/client/index.js';
import type { Hired } from '../delegation/cast.js';
import type { TestNode } from '../support/nodes.js';
import { startRelay } from '../support/relay.js';

export const AUDIENCE = 'deployer.acme.example';

export async function headersOf(agent: Hired, token?: { token: string }) {
  const jwt = await signJwt(agent.id, agent.key, AUDIENCE, agent.node.clock.now());
  return { authorization: `Bearer ${jwt}`, ...(token && { 'agent-delegation': token.token }) };
}

const summary = (status, body) =>
  status === 200 ? `200 ${body.agent_id}` : `${status} ${body.reason ?? body.why ?? body.code}`;

/** An Express service behind `requireAgent`, with a relay on its way to its node. */
export async function guarded(node: TestNode, options = {}) {
  const relay = await startRelay(() => node.url);
  const guard = requireAgent({
    url: relay.url,
    audience: AUDIENCE,
    capability: 'deploy:staging',
    clock: node.clock,
    resource: (request) => request.query.resource ?? '*',
    ...options,
  });
  const server = express()
    .get('/', guard, (request, response) => response.json(request.agent))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(async () => {
    server.close().closeAllConnections();
    await guard.close();
  });
  const call = async (headers, query = '') => {
    const response = await fetch(`http://127.0.0.1:${server.address().port}/?${query}`, { headers });
    return summary(response.status, await response.json());
  };
  return { call, relay, guard };
}

export async function checked(node: TestNode) {
  const call = async (headers, query = '') => {
    const { status, body } = await node.http(
      'GET',
      `/v1/gateway/check?audience=${AUDIENCE}&capability=deploy:staging&${query}`,
      { headers },
    );
    return summary(status, body);
  };
  return { call };
}
