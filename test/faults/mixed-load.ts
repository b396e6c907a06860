import { once } from 'node:events';
import { get } from 'node:http';
import { connect } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { expect } from 'vitest';
import { signJwt, signMessage } from '../../src/client/index.js';
import { outcome } from '../support/nodes.js';
import { type GuardProcess, READ, redeem, tokenFor, tokenForm } from './guard-process.js';
import type { NodeProcess } from './node-process.js';
import { seeded } from './random.js';

const RESIDENTS = 200;
const ACTIONS = ['deploy:staging'];

/** The agents that stay for the whole run. */
export async function populate(node: NodeProcess) {
  const agents = [];
  // One at a time: a burst would leave idle connections open, and their closing would hide a leak.
  for (let at = 0; at < RESIDENTS; at++) agents.push(await node.hire(`bot-${at}`));
  await node.hire('watched', ['monitor:logs']);
  return { node, agents };
}

type Side = Awaited<ReturnType<typeof populate>>;

/** One of each kind of use of `home`, with every reply checked. */
export function mixedLoad(home: Side, away: Side) {
  const { node, agents } = home;
  const { admin } = node;
  const { pick } = seeded(node.org);
  const everyone = [...agents, ...away.agents];
  const lookUp = async ({ id, key }) =>
    expect(await admin.get(id)).toMatchObject({ status: 'active', public_key: key.publicKey });
  const steps = {
    local: () => lookUp(pick(agents)),
    foreign: () => lookUp(pick(away.agents)),
    async absent(turn) {
      const { org } = turn % 2 === 0 ? node : away.node;
      expect(await node.statusOf(`absent-${turn}@${org}`)).toBe('agent_not_found');
    },
    async list(turn) {
      const { org } = turn % 2 === 0 ? node : away.node;
      const page = await admin.list({ org, capability: ACTIONS, limit: 5 });
      expect(page.agents.map((agent) => agent.org)).toEqual(Array(5).fill(org));
    },
    async verify(turn) {
      const { id, key } = pick(everyone);
      const signed = signMessage(id, key, { turn });
      if (turn % 4 === 0) signed.message.payload = 'altered';
      expect((await admin.verify(signed)).valid).toBe(turn % 4 !== 0);
    },
    async heartbeat() {
      const agent = pick(agents);
      expect(await admin.heartbeat(agent.agentId, agent)).toMatchObject({ agent_id: agent.agentId });
    },
    async change(turn) {
      const agent = pick(agents);
      const { metadata } = await admin.update(agent.agentId, { metadata: { turn } }, agent);
      expect(metadata).toEqual({ turn });
    },
    async life(turn) {
      const { agentId, id } = await node.hire(`passing-${turn}`, ['monitor:logs']);
      expect(await away.node.statusOf(id)).toBe('active');
      await admin.suspend(agentId);
      await admin.revoke(agentId, {}, { confirm: true });
      expect(await away.node.statusOf(id)).toBe('revoked');
    },
    async delegation(turn) {
      const [issuer, subject] = [pick(agents), pick(away.agents)];
      const work = { subject_id: subject.id, scope: { actions: ACTIONS }, task: { turn } };
      const { token, token_id } = await admin.delegations.issue(work, issuer);
      const { delegations } = away.node.admin;
      expect((await delegations.verify({ token })).valid).toBe(true);
      expect((await delegations.accept(token_id, subject)).status).toBe('accepted');
      expect((await delegations.complete(token_id, subject)).status).toBe('completed');
    },
    async gateway() {
      const { id, key } = pick(everyone);
      const headers = { authorization: `Bearer ${await signJwt(id, key, 'service')}` };
      for (const status of [200, 401])
        await expectStatus(status, '/v1/gateway/check?audience=service', { headers });
    },
    async stream(turn) {
      const dropped = new AbortController();
      const events = await admin.events({ signal: dropped.signal });
      await admin.update('watched', { metadata: { turn } });
      expect((await events.next()).value).toMatchObject({ org: node.org, seq: events.after + 1 });
      dropped.abort();
      await outcome(events.return(undefined));
    },
    async connection() {
      node.requests++;
      const [response] = await once(get(`${node.url}/v1/registry/bot-0`, { agent: false }), 'response');
      expect(JSON.parse(Buffer.concat(await response.toArray()).toString()).agent_id).toBe('bot-0');
    },
    async abandoned() {
      node.requests++;
      const socket = connect(Number(new URL(node.url).port), '127.0.0.1');
      socket.write(
        'POST /v1/identity/verify HTTP/1.1\r\nhost: node\r\nexpect: 100-continue\r\ncontent-length: 99\r\n\r\n',
      );
      expect(String(await once(socket, 'data'))).toMatch(/^HTTP\/1.1 100/);
      socket.destroy();
    },
    async bad(turn) {
      await expectStatus(404, `/no/such/route/${turn}`);
      await expectStatus(400, '/v1/identity/verify', { method: 'POST', body: `{"turn":${turn}` });
      await expectStatus(401, '/v1/peers', { headers: { authorization: `Bearer wrong-${turn}` } });
      await expectStatus(403, `/v1/registry/bot@stranger-${turn}.example`);
      expect(await outcome(admin.heartbeat('bot-0', agents[1]))).toBe('invalid_signature');
    },
    async metrics() {
      await expectStatus(200, '/metrics');
      await delay(250);
    },
  };
  async function expectStatus(status: number, path: string, init?: RequestInit) {
    const response = await node.fetch(path, init);
    const text = await response.text();
    expect(response.status, text).toBe(status);
  }
  return Object.fromEntries(Object.entries(steps).map(([name, step]) => [`${name} at ${node.org}`, step]));
}

/** Tokens, grants and calls through `guard`, which is `home`'s, by the agents of `away`. */
export async function guardedLoad(guard: GuardProcess, { node }: Side, away: Side) {
  const { pick } = seeded('guard');
  const { grants } = node.admin;
  await grants.add({ to: `bot-*@${away.node.org}`, capabilities: READ });
  const visitor = await away.node.hire('visitor', []);
  return {
    async token() {
      const form = await tokenForm(node, pick(away.agents));
      expect(await guard.call((await redeem(node, form)).access_token)).toBe(200);
      expect((await redeem(node, form)).error).toBe('invalid_client');
    },
    async droppedStream() {
      (await guard.openStream(await tokenFor(node, pick(away.agents)))).drop();
    },
    async grant() {
      const { grant_id } = await grants.add({ to: visitor.id, capabilities: READ });
      const token = await tokenFor(node, visitor);
      await expect.poll(() => guard.call(token)).toBe(200);
      const stream = await guard.openStream(token);
      await grants.remove(grant_id, { confirm: true });
      expect(await guard.call(token)).toBe(403);
      await stream.expectCut();
    },
    async stranger(turn) {
      expect(await guard.call(`wrong-${turn}`)).toBe(401);
      await delay(10);
    },
  };
}
