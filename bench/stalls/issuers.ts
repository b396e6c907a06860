/** The costliest requests about issuers. */
import type { OperationId } from '../../dist/core/api/operations.js';
import { LIMITS } from '../../dist/core/limits.js';
import { makeIssuer } from '../rig/issuer.js';
import type { Case, Scene } from './scene.js';
import { times } from './shapes.js';

const issuer = await makeIssuer();

/** Each rule gets as far as its last claim, and looks through a long list for each. */
const names = times(LIMITS.ruleClaims, (index) => `c${index}`);
const rules = times(LIMITS.issuerRules, () => ({
  claims: Object.fromEntries(names.map((name, index) => [name, index < names.length - 1 ? 'z' : 'none'])),
  role: 'reader',
}));
const claims = Object.fromEntries(names.map((name) => [name, [...times(150, () => 'a'), 'z']]));
const settings = (id: string): object => ({ ...issuer.settings, id, audience: id, rules });
const id = issuer.settings.audience;

const refresh_token = 'r'.repeat(LIMITS.issuerJwtLength);

/** This reads the largest body. What a real exchange adds is a wait for the issuer, which holds up nobody. */
function measureRefusal(scene: Scene, operation: OperationId, body: object): Promise<unknown> {
  const ask = (): Promise<unknown> =>
    scene.call(operation, { id, body }).catch((error: Error) => error.message);
  return scene.measure('', ask, (message) => String(message).includes('holds no client secret'));
}

export const ISSUER_CASES = {
  addIssuer: (scene) => scene.measureCall('addIssuer', { body: settings(id) }, (added) => added.id === id),
  async listIssuers(scene) {
    for (let index = 1; index < LIMITS.issuers; index++)
      await scene.call('addIssuer', { body: settings(`i${index}`) });
    await scene.measureCall('listIssuers', {}, ({ issuers }) => issuers.length === LIMITS.issuers);
  },
  testIssuer: async (scene) =>
    scene.measureCall('testIssuer', { body: { jwt: await issuer.sign(claims) } }, ({ problem }) =>
      problem?.startsWith('No rule'),
    ),
  getIssuer: (scene) => scene.measureCall('getIssuer', { id }, (found) => found.id === id),
  updateIssuer: (scene) =>
    scene.measureCall('updateIssuer', { id, body: { rules } }, ({ revision }) => revision === 2),
  listSignIns: (scene) => scene.measureCall('listSignIns', {}, ({ issuers }) => issuers.length === 0),
  exchangeSignIn: (scene) =>
    measureRefusal(scene, 'exchangeSignIn', { grant_type: 'refresh_token', refresh_token }),
  revokeSignIn: (scene) => measureRefusal(scene, 'revokeSignIn', { refresh_token }),
  removeIssuer: (scene) => scene.measureCall('removeIssuer', { id }, ({ removed_at }) => removed_at),
} satisfies Partial<Record<OperationId, Case>>;
