/** The demo's chapter on delegated work, and on what becomes of it when its agent is revoked. */
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Agent, type Delegation, PrivateKey, requireAgent } from '../../client/index.js';
import { claim } from './narrator.js';
import type { NodeProcess } from './node-process.js';

const CAPABILITY = 'build:run';
const AUDIENCE = 'builds.acme.example';
const TARGETS = ['api', 'web', 'worker'];

export async function handOver(acme: NodeProcess, globex: NodeProcess): Promise<void> {
  const guard = requireAgent({ ...acme.access, audience: AUDIENCE, capability: CAPABILITY });
  const service = createServer((request, response) =>
    guard(request, response, (error) => response.writeHead(error ? 500 : 204).end()),
  );
  await once(service.listen(0, '127.0.0.1'), 'listening');
  try {
    await runHandover(acme, globex, `http://127.0.0.1:${(service.address() as AddressInfo).port}`);
  } finally {
    service.close().closeAllConnections();
    await guard.close();
  }
}

async function hire(node: NodeProcess, id: string): Promise<Agent> {
  const agent = await Agent.open({ ...node.access, id, key: PrivateKey.generate() });
  await agent.register({ owner: 'build-team', capabilities: [CAPABILITY] });
  await agent.heartbeat();
  return agent;
}

async function runHandover(acme: NodeProcess, globex: NodeProcess, url: string): Promise<void> {
  const call = async (agent: Agent, delegation?: Delegation): Promise<number> =>
    (await agent.fetch(url, { method: 'POST', audience: AUDIENCE, delegation })).status;
  const planner = await hire(acme, 'plan-bot');
  const builder = await hire(globex, 'build-bot');

  const [found] = (await planner.find(CAPABILITY)).agents;
  claim(
    `${planner.id} looks for ${CAPABILITY}, and finds ${found?.agent_id}.`,
    found?.agent_id === builder.id,
  );
  claim(
    "Globex's word alone opens no door: Acme's guarded service refuses build-bot.",
    (await call(builder)) === 403,
  );
  for (const target of TARGETS)
    await planner.delegate(builder.id, { scope: { actions: [CAPABILITY] }, task: { target } });
  const tasks = await builder.tasks();
  claim(
    `Under its grant at Globex, plan-bot delegates, and build-bot finds ${tasks.length} tasks at its own node.`,
    tasks.length === TARGETS.length,
  );
  const first = await builder.accept(tasks[0] as Delegation);
  claim(
    "build-bot accepts one, and Acme's guarded service takes its call.",
    (await call(builder, first)) === 204,
  );

  const replacement = await hire(globex, 'build-bot-2');
  const reply = await globex.admin.revoke('build-bot', { reason: 'It misbehaved.' }, { confirm: true });
  claim(
    `Globex revokes build-bot. The reply says pending_tasks_reassigned: ${reply.pending_tasks_reassigned}.`,
    reply.pending_tasks_reassigned === TARGETS.length,
  );
  claim("Acme's service refuses its very next call.", (await call(builder, first)) === 403);

  for (const task of await replacement.tasks()) {
    if ((await call(replacement, await replacement.accept(task))) === 204) await replacement.complete(task);
  }
  let done = 0;
  for await (const _ of planner.registry.delegations.list({ issuer_id: planner.id, status: 'completed' }))
    done += 1;
  claim(
    `Its replacement, build-bot-2, does the work: Acme sees ${done} tasks completed.`,
    done === TARGETS.length,
  );
}
