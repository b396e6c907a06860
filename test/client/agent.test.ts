import { execFileSync } from 'node:child_process';
import { describe, expect, it } from 'vitest';
import { Agent, PrivateKey } from '../../src/client/index.js';
import { Workspace } from '../cli/harness.js';
import { collect, outcome, startNode, startPair, type TestNode } from '../support/nodes.js';

const here = new Workspace();
const scope = { actions: ['deploy:staging'] };
const entry = { owner: 'platform', capabilities: scope.actions };

/** The node's time, with pauses that take none. */
const hurried = ({ clock }: TestNode) => ({
  now: clock.now,
  monotonic: clock.monotonic,
  after(_ms, callback) {
    const pause = setImmediate(callback);
    return () => clearImmediate(pause);
  },
});

async function open(node: TestNode, id: string, options = {}) {
  const key = await node.register(id);
  return Agent.open({ id, key, url: node.url, clock: hurried(node), ...options });
}

describe('an Agent', () => {
  it("finds a partner's agent and delegates to it, with no token, on nodes that ask who is reading", async () => {
    const { acme, globex } = await startPair({ reads: 'token' });
    const [planner, deployer] = [await open(acme, 'planner'), await open(globex, 'deployer')];
    await globex.register('paused');
    await globex.admin.suspend('paused');
    const found = await planner.find('deploy:staging');
    expect(found).toMatchObject({ agents: [{ agent_id: 'deployer@globex.example' }], failures: [] });

    const issued = [];
    for (const task of [{ n: 0 }, { n: 1 }, { n: 2 }, undefined])
      issued.push(await planner.delegate(found.agents[0], { scope, task }));
    await deployer.accept(issued[0]);
    expect((await deployer.tasks()).map(({ task }) => task.n).sort()).toEqual([0, 1, 2]);
    expect((await deployer.complete(issued[0])).status).toBe('completed');
    expect((await deployer.reject(issued[1], 'busy')).status).toBe('rejected');
    expect((await planner.withdraw(issued[2])).status).toBe('revoked');
    expect(await deployer.tasks()).toEqual([]);
    expect((await planner.registry.verify(deployer.sign({}))).valid).toBe(true);
  });

  it('tells a failed partner from an empty result', async () => {
    const { acme, globex } = await startPair();
    const planner = await open(acme, 'planner');
    expect(await planner.find('deploy:staging')).toEqual({ agents: [], failures: [] });
    await globex.stop();
    expect(await outcome(planner.find('deploy:staging'))).toBe('peer_unavailable');
    await acme.register('local');
    expect(await planner.find('deploy:staging')).toMatchObject({
      agents: [{ agent_id: 'local' }],
      failures: [{ org: globex.org }],
    });
  });

  it('applies a call once when its reply is lost, gives up after three, and never resends a change', async () => {
    const node = await startNode();
    await node.register('deployer');
    const sent = new Map<string, string[]>();
    const url = await here.lossyProxy(node.url, (path, body) => {
      sent.set(path, [...(sent.get(path) ?? []), body]);
      return (
        /heartbeat|capabilities/.test(path) || (/register$|issue/.test(path) && sent.get(path).length === 1)
      );
    });
    const key = here.key('planner.pem');
    const options = { id: 'Planner', url, token: node.token, clock: hurried(node) };
    const agent = await Agent.open({ ...options, keyFile: here.path('planner.pem') });
    expect(await agent.register(entry)).toMatchObject({ public_key: key.publicKey, revision: 1 });
    await agent.delegate('deployer', { scope });
    expect(await collect(node.admin.delegations.list())).toHaveLength(1);
    expect(await outcome(agent.heartbeat())).toBe('unreachable');
    expect(await outcome(agent.registry.setCapabilities('planner', { capabilities: [] }))).toBe(
      'unreachable',
    );
    const paths = ['delegation/issue', 'registry/planner/heartbeat', 'registry/planner/capabilities'];
    expect(paths.map((path) => sent.get(`/v1/${path}`).length)).toEqual([2, 3, 1]);

    const other = await Agent.open({ ...options, key: PrivateKey.generate() });
    expect(await outcome(other.register(entry))).toBe('agent_exists');
    await node.admin.revoke('planner');
    expect(await outcome(agent.register(entry))).toBe('agent_cannot_act');
    expect(await outcome(Agent.open({ ...options, keyFile: here.path('none.pem') }))).toBe('invalid_key');
  });

  it('says what to give in place of a key that is a path or text, and does not repeat it', async () => {
    const key = PrivateKey.generate();
    for (const given of ['planner.pem', key.toPem(), key.toKeyObject(), ''])
      await expect(Agent.open({ id: 'planner@acme.example', key: given })).rejects.toMatchObject({
        code: 'invalid_config',
        message: expect.stringMatching(/^"key" must be a PrivateKey\. [^\n]*"keyFile"/),
      });
  });

  it('sends heartbeats until it is revoked', async () => {
    const node = await startNode();
    const timers = [];
    const after = (_ms, callback) => timers.push(callback) && (() => {});
    const agent = await open(node, 'bot', { clock: { ...hurried(node), after } });
    const errors = [];
    await agent.keepAlive({ onError: (error) => errors.push(error.code) });
    node.clock.step(1000);
    timers.pop()();
    await expect.poll(() => timers.length).toBe(1);
    expect(Date.parse((await node.admin.get('bot')).last_seen)).toBe(node.clock.now());
    await node.admin.revoke('bot');
    timers.pop()();
    await expect.poll(() => errors).toEqual(['agent_cannot_act']);
    expect(timers).toEqual([]);
  });

  it('signs each call afresh, and follows no redirect', async () => {
    const agent = await open(await startNode(), 'bot');
    const seen = [];
    const url = await here.listen(({ headers }, response) => {
      const claims = JSON.parse(Buffer.from(headers.authorization.split('.')[1], 'base64url').toString());
      seen.push({ ...claims, delegation: headers['agent-delegation'] });
      response.writeHead(307, { location: '/elsewhere' }).end();
    });
    expect((await agent.fetch(url, { audience: 'svc', delegation: 'a.b.c' })).status).toBe(307);
    await agent.fetch(url, { audience: 'svc' });
    expect(seen).toMatchObject([
      { iss: 'bot@acme.example', aud: 'svc', delegation: 'a.b.c' },
      { delegation: undefined },
    ]);
    expect(seen[0].jti).not.toBe(seen[1].jti);
    expect(await outcome(agent.fetch(url, { audience: 'svc', delegation: 'a\nb' }))).toBe('invalid_request');
  });

  it('stops at a node whose cursors go round', async () => {
    let pages = 0;
    const url = await here.listen((_request, response) =>
      response.end(JSON.stringify({ agents: [], next_cursor: `c${pages++ % 2}` })),
    );
    const agent = await Agent.open({ id: 'bot@acme.example', key: PrivateKey.generate(), url });
    expect([await outcome(agent.find('x')), pages]).toEqual(['unreachable', 3]);
  });
});

it('loads no server or database code with the client', () => {
  const hook = `import { writeSync } from 'node:fs';
    export function load(url, context, next) { writeSync(1, url + '\\n'); return next(url, context); }`;
  const script = `import { register } from 'node:module';
    register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});
    await import('agent-registry/client');`;
  const loaded = execFileSync(process.execPath, ['--input-type=module', '-e', script], { encoding: 'utf8' });
  const parts = loaded
    .split('\n')
    .filter((url) => url.startsWith('file:'))
    .map((url) => (/.*node_modules\/([^/]+)/.exec(url) ?? /.*\/(dist\/[^/]+)/.exec(url))[1]);
  expect([...new Set(parts)].sort()).toEqual([
    '@marcbachmann',
    '@noble',
    '@scure',
    'canonicalize',
    'dist/client',
    'dist/core',
    'dist/enforce',
    'dist/network',
    'jose',
    'jsonc-parser',
    'lru-cache',
    're2js',
    'zod',
  ]);
});
