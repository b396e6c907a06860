/** What the console asks during an incident. */
import type { OperationId } from '../../dist/core/api/operations.js';
import { issue } from './delegations.js';
import type { Case } from './scene.js';
import { REASON } from './shapes.js';

/** Few enough to stay within one issuer's share of a subject's open delegations. */
const TASKS = 20;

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
