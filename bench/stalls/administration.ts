/** The costliest requests about owners, tokens, the log, peers and the node itself. */
import { readFileSync } from 'node:fs';
import { PrivateKey } from '../../dist/client/index.js';
import type { OperationId } from '../../dist/core/api/operations.js';
import { parsePrivateKey } from '../../dist/core/crypto/private-key.js';
import { fingerprintOf } from '../../dist/core/crypto/public-key.js';
import { rollOver, verifyIdentity } from '../../dist/core/federation/identity.js';
import { LIMITS } from '../../dist/core/limits.js';
import { DataFolder } from '../../dist/node/data-folder.js';
import type { Case, Scene } from './scene.js';
import { DENSE, patterns, REASON, scattered, times } from './shapes.js';

const query = { limit: LIMITS.pageMax };

export async function logSize(scene: Scene): Promise<number> {
  return Number((await scene.call('getCheckpoint')).split('\n')[1]);
}

const newOwner = (id: string): object => ({
  id,
  public_key: PrivateKey.generate().publicKey,
  capabilities: patterns(),
});

/** No event of the benchmark matches, so nothing is sent. */
const newWebhook = ({ partner }: Scene): object => ({
  url: `${partner.anchor.url}/hook`,
  events: ['peer.quarantine'],
});

/** The partner serves no node under that path, so the pairing stays pending. */
const newPeer = ({ partner }: Scene, org: string): object => ({
  org,
  url: `${partner.anchor.url}/nobody`,
  fingerprint: fingerprintOf(PrivateKey.generate().publicKey),
  share: patterns(),
  accept: patterns(),
  publish: true,
});

