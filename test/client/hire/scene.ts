/** Acme's planner, and the auditors that it may hire at Globex. */
import { expect } from 'vitest';
import { Agent, type HireOptions, type HireProgress } from '../../../src/client/index.js';
import { startGuard } from '../../guard/harness.js';
import type { ManualClock } from '../../support/clock.js';
import { collect, startPair, type TestNode } from '../../support/nodes.js';
import { SKILL, startWorker, type WorkerOptions } from './worker.js';

export const MESSAGE = 'Check the invoices of March';

export async function agentAt(node: TestNode, id: string, fields = {}) {
  return Agent.open({ id, key: await node.register(id, fields), url: node.url, clock: node.clock });
}

/** An unmodified agent, registered with the card of the guard in front of it. */
export async function startAuditor(node: TestNode, id: string, options: WorkerOptions = {}, guarding = {}) {
  const worker = await startWorker(options);
  const agent = await agentAt(node, id, { capabilities: options.skills ?? [SKILL] });
  const guard = await startGuard(node, worker.url, { protocol: 'a2a', forAgent: id, ...guarding });
  const agent_card = await (await fetch(`${guard.url}/.well-known/agent-card.json`)).json();
  await node.admin.update(id, { metadata: { agent_card } }, {});
  await node.admin.confirm();
  return { ...worker, id: agent.id, agent, guard };
}

/** A new guard at the address of the auditor's, which has stopped. */
export function restartGuard(node: TestNode, { url, guard }) {
  return startGuard(node, url, {
    protocol: 'a2a',
    forAgent: 'auditor',
    port: Number(new URL(guard.url).port),
  });
}

/** Lets time pass until `work` has ended. Small steps keep the nodes' requests to each other from timing out. */
export async function ticking<T>(clock: ManualClock, work: Promise<T>, stepMs = 10): Promise<T> {
  const timer = setInterval(() => clock.advance(stepMs), 10);
  return work.finally(() => clearInterval(timer));
}

export async function startScene(options: WorkerOptions = {}, guarding = {}, nodes = {}) {
  const world = await startPair(nodes);
  const { acme, globex } = world;
  const planner = await agentAt(acme, 'planner', { capabilities: ['ledger:read'] });
  const auditor = await startAuditor(globex, 'auditor', options, guarding);
  const grant = await globex.admin.grants.add({ to: planner.id, capabilities: [SKILL] });
  const events: HireProgress[] = [];

  /** Resolves, once the agent is known to be working, to the outcome that is still to come. */
  const begin = async (more: HireOptions = {}) => {
    const hiring = hire(more);
    hiring.catch(() => {});
    await expect.poll(() => events).toContainEqual(expect.objectContaining({ type: 'status' }));
    return { hiring, job: await auditor.job() };
  };
  const hire = (more: HireOptions = {}) =>
    planner.hire(auditor.id, MESSAGE, { onProgress: (event) => void events.push(event), ...more });
  const statuses = async (node = acme) =>
    (await collect(node.admin.delegations.list())).map(({ status }) => status).sort();
  return { ...world, planner, auditor, grant, events, hire, begin, statuses };
}
