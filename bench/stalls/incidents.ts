/** What the console asks during an incident. */

import type { OperationId } from '../../dist/core/api/operations.js';
import { LIMITS } from '../../dist/core/limits.js';
import { issue } from './delegations.js';
import type { Case } from './scene.js';
import { REASON } from './shapes.js';

/** Few enough to stay within one issuer's share of a subject's open delegations. */
const TASKS = 20;

async function hireMany(scene: Parameters<Case>[0]): Promise<string[]> {
  const ids: string[] = [];
  while (ids.length < LIMITS.changedAtOnce) ids.push((await scene.hire()).agentId);
  return ids;
}

export const INCIDENT_CASES = {
  async countTasks(scene) {
    const [{ agentId }, issuer] = [await scene.hire(), await scene.hire({ capabilities: ['s1'] })];
    for (let count = 0; count < TASKS; count++) await issue(scene, issuer, agentId);
    await scene.home.admin.revoke(agentId, { reassign_pending: true }, { confirm: true });
    await scene.measureCall('countTasks', { id: agentId }, (counts) => Object.values(counts).some(Boolean));
  },
  async getReceipt(scene) {
    const { agentId } = await scene.hire();
    await scene.home.admin.revoke(agentId, { reason: REASON });
    const query = { agent_id: agentId };
    await scene.measureCall('getReceipt', { query }, ({ entry }) => entry.agent_id === agentId);
  },
  async changeAgents(scene) {
    const body = { action: 'suspend' as const, agent_ids: await hireMany(scene), reason: REASON };
    await scene.measureCall('changeAgents', { body }, ({ outcomes }) =>
      outcomes.every(({ outcome }) => outcome !== 'failed'),
    );
  },
  async getJointReceipt(scene) {
    const body = { action: 'suspend' as const, agent_ids: await hireMany(scene) };
    await scene.call('changeAgents', { body });
    await scene.measureCall(
      'getJointReceipt',
      { body },
      ({ earlier }) => earlier?.length === body.agent_ids.length - 1,
    );
  },
  async listSuspensions(scene) {
    const { agentId } = await scene.hire({}, 'suspect', scene.partner);
    await scene.home.admin.suspend(`${agentId}@${scene.partner.anchor.org}`, { reason: REASON });
    await scene.measureCall(
      'listSuspensions',
      { query: { limit: 1000 } },
      ({ suspensions }) => suspensions[0],
    );
  },
} satisfies Partial<Record<OperationId, Case>>;