export const ADMINISTRATION_CASES = {
  addOwner: (scene) =>
    scene.measureCall('addOwner', { body: newOwner('ceiling') }, ({ id }) => id === 'ceiling'),
  async listOwners(scene) {
    for (let index = 0; index < scene.size.capable; index++)
      await scene.call('addOwner', { body: newOwner(`o${index}`) });
    await scene.measureCall('listOwners', { query }, ({ owners }) => owners.length > 0);
  },
  getOwner: (scene) => scene.measureCall('getOwner', { id: 'ceiling' }, ({ id }) => id === 'ceiling'),
  updateOwner: (scene) =>
    scene.measureCall(
      'updateOwner',
      { id: 'ceiling', body: { capabilities: scattered('o'), reason: REASON } },
      ({ capabilities }) => capabilities[0] === scattered('o')[0],
    ),

  createToken: (scene) =>
    scene.measureCall('createToken', { body: { name: 'spare', role: 'admin' } }, ({ token }) => token),
  listTokens: (scene) => scene.measureCall('listTokens', { query }, ({ tokens }) => tokens.length > 0),
  revokeToken: (scene) => scene.measureCall('revokeToken', { id: 'spare' }, ({ revoked_at }) => revoked_at),

  async listEntries(scene) {
    const { small, wordy } = scene.size;
    const starts = { 'small agents': 0, 'long text': small, 'dense metadata': small + wordy };
    for (const [variant, after] of Object.entries(starts))
      await scene.measureCall(
        'listEntries',
        { query: { ...query, after } },
        ({ entries }) => entries.length > 0,
        variant,
      );
    const newest = { query: { ...query, order: 'newest' } };
    await scene.measureCall('listEntries', newest, ({ entries }) => entries.length > 0, 'newest first');
  },
  async listAgentEntries(scene) {
    const { agentId } = await scene.hire(DENSE);
    for (let index = 0; index < scene.size.capable; index++)
      await scene.home.admin.update(agentId, { tags: [`t${index}`] });
    await scene.measureCall('listAgentEntries', { id: agentId, query }, ({ entries }) => entries.length > 1);
  },
  getCheckpoint: (scene) =>
    scene.measureCall('getCheckpoint', { query: { cosigned: true } }, (text) =>
      text.includes(scene.home.anchor.org),
    ),
  async proveInclusion(scene) {
    await scene.measureCall(
      'proveInclusion',
      { query: { seq: 0, size: await logSize(scene) } },
      ({ proof }) => proof[0],
    );
  },
  async proveConsistency(scene) {
    await scene.measureCall(
      'proveConsistency',
      { query: { from: 3, to: await logSize(scene) } },
      ({ proof }) => proof[0],
    );
  },
  async followEvents(scene) {
    const last = (await logSize(scene)) - 1;
    const readAll = async (): Promise<boolean> => {
      for await (const { seq } of await scene.home.admin.events({ after: -1 })) if (seq >= last) return true;
      return false;
    };
    await scene.measure('the whole log', readAll, (reachedEnd) => reachedEnd);
  },

  addWebhook: (scene) => scene.measureCall('addWebhook', { body: newWebhook(scene) }, ({ url }) => url),
  listWebhooks: (scene) =>
    scene.measureCall('listWebhooks', { query }, ({ webhooks }) => webhooks.length === 1),
  async removeWebhook(scene) {
    const id = (await scene.call('listWebhooks')).webhooks[0]?.id;
    await scene.measureCall('removeWebhook', { id }, (webhook) => webhook.id === id);
  },

  async takeApplyTurn(scene) {
    const members = times(LIMITS.listItems, (at) => ({
      kind: 'grant',
      key: `g${at}`,
      set: 'bench',
      made: true,
      stopped: null,
    }));
    await scene.measureCall(
      'takeApplyTurn',
      { body: { run: 'bench', step: 'begin', members } },
      ({ by }) => by,
    );
  },
  listSetMembers: (scene) =>
    scene.measureCall('listSetMembers', { query }, ({ members }) => members.length >= LIMITS.listItems),
  checkSetup(scene) {
    const { org, url, fingerprint } = scene.partner.anchor;
    return scene.measureCall(
      'checkSetup',
      { body: { peer: { org, url, fingerprint } } },
      ({ status }) => status === 'ok',
    );
  },

  async previewShare(scene) {
    const shares = { 'full lists': patterns(), 'small agents': ['logs:*'], 'long text': ['work:*'] };
    for (const [variant, share] of Object.entries(shares))
      await scene.measureCall(
        'previewShare',
        { query, body: { share } },
        ({ agents }) => agents.length > 0,
        variant,
      );
    const body = { share: scattered('none') };
    await scene.measureCall('previewShare', { query, body }, ({ agents }) => agents.length === 0, 'no match');
  },
  addPeer: (scene) =>
    scene.measureCall('addPeer', { body: newPeer(scene, 'spare.example') }, ({ org }) => org),
  updatePeer: (scene) =>
    scene.measureCall(
      'updatePeer',
      { id: 'spare.example', body: { share: scattered('u') } },
      ({ org }) => org,
    ),
  getPeer: (scene) => scene.measureCall('getPeer', { id: 'spare.example' }, ({ org }) => org),
  // Only a fork leads to a quarantine, so this measures the refusal.
  readmitPeer: (scene) =>
    scene.measureCall(
      'readmitPeer',
      { id: 'spare.example', body: { reason: REASON }, status: 409 },
      (reply) => 'code' in reply,
      'refused',
    ),
  pausePeer: (scene) =>
    scene.measureCall('pausePeer', { id: 'spare.example', body: {} }, (peer) => peer.paused_at),
  resumePeer: (scene) =>
    scene.measureCall('resumePeer', { id: 'spare.example', body: {} }, (peer) => !peer.paused_at),
  removePeer: (scene) => scene.measureCall('removePeer', { id: 'spare.example' }, ({ org }) => org),
  async listPeers(scene) {
    for (const org of times(scene.size.peers, (index) => `peer${index}.example`))
      await scene.call('addPeer', { body: newPeer(scene, org) });
    await scene.measureCall('listPeers', { query }, ({ peers }) => peers.length > 1);
  },
  getRestore: (scene) => scene.measureCall('getRestore', {}, (reply) => 'restore' in reply),
  async updateRestore(scene) {
    // The scene's node was never restored, so this is the refusal. A success writes one small note.
    await scene.measure(
      'refused',
      () => scene.send<{ code: string }>('/v1/restore', { method: 'PATCH', body: {}, status: 404 }),
      ({ code }) => code === 'not_found',
    );
  },
  getWitnessing: (scene) => scene.measureCall('getWitnessing', {}, ({ origin }) => origin),
  getTrustList: (scene) => scene.measureCall('getTrustList', {}, ({ trust_list }) => trust_list),
  listSuggestions: (scene) =>
    scene.measureCall('listSuggestions', {}, ({ failures }) => failures.length === 0),
  diagnose: (scene) =>
    scene.measureCall('diagnose', { body: { org: scene.partner.anchor.org } }, ({ ok }) => ok),

  confirm: (scene) =>
    scene.measureCall('confirm', {}, (reply) => JSON.stringify(reply).includes(scene.partner.anchor.org)),
  whoami: (scene) => scene.measureCall('whoami', {}, ({ role }) => role === 'admin'),
  getSummary: (scene) =>
    scene.measureCall('getSummary', {}, ({ agents }) => agents.active >= scene.size.small),
  async updateIdentity(scene) {
    const { keys } = new DataFolder(scene.home.data);
    const current = verifyIdentity(await scene.call('getAnchor'));
    // As many retired keys as fit. Each is a curve point that the node has not checked before.
    const retired = times(LIMITS.nodeKeys - 2, () => ({
      kid: '',
      key: PrivateKey.generate().publicKey,
      status: 'superseded' as const,
    }));
    const root = parsePrivateKey(readFileSync(keys.rootPath));
    const body = rollOver({ ...current, keys: [...current.keys, ...retired] }, root, {});
    await scene.measureCall('updateIdentity', { body }, ({ seq }) => seq === current.seq + 1);
  },
  getAnchor: (scene) => scene.measureCall('getAnchor', {}, ({ org }) => org === scene.home.anchor.org),
  getJwks: (scene) => scene.measureCall('getJwks', {}, ({ keys }) => keys.length === 1),
  health: (scene) => scene.measureCall('health', {}, ({ status }) => status === 'ok'),
  ready: (scene) => scene.measureCall('ready', {}, ({ status }) => status === 'ok'),
} satisfies Partial<Record<OperationId, Case>>;
