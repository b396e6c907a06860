import { once } from 'node:events';
import { createServer } from 'node:http';
import { expect, it, onTestFinished } from 'vitest';
import { requireAgent, signJwt } from '../../src/client/index.js';
import { oauthClient } from '../access/oauth-client.js';
import { hire } from '../delegation/cast.js';
import { inTime } from '../federation/scenes.js';
import { collect, following, startNode } from '../support/nodes.js';
import { startBalancer, startReplicas, useMongoDb } from './cluster.js';

const mongo = useMongoDb();
const headersOf = async ({ id, key, node }) => ({
  authorization: `Bearer ${await signJwt(id, key, 'service', node.clock.now())}`,
});

it('a jti is accepted once across all replicas', async () => {
  const replicas = await startReplicas('acme.example', 3, mongo().uri());
  const headers = await headersOf(await hire(replicas[0], 'bot'));
  const checks = [...replicas, ...replicas].map((replica) =>
    replica.http('GET', '/v1/gateway/check?audience=service', { headers }),
  );
  expect((await Promise.all(checks)).map(({ status }) => status).sort()).toEqual([
    200, 401, 401, 401, 401, 401,
  ]);
});

it('replicas share one RSA key, take an assertion once, and agree on a token from the moment of a confirmation', async () => {
  const url = 'https://acme.example';
  const replicas = await startReplicas('acme.example', 2, mongo().uri(), { url, tokenAlg: 'RS256' });
  const bot = await hire(replicas[0], 'bot');
  const clients = await Promise.all(replicas.map((replica) => oauthClient(replica, bot)));
  const tokens = await Promise.all(clients.map(({ obtain }) => obtain()));
  expect(await clients[0].validate(tokens[1])).toMatchObject({ iss: url, client_id: bot.id });

  const form = {
    grant_type: 'client_credentials',
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
    client_assertion: await signJwt(bot.id, bot.key, url, bot.node.clock.now()),
    resource: 'https://api.example/',
  };
  const post = (replica, path: string, fields) =>
    replica.http('POST', path, {
      body: String(new URLSearchParams(fields)),
      headers: {
        'content-type': 'application/x-www-form-urlencoded',
        authorization: `Bearer ${replica.token}`,
      },
    });
  const uses = await Promise.all(replicas.map((replica) => post(replica, '/oauth/token', form)));
  expect(uses.map(({ status }) => status).sort()).toEqual([200, 401]);

  const isActive = async () =>
    (await post(replicas[1], '/oauth/introspect', { token: tokens[0].access_token })).body.active;
  expect(await isActive()).toBe(true);
  await replicas[0].admin.revoke('bot', {}, { confirm: true });
  expect(await isActive()).toBe(false);
});

it('a guard that reaches another replica on each poll refuses the next call after every confirmed revocation', async () => {
  const acme = await startReplicas('acme.example', 2, mongo().uri());
  const { clock } = acme[0];
  const globex = await startNode('globex.example', { clock });
  const balancer = await startBalancer(() => acme);
  await acme[0].admin.peers.add(globex.anchor);
  await globex.admin.peers.add({ ...acme[0].anchor, url: balancer.url });
  await Promise.all(acme.map((replica) => following(replica, globex)));

  const guard = requireAgent({ url: balancer.url, audience: 'service', clock });
  const server = createServer((request, response) => guard(request, response, () => response.end())).listen(
    0,
    '127.0.0.1',
  );
  await once(server, 'listening');
  onTestFinished(() => guard.close().finally(() => server.close().closeAllConnections()));
  const call = async (agent) =>
    (await fetch(`http://127.0.0.1:${server.address().port}`, { headers: await headersOf(agent) })).status;

  for (const [round, node] of [acme[0], globex, acme[1], globex].entries()) {
    const agent = await hire(node, `bot-${round}`);
    expect([await call(agent), await call(agent)]).toEqual([200, 200]);
    const { partners, gateways } = await node.admin.revoke(agent.agentId, {}, { confirm: true });
    expect(await call(agent)).toBe(403);
    expect([partners[0].state, gateways]).toEqual([
      'acknowledged',
      node === globex ? undefined : 'acknowledged',
    ]);
  }
});

it('replicas that all see a revocation move each task once', async () => {
  const replicas = await startReplicas('acme.example', 3, mongo().uri());
  const [lead, worker] = await Promise.all(
    ['lead', 'worker', 'spare-1', 'spare-2'].map((id) => hire(replicas[0], id)),
  );
  for (let number = 0; number < 6; number++) await lead.issue(worker, { task: { number } });
  let replies = [];
  // The clock runs, so that the leader's sweep races the replica that was asked.
  for (const replica of replicas.slice(1))
    replica.admin.revoke('worker').then(
      (reply) => (replies = [...replies, reply.status]),
      (error) => (replies = [...replies, error.code]),
    );
  await inTime(lead.node.clock, () => replies.toSorted(), 100).toEqual(['invalid_transition', 'revoked']);
  const open = (subject_id?: string) =>
    collect(replicas[0].anyone.delegations.list({ status: 'pending', subject_id }));
  await inTime(lead.node.clock, () => open('worker'), 100).toEqual([]);
  expect((await open()).map(({ task }) => task.number).sort()).toEqual([0, 1, 2, 3, 4, 5]);
});
