/** The costliest requests about delegations and gateways. */
import { signJwt } from '../../dist/client/signing.js';
import type { OperationId } from '../../dist/core/api/operations.js';
import type { Delegation } from '../../dist/core/api/replies.js';
import { LIMITS } from '../../dist/core/limits.js';
import type { Case, Scene, Signer } from './scene.js';
import { emptyObjects, REASON, times } from './shapes.js';

const scope = { actions: ['s1'] };
/** With the other claims, it nearly fills a token. */
const task = { state: emptyObjects(3900) };
/** Few enough to stay within one issuer's share of a subject's open delegations. */
const TASKS_PER_ISSUER = 20;

export function issue(
  scene: Scene,
  from: Signer,
  subject_id: string,
  parent?: Delegation,
  at = scene.home,
): Promise<Delegation> {
  return at.admin.delegations.issue({ subject_id, scope, task, parent_token_id: parent?.token_id }, from);
}

type Chain = { last: Delegation; holder: Signer };
const chains = new WeakMap<Scene, Chain>();

/** As many hops as are allowed, between agents with every list full. Issuing the last is measured. */
export async function longestChain(scene: Scene): Promise<Chain> {
  const known = chains.get(scene);
  if (known) return known;
  let holder = scene.large;
  let last: Delegation | undefined;
  for (let hop = 0; hop < LIMITS.delegationHops; hop++) {
    const subject = await scene.hire();
    last = await scene.measure(
      '',
      () => issue(scene, holder, subject.agentId, last),
      ({ token }) => token,
    );
    holder = subject;
  }
  const chain = { last: last as Delegation, holder };
  chains.set(scene, chain);
  return chain;
}

const acting =
  (verb: 'accept' | 'reject' | 'complete', status: string): Case =>
  async (scene) => {
    const { delegations } = scene.home.admin;
    const { holder } = await longestChain(scene);
    const { token_id } = await issue(scene, scene.large, holder.agentId);
    if (verb === 'complete') await delegations.accept(token_id, holder);
    await scene.measure(
      '',
      () => delegations[verb](token_id, holder, REASON),
      (reply) => reply.status === status,
    );
  };

export const DELEGATION_CASES = {
  issueDelegation: longestChain,
  acceptDelegation: acting('accept', 'accepted'),
  rejectDelegation: acting('reject', 'rejected'),
  completeDelegation: acting('complete', 'completed'),
  async verifyDelegation(scene) {
    const body = { token: (await longestChain(scene)).last.token, action: 's1' };
    await scene.measureCall('verifyDelegation', { body }, ({ valid }) => valid);
  },
  async revokeDelegation(scene) {
    const { token_id } = await issue(scene, scene.large, (await longestChain(scene)).holder.agentId);
    const input = { body: { token_id, reason: REASON }, query: { confirm: true } };
    await scene.measureCall('revokeDelegation', input, ({ status }) => status === 'revoked');
  },
  async getDelegation(scene) {
    await scene.measureCall(
      'getDelegation',
      { id: (await longestChain(scene)).last.token_id },
      ({ token }) => token,
    );
  },
  async revoke(scene) {
    const { agentId } = await scene.hire();
    for (let left = scene.size.tasks; left > 0; left -= TASKS_PER_ISSUER) {
      const issuer = await scene.hire({ capabilities: scope.actions });
      for (let count = Math.min(left, TASKS_PER_ISSUER); count > 0; count--)
        await issue(scene, issuer, agentId);
    }
    const input = { id: agentId, body: { reason: REASON, reassign_pending: true }, query: { confirm: true } };
    await scene.measureCall('revoke', input, ({ status }) => status === 'revoked');
  },
  listDelegations: (scene) =>
    scene.measureCall(
      'listDelegations',
      { query: { limit: LIMITS.pageMax } },
      (page) => page.delegations.length > 0,
    ),

  async checkCall(scene) {
    const { last, holder } = await longestChain(scene);
    const jwt = await signJwt(`${holder.agentId}@${scene.home.anchor.org}`, holder.key, 'service');
    const headers = { authorization: `Bearer ${jwt}`, 'agent-delegation': last.token as string };
    const query = { audience: 'service', capability: 's1' };
    await scene.measureCall('checkCall', { headers, query }, (caller) => caller.delegation);
  },
  async getCallerFacts(scene) {
    const { last, holder } = await longestChain(scene);
    const body = { agent_id: holder.agentId, token: last.token };
    await scene.measureCall('getCallerFacts', { body }, (facts) =>
      JSON.stringify(facts).includes(holder.key.publicKey),
    );
  },
  async getManyCallerFacts(scene) {
    const { last, holder } = await longestChain(scene);
    const callers = times(LIMITS.factsBatch, () => ({ agent_id: holder.agentId, token_id: last.token_id }));
    await scene.measureCall('getManyCallerFacts', { body: { callers } }, (facts) =>
      JSON.stringify(facts).includes(holder.key.publicKey),
    );
  },
  async followAsGateway(scene) {
    const others = times(LIMITS.peers, (index) => [`org${index}.example`, 0]);
    const cursors = Object.fromEntries([[scene.home.anchor.org, 1], ...others]);
    const body = { follower: 'a-gateway-of-the-bench', cursors, wait_ms: 0 };
    await scene.measureCall('followAsGateway', { body }, (feed) =>
      JSON.stringify(feed).includes(scene.home.anchor.org),
    );
    // Or later confirmations would wait out its lease.
    await scene.call('followAsGateway', { body: { ...body, release: true } });
  },
} satisfies Partial<Record<OperationId, Case>>;
