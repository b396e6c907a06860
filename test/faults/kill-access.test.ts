import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { freePort } from '../support/mongod.js';
import { collect } from '../support/nodes.js';
import { GuardProcess, READ, redeem, tokenFor, tokenForm } from './guard-process.js';
import { Load } from './load.js';
import { NodeProcess, pairProcesses, startProcess } from './node-process.js';
import { seeded } from './random.js';
import { report, size } from './sizes.js';

const KILLS = size('ACCESS_KILLS', { short: 3, full: 45 });
const VICTIMS = [['node'], ['guard'], ['node', 'guard']];
/** A confirmation waits this long for a killed guard, and after a restart. */
const LEASE = '2s';

/** On a busy machine so short a lease can run out, and a call is then refused for a moment. */
const retried = <T>(work: () => Promise<T>) => vi.waitFor(work, { timeout: 60_000, interval: 20 });

/** An address that outlasts the node's restarts, as assertions and tokens name it. */
async function startAddress(port: () => number) {
  const server = createServer({ noDelay: true }, (socket) => {
    pipeline(socket, connect({ port: port(), host: '127.0.0.1', noDelay: true }), socket, () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `http://127.0.0.1:${server.address().port}`;
}

/** What the node has said yes to. A grant whose removal got no answer may be in either state. */
class Promises {
  readonly grants = new Map<string, string[]>();
  readonly assertions: URLSearchParams[] = [];
  redeemed = 0;

  constructor(private readonly node: NodeProcess) {}

  async add(to: string) {
    const { grant_id } = await this.node.admin.grants.add({ to, capabilities: READ });
    this.grants.set(grant_id, ['active']);
    return grant_id;
  }

  async remove(id: string, confirm = false) {
    this.grants.set(id, ['active', 'removed']);
    await this.node.admin.grants.remove(id, { confirm });
    this.grants.set(id, ['removed']);
  }

  async redeem(agent) {
    const form = await tokenForm(this.node, agent);
    const reply = await redeem(this.node, form);
    if (reply.error === 'temporarily_unavailable') return;
    expect(reply).toHaveProperty('access_token');
    this.assertions.push(form);
    this.redeemed++;
  }

  async expectKept() {
    const all = await collect(this.node.admin.grants.list({ status: 'all' }));
    const found = new Map(all.map(({ grant_id, status }) => [grant_id, status]));
    expect([...this.grants].filter(([id, states]) => !states.includes(found.get(id)))).toEqual([]);
    for (const form of this.assertions.splice(0))
      expect(await redeem(this.node, form)).toEqual({
        error: 'invalid_client',
        error_description: expect.stringMatching(/used/),
      });
  }
}

it(`keeps grants, removals and spent assertions through ${KILLS} kills of a node and its guard`, {
  timeout: 180_000 + KILLS * 30_000,
}, async () => {
  const [started, random] = [performance.now(), seeded('access')];
  let port = 0;
  const node = new NodeProcess('acme.example', {
    flags: ['--lease', LEASE, '--url', await startAddress(() => port)],
  });
  const guard = new GuardProcess(node);
  const startNode = async () => {
    port = await freePort();
    node.launch(port);
    await node.ready();
  };
  const [partner] = await Promise.all([startProcess('globex.example'), startNode()]);
  await Promise.all([pairProcesses(node, partner), guard.start()]);

  const promises = new Promises(node);
  const invite = async (name: string) => {
    const agent = await partner.hire(name, []);
    const grant = await promises.add(agent.id);
    return { grant, token: await retried(() => tokenFor(node, agent)) };
  };
  const [resident, standing, shutOut] = [await node.hire('resident', READ), await invite('standing'), []];

  for (let kill = 0; kill < KILLS; kill++) {
    const victims = VICTIMS[kill % VICTIMS.length];
    const visitor = await invite(`visitor-${kill}`);
    const streams = await Promise.all(
      [visitor, standing].map(({ token }) => retried(() => guard.openStream(token))),
    );

    let isKilled = false;
    const untilKilled = (step) => (turn) =>
      step(turn).catch((error) => {
        const isCutOff = error.code === 'unreachable' || error instanceof TypeError;
        if (!isKilled || !isCutOff) throw error;
      });
    const load = new Load({
      grants: untilKilled(async (turn) => {
        const id = await promises.add(`other-${kill}-${turn}@${partner.org}`);
        if (turn % 2 === 0) await promises.remove(id);
      }),
      tokens: untilKilled(() => promises.redeem(resident)),
      moreTokens: untilKilled(() => promises.redeem(resident)),
      calls: untilKilled(async () => expect([200, 503]).toContain(await guard.call(visitor.token))),
      shutOut: untilKilled(async (turn) => {
        const token = shutOut[turn % shutOut.length];
        if (token) expect([403, 503]).toContain(await guard.call(token));
        else await delay(10);
      }),
    });
    const turns = 4 + random.below(12);
    await load.until(() => Math.min(load.counts.grants, load.counts.tokens) >= turns);
    await delay(random.below(10));
    isKilled = true;
    await Promise.all([...victims.map((name) => ({ node, guard })[name].child.end()), load.stop()]);

    // With no node, a stream lasts no longer than the lease. Every other time the node is back before that.
    if (victims.includes('guard') || kill % 2 === 1) for (const stream of streams) await stream.expectCut();
    if (victims.includes('node')) await startNode();
    // At once, while a guard may still hold a lease that the killed node gave.
    await Promise.all([promises.remove(visitor.grant, true), victims.includes('guard') && guard.start()]);
    expect([403, 503]).toContain(await guard.call(visitor.token));
    shutOut.push(visitor.token);
    await streams[0].expectCut();
    streams[1].drop();

    await promises.expectKept();
    await expect.poll(() => guard.call(standing.token), { timeout: 90_000 }).toBe(200);
    await expect.poll(() => guard.call(visitor.token)).toBe(403);
    await expect.poll(() => guard.streams).toBe(0);
  }
  await node.verify();
  report('kill -9, access', {
    kills: KILLS,
    grants: promises.grants.size,
    confirmed_removals: shutOut.length,
    assertions_refused_again: promises.redeemed,
    guarded_calls: guard.requests,
    seconds: Math.round((performance.now() - started) / 1000),
  });
});
