/** The costliest grants and conditions. */
import { signJwt } from '../../dist/client/index.js';
import type { OperationId } from '../../dist/core/api/operations.js';
import { LIMITS } from '../../dist/core/limits.js';
import type { Case, Scene, Signer } from './scene.js';
import { patterns, REASON, times } from './shapes.js';

const TURNS = `[${times(20, (index) => index)}]`;

/** Each takes most of one call's steps in its own way, and is met. The tag makes it new to the node. */
const CONDITIONS: Record<string, (tag: string) => string> = {
  'errors in loops': (tag) => `${TURNS}.exists(a, ${TURNS}.exists(b, 1 / 0 == 1)) || '${tag}' != ''`,
  'time zones': (tag) => `${TURNS}.all(a, now.getHours('Asia/Tokyo') >= 0) && '${tag}' != ''`,
  'Unicode classes': (tag) => String.raw`!action.matches(r'(?i)^${tag}\pL{100}\pN$')`,
  'ranges in any case': (tag) => String.raw`!action.matches(r'(?i)${tag}[B-\x{1E943}][C-\x{1E943}]')`,
};

const fullGrant = ({ agentId }: Signer, stem: string, when: string) => ({
  to: agentId,
  capabilities: [...patterns(stem).slice(1), 'files:read'],
  when: when.padEnd(LIMITS.conditionLength),
  reason: REASON,
});

/** An agent with as many full grants as it may have, made once for each scene. */
const holders = new WeakMap<Scene, Promise<{ holder: Signer; ids: string[] }>>();

function granted(scene: Scene): Promise<{ holder: Signer; ids: string[] }> {
  const make = async () => {
    const holder = await scene.hire({});
    const ids: string[] = [];
    for (;;) {
      const grant = fullGrant(holder, `g${ids.length}-`, `method == 'M${ids.length}'`);
      const added = await scene.home.admin.grants.add(grant).catch((error) => {
        if (error.code !== 'limit_reached') throw error;
      });
      if (!added) return { holder, ids };
      ids.push(added.grant_id);
    }
  };
  const made = holders.get(scene) ?? make();
  holders.set(scene, made);
  return made;
}

/** More than one answer to a partner holds. */
export async function fillGrants({ admin }: Scene['home'], to: string): Promise<void> {
  for (let count = 0; count < 8; count++)
    await admin.grants.add({ to, capabilities: patterns(`p${count}-`) });
}

async function measureCheck(
  scene: Scene,
  { agentId, key }: Signer,
  variant: string,
  method = 'GET',
): Promise<void> {
  const headers = { authorization: `Bearer ${await signJwt(agentId, key, 'service')}` };
  const query = { audience: 'service', capability: 'files:read', method };
  await scene.measureCall('checkCall', { headers, query }, (caller) => caller.agent_id === agentId, variant);
}

export const GRANT_CASES = {
  async addGrant(scene) {
    for (const [variant, conditionOf] of Object.entries(CONDITIONS)) {
      const holder = await scene.hire({});
      const body = fullGrant(holder, 'c', conditionOf('new'));
      await scene.measureCall('addGrant', { body }, ({ status }) => status === 'active', variant);
      await measureCheck(scene, holder, `then a check with ${variant}`);
    }
  },
  async listGrants(scene) {
    await granted(scene);
    await scene.measureCall('listGrants', { query: { limit: 1000 } }, ({ grants }) => grants.length > 0);
  },
  async getGrant(scene) {
    const [id] = (await granted(scene)).ids;
    await scene.measureCall('getGrant', { id }, ({ grant_id }) => grant_id === id);
  },
  async getRights(scene) {
    const { holder } = await granted(scene);
    const input = { id: holder.agentId, query: { capability: 'files:read' } };
    await scene.measureCall('getRights', input, ({ verdict }) => verdict?.answer === 'conditional');
    await measureCheck(scene, holder, 'then a check', 'M0');
  },
  async review(scene) {
    await granted(scene);
    await scene.measureCall('review', { query: { limit: 1000 } }, ({ rights }) => rights.length > 0);
  },
  async getGrantAdvice(scene) {
    const [id] = (await granted(scene)).ids;
    await scene.measureCall('getGrantAdvice', { id }, ({ others }) => others.length > 0);
  },
  async getPartnerRights(scene) {
    const { home, partner } = scene;
    await fillGrants(partner, `*@${home.anchor.org}`);
    const { agentId } = await scene.hire({ capabilities: ['logs:read'], visibility: 'partners' });
    const input = { id: agentId, query: { org: partner.anchor.org } };
    await scene.measureCall('getPartnerRights', input, ({ grants }) => grants.length > 0);
  },
  async removeGrant(scene) {
    const [id] = (await granted(scene)).ids;
    await scene.measureCall(
      'removeGrant',
      { id, query: { confirm: true } },
      ({ status }) => status === 'removed',
    );
  },
} satisfies Partial<Record<OperationId, Case>>;
