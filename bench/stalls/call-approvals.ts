/** Requests for approval, with arguments that have as many members as fit. */
import type { OperationId } from '../../dist/core/api/operations.js';
import type { HeldCall } from '../../dist/core/call-approvals/schemas.js';
import { LIMITS } from '../../dist/core/limits.js';
import type { Case, Scene } from './scene.js';
import { times } from './shapes.js';

const members = times(Math.floor(LIMITS.approvalArgumentsBytes / 10) - 1, (index) => `"${10_000 + index}":0`);
const largest = `{${members.join()}}`;

async function heldCall(scene: Scene, agent: string): Promise<HeldCall> {
  const body = {
    name: 'held',
    to: 'app:*',
    acting_for: '*',
    capabilities: ['files:*'],
    approvers: ['admin'],
  };
  const { grant_id } = await scene.call('addGrant', { body });
  return {
    service: 'files',
    agent,
    tool: 'delete',
    arguments: largest,
    other_params: largest,
    grant_ids: [grant_id],
  };
}

async function opened(scene: Scene, agent: string): Promise<string> {
  return (await scene.call('holdCall', { body: await heldCall(scene, agent) })).approval_id;
}

export const CALL_APPROVAL_CASES = {
  holdCall: async (scene) =>
    scene.measureCall(
      'holdCall',
      { body: await heldCall(scene, 'held-first') },
      ({ status }) => status === 'pending',
    ),
  async listCallApprovals(scene) {
    for (let index = 0; index < LIMITS.listedWaitingCalls; index++) await opened(scene, `held-${index}`);
    await scene.measureCall('listCallApprovals', {}, ({ next_cursor }) => next_cursor);
  },
  getCallApproval: async (scene) =>
    scene.measureCall(
      'getCallApproval',
      { id: await opened(scene, 'held-0') },
      (approval) => approval.arguments,
    ),
  approveCall: async (scene) =>
    scene.measureCall(
      'approveCall',
      { id: await opened(scene, 'held-0') },
      ({ status }) => status === 'approved',
    ),
  awaitCallApproval: async (scene) =>
    scene.measureCall(
      'awaitCallApproval',
      { id: await opened(scene, 'held-0'), body: { hold: 'only', wait_ms: 0 } },
      ({ granted }) => granted,
    ),
  denyCall: async (scene) =>
    scene.measureCall(
      'denyCall',
      { id: await opened(scene, 'held-1'), body: {} },
      ({ status }) => status === 'denied',
    ),
  withdrawHeldCall: async (scene) =>
    scene.measureCall(
      'withdrawHeldCall',
      { id: await opened(scene, 'held-2') },
      ({ status }) => status === 'withdrawn',
    ),
} satisfies Partial<Record<OperationId, Case>>;
