/** The costliest requests about people, apps and consents. */
import { createHash } from 'node:crypto';
import type { OperationId } from '../../dist/core/api/operations.js';
import { LIMITS } from '../../dist/core/limits.js';
import { makeIssuer } from '../rig/issuer.js';
import type { Case, Scene } from './scene.js';
import { patterns, times } from './shapes.js';

const issuer = await makeIssuer();
const NAME = 'analyst@acme.example';
const SERVICE = 'https://people.acme.example';

const groups = times(LIMITS.personGroups, (index) => `g${index}`);
const redirect_uris = times(LIMITS.appRedirects, (index) =>
  `https://editor.example/${index}`.padEnd(LIMITS.textLength, 'a'),
);
const consent = (scene: Scene): object => ({ to: scene.large.agentId, capabilities: patterns() });

async function asPerson(name = NAME): Promise<{ headers: Record<string, string> }> {
  const jwt = await issuer.sign({ sub: name, email: name, groups, iat: Math.floor(Date.now() / 1000) });
  return { headers: { authorization: `Bearer ${jwt}` } };
}

async function firstConsent(scene: Scene): Promise<string> {
  return (await scene.call('listConsents', { query: { limit: 1 } })).consents[0]?.consent_id ?? '';
}

const query = new URLSearchParams({
  response_type: 'code',
  client_id: 'editor',
  redirect_uri: redirect_uris.at(-1) as string,
  resource: SERVICE,
  code_challenge: createHash('sha256').update('v').digest('base64url'),
  code_challenge_method: 'S256',
}).toString();

/** The ID of the largest consent that the partner can be asked about. It is told of as many groups as may be named. */
export async function consentAtPartner(scene: Scene): Promise<string> {
  const { org } = scene.partner.anchor;
  await scene.home.admin.peers.update(org, { share_groups: groups.slice(-LIMITS.listItems) });
  const body = { ...consent(scene), at: org };
  return (await scene.call('addConsent', { ...(await asPerson(`envoy-${NAME}`)), body })).consent_id;
}

export const PEOPLE_CASES = {
  async addConsent(scene) {
    await scene.call('addIssuer', { body: { ...issuer.settings, id: 'people', rules: [], people: {} } });
    const input = { ...(await asPerson()), body: consent(scene) };
    for (let index = 2; index < LIMITS.consentsPerPerson; index++) await scene.call('addConsent', input);
    await scene.measureCall('addConsent', input, ({ token }) => token);
  },
  listConsents: (scene) =>
    scene.measureCall(
      'listConsents',
      { query: { limit: LIMITS.pageMax } },
      ({ consents }) => consents.length > 0,
    ),
  getConsent: async (scene) =>
    scene.measureCall('getConsent', { id: await firstConsent(scene) }, ({ status }) => status === 'active'),
  async listPeople(scene) {
    for (let index = 0; index < scene.size.capable; index++)
      await scene.call('whoami', await asPerson(`${index}-${NAME}`));
    await scene.measureCall(
      'listPeople',
      { query: { limit: LIMITS.pageMax } },
      ({ people }) => people.length > 1,
    );
  },
  getPerson: (scene) => scene.measureCall('getPerson', { id: NAME }, ({ name }) => name === NAME),
  addApp: (scene) =>
    scene.measureCall('addApp', { body: { id: 'editor', redirect_uris } }, ({ id }) => id === 'editor'),
  async listApps(scene) {
    for (let index = 0; index < scene.size.capable; index++)
      await scene.call('addApp', { body: { id: `app-${index}`, redirect_uris } });
    await scene.measureCall('listApps', {}, ({ apps }) => apps.length > 1);
  },
  getApp: (scene) => scene.measureCall('getApp', { id: 'editor' }, ({ id }) => id === 'editor'),
  updateApp: (scene) =>
    scene.measureCall('updateApp', { id: 'editor', body: { redirect_uris } }, ({ id }) => id === 'editor'),
  async previewAuthorization(scene) {
    const service = {
      name: 'people',
      url: SERVICE,
      protocol: 'mcp',
      capabilities: ['people:*'],
      guard: 'g'.repeat(16),
    };
    await scene.call('announceService', { body: service });
    await scene.measureCall(
      'previewAuthorization',
      { ...(await asPerson()), body: { query } },
      ({ app }) => app.id === 'editor',
    );
  },
  decideAuthorization: async (scene) =>
    scene.measureCall(
      'decideAuthorization',
      { ...(await asPerson()), body: { query, allow: true } },
      ({ redirect_to }) => redirect_to.includes('code='),
    ),
  revokeConsent: async (scene) =>
    scene.measureCall(
      'revokeConsent',
      { id: await firstConsent(scene) },
      ({ status }) => status === 'revoked',
    ),
  removeApp: (scene) => scene.measureCall('removeApp', { id: 'editor' }, ({ removed_at }) => removed_at),
  suspendPerson: (scene) =>
    scene.measureCall('suspendPerson', { id: NAME, body: {} }, ({ consents }) => consents === 0),
  unsuspendPerson: (scene) =>
    scene.measureCall('unsuspendPerson', { id: NAME, body: {} }, ({ status }) => status === 'active'),
  erasePerson: (scene) =>
    scene.measureCall('erasePerson', { id: NAME, body: {} }, ({ status }) => status === 'erased'),
} satisfies Partial<Record<OperationId, Case>>;
