/** What the console asks during an incident. */

import type { OperationId } from '../../dist/core/api/operations.js';
import { LIMITS } from '../../dist/core/limits.js';
import { issue } from './delegations.js';
import type { Case, Scene } from './scene.js';
import { CAPABLE, REASON } from './shapes.js';

/** Few enough to stay within one issuer's share of a subject's open delegations. */
const TASKS = 20;

/** As many agents with full lists as one receipt holds. */
const FULL_IN_RECEIPT = 16;

async function hireMany(scene: Scene, count: number, shape: object = CAPABLE): Promise<string[]> {
  const ids: string[] = [];
  while (ids.length < count) ids.push((await scene.hire(shape)).agentId);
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
    const agent_ids = await hireMany(scene, LIMITS.changedAtOnce);
    const body = { action: 'suspend' as const, agent_ids, reason: REASON };
    await scene.measureCall('changeAgents', { body }, ({ outcomes }) =>
      outcomes.every(({ outcome }) => outcome !== 'failed'),
    );
  },
  async getJointReceipt(scene) {
    const crowds = {
      'full lists': await hireMany(scene, FULL_IN_RECEIPT),
      'small agents': await hireMany(scene, LIMITS.changedAtOnce, {}),
    };
    for (const [variant, agent_ids] of Object.entries(crowds)) {
      const body = { action: 'suspend' as const, agent_ids };
      await scene.call('changeAgents', { body });
      await scene.measureCall(
        'getJointReceipt',
        { body },
        ({ earlier }) => earlier?.length === agent_ids.length - 1,
        variant,
      );
    }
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
