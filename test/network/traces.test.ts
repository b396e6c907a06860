/** One call, followed through two nodes and a guard. */
import { describe, expect, it } from 'vitest';
import { Agent } from '../../src/client/index.js';
import { Workspace } from '../cli/harness.js';
import { startScene as startHiring } from '../client/hire/scene.js';
import { hire } from '../delegation/cast.js';
import { startGuard } from '../guard/harness.js';
import { callerAt, startScene, startService, tokenFor } from '../guard/scene.js';
import { ManualClock } from '../support/clock.js';
import { pair, startNode } from '../support/nodes.js';

const here = new Workspace();
const ID = '4bf92f3577b34da6a3ce929d0e0e4736';
const trace = { traceparent: `00-${ID}-00f067aa0ba902b7-01`, tracestate: 'vendor=1' };
const CHILD = {
  traceparent: expect.stringMatching(`^00-${ID}-(?!00f067aa0ba902b7)[\\da-f]{16}-01$`),
  tracestate: 'vendor=1',
};

function newLog() {
  const lines = [];
  const log = (fields) => void lines.push(fields);
  const pathsIn = (id: string) => lines.filter(({ trace_id }) => trace_id === id).map(({ path }) => path);
  return { lines, pathsIn, logger: { info: log, warn: log, error: log } };
}

describe('a call through a guard', () => {
  it("is in the logs of the guard, its node and the caller's node, and reaches the upstream", async () => {
    const [clock, atAcme, atGlobex] = [new ManualClock(), newLog(), newLog()];
    const acme = await startNode('acme.example', { clock, logger: atAcme.logger });
    const globex = await startNode('globex.example', { clock, logger: atGlobex.logger });
    const bot = await hire(globex, 'bot', []);
    await pair(acme, globex);
    await acme.admin.grants.add({ to: bot.id, capabilities: ['deploy:staging'] });
    const service = await startService();
    const guard = await startGuard(acme, service.url, { capability: 'deploy:staging' });
    const caller = callerAt(guard.url, await tokenFor(bot, acme, guard.url));
    // So that Acme has to ask Globex about the caller again.
    await acme.restart();

    expect(await caller.status('/deploy', { headers: trace })).toBe(200);
    expect(service.seen.at(-1).headers).toMatchObject(CHILD);
    expect(guard.lines).toContainEqual(expect.objectContaining({ verdict: 'allowed', trace_id: ID }));
    await expect.poll(() => atAcme.pathsIn(ID)).toContain('/v1/gateway/facts');
    await expect.poll(() => atGlobex.pathsIn(ID)).toContain('/v1/federation/resolve');
  });

  it('has its ID on a refusal and a cut', async () => {
    const { node, guard, call, raw } = await startScene();
    await raw('GET /a/../b', [`traceparent: ${trace.traceparent}`]);
    await call('/stream', { headers: trace });
    await node.admin.revoke('bot', {}, { confirm: true });
    expect(guard.lines.map(({ verdict, trace_id }) => `${verdict} ${trace_id}`)).toEqual(
      ['refused', 'allowed', 'cut'].map((verdict) => `${verdict} ${ID}`),
    );
  });

  it.each([{}, { ...trace, traceparent: `00-${ID}` }])(
    'passes with %o, and carries no trace on',
    async (headers) => {
      const { guard, service, status } = await startScene();
      expect(await status('/', { headers })).toBe(200);
      expect(JSON.stringify([service.seen, guard.lines])).not.toMatch(/trace/);
    },
  );
});

describe('the client', () => {
  it('puts all the calls of a hire in one trace, at both nodes and the guard', async () => {
    const { lines, pathsIn, logger } = newLog();
    const { auditor, hire, events } = await startHiring(
      { work: (job) => job.start().finish('Done') },
      {},
      { logger },
    );
    const { trace_id } = await hire();
    expect(events[0]).toMatchObject({ type: 'started', trace_id });
    await expect
      .poll(() => pathsIn(trace_id))
      .toEqual(
        expect.arrayContaining([
          '/v1/delegation/issue',
          '/v1/delegation/complete',
          '/v1/federation/delegation-offer',
          '/v1/federation/delegation-put',
          '/oauth/token',
          '/v1/gateway/facts',
        ]),
      );
    const decisions = auditor.guard.lines.filter(({ verdict }) => verdict);
    expect(new Set(decisions.map((line) => line.trace_id))).toEqual(new Set([trace_id]));
    expect(lines.filter(({ path, trace_id }) => path?.endsWith('/feed') && trace_id)).toEqual([]);
    expect((await hire()).trace_id).not.toBe(trace_id);
    expect((await hire({ trace })).trace_id).toBe(ID);
  });

  it('sends the trace that its caller supplies, as it is', async () => {
    const { pathsIn, logger } = newLog();
    const node = await startNode('acme.example', { logger });
    const [key, service] = [await node.register('bot'), await startService()];
    await node.client({ trace }).anchor();
    const agent = await Agent.open({
      id: 'bot@acme.example',
      key,
      url: node.url,
      clock: node.clock,
      trace: () => trace,
    });
    await agent.heartbeat();
    await agent.fetch(service.url, { audience: 'service' });
    expect(service.seen[0].headers).toMatchObject(trace);
    await expect
      .poll(() => pathsIn(ID))
      .toEqual(['/.well-known/agent-registry', '/v1/registry/bot/heartbeat']);
  });
});

it('the command line joins the trace in TRACEPARENT', async () => {
  const { pathsIn, logger } = newLog();
  const node = await startNode('acme.example', { logger });
  await here.run(`list --url ${node.url}`, { env: { TRACEPARENT: trace.traceparent } });
  await expect.poll(() => pathsIn(ID)).not.toEqual([]);
});
