/** The costliest requests about agents. */
import { createHash, generateKeyPairSync, sign } from 'node:crypto';
import { PrivateKey, RegistryClient } from '../../dist/client/index.js';
import { signMessage } from '../../dist/client/signing.js';
import type { OperationId } from '../../dist/core/api/operations.js';
import type { SearchResult } from '../../dist/core/api/replies.js';
import { pythonSpellings } from '../../dist/core/encoding/python-json.js';
import { LIMITS } from '../../dist/core/limits.js';
import { ORG } from '../rig/population.js';
import type { Case, Scene, Signer } from './scene.js';
import {
  CAPABLE,
  DENSE,
  labels,
  overlong,
  PAYLOADS,
  patterns,
  REASON,
  scattered,
  times,
  WORDS,
} from './shapes.js';

const limit = LIMITS.pageMax;
const reason = REASON;

/** Each filter matches many agents, and no agent matches them all. */
export const NO_MATCH = {
  capability: ['deploy:service0', 'deploy:service1'],
  tag: ['region0'],
  status: 'active',
};

const TEXTS = {
  'most words': ['logs read deploy', ...Array.from({ length: 100 }, (_, at) => `team${at}`)].join(' '),
  'long text': WORDS.join(' '),
  cards: 'capable broken dense',
};

const SEARCHES = {
  'small agents': { capability: 'logs:read' },
  'eight words': { q: WORDS.join(' ') },
  'dense metadata': { tag: 'dense' },
  '32 filters': { capability: patterns().slice(1, 17), tag: CAPABLE.tags.slice(0, 16) },
};

async function rotating(scene: Scene): Promise<Signer> {
  const { agentId, key } = await scene.hire();
  const newKey = PrivateKey.generate();
  await scene.home.admin.rotate(agentId, {}, { key, newKey });
  return { agentId, key: newKey };
}

async function askForMore({ home }: Scene, signer: Signer, stem: string): Promise<string> {
  // With the admin's token it would be granted at once.
  const asked = await new RegistryClient({ url: home.anchor.url }).setCapabilities(
    signer.agentId,
    { capabilities: scattered(stem), reason },
    signer,
  );
  return asked.approval_id as string;
}

/** A TPM key, made in software. A restricted one attests. */
function tpmKey(isRestricted: boolean): { area: Buffer; sign(data: Buffer): Buffer } {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const point = publicKey.export({ type: 'spki', format: 'der' }).subarray(-64).toString('hex');
  const head = `0023000b000${isRestricted ? 5 : 4}0032000000100018000b00030010`;
  return {
    area: Buffer.from(`${head}0020${point.slice(0, 64)}0020${point.slice(64)}`, 'hex'),
    sign: (data) => sign('sha256', data, privateKey),
  };
}

const enrol = ({ home }: Scene, area = tpmKey(true).area): Promise<{ fingerprint: string }> =>
  home.admin.hardware.enrol('n'.repeat(LIMITS.nameLength), area);

/** Measures a change to a new agent with every list full. */
const changing =
  (status: string, change: (scene: Scene, signer: Signer) => Promise<{ status: string }>): Case =>
  async (scene) => {
    const signer = await scene.hire();
    await scene.measure(
      '',
      () => change(scene, signer),
      (agent) => agent.status === status,
    );
  };

export const AGENT_CASES = {
  async register(scene) {
    const shapes = { 'full lists': { ...CAPABLE, capabilities: scattered('r') }, 'dense metadata': DENSE };
    for (const [variant, shape] of Object.entries(shapes))
      await scene.measure(
        variant,
        () => scene.hire(shape),
        (signer) => signer.agentId,
      );
    for (const [variant, item] of Object.entries({ 'a list too long': 'a', 'a list of faults': '' })) {
      const body = {
        agent_id: 'a',
        public_key: scene.large.key.publicKey,
        owner: 'a',
        capabilities: overlong(item),
      };
      const refused = (): Promise<{ code: string }> =>
        scene.send('/v1/registry/register', { body, anonymous: true, status: 400 });
      await scene.measure(variant, refused, ({ code }) => code === 'invalid_request');
    }
  },
  async challenge(scene) {
    for (const [variant, payload] of Object.entries(PAYLOADS)) {
      const body = { action: 'register', agent_id: 'a', body: { payload } };
      await scene.measureCall(
        'challenge',
        { body, anonymous: true },
        (reply) => reply.revision === 0,
        variant,
      );
    }
  },
  async listAgents(scene) {
    await scene.measureCall(
      'listAgents',
      { query: NO_MATCH },
      ({ agents }) => agents.length === 0,
      'no match',
    );
    for (const [variant, filter] of Object.entries(SEARCHES)) {
      const query = { ...filter, limit };
      await scene.measureCall('listAgents', { query }, ({ agents }) => agents.length > 0, variant);
      const across = scene.measureCall(
        'listAgents',
        { to: scene.partner, query: { ...query, org: '*' } },
        ({ agents, failures }) => agents.length > 0 && failures?.length === 0,
        `${variant} from a partner`,
      );
      await scene.unlessLate(across);
    }
  },
  async searchAgents(scene) {
    for (const [variant, q] of Object.entries(TEXTS)) {
      const query = { q, limit: LIMITS.searchMax };
      const found = ({ agents, failures }: SearchResult): boolean =>
        agents.length > 0 && failures.length === 0;
      await scene.measureCall('searchAgents', { query: { ...query, org: ORG } }, found, variant);
      await scene.unlessLate(
        scene.measureCall('searchAgents', { to: scene.partner, query }, found, `${variant} from a partner`),
      );
    }
  },
  async getCard(scene) {
    const { agentId } = scene.large;
    const isWhole = (card: object): boolean => JSON.stringify(card).includes('"s1249"');
    await scene.measureCall('getCard', { id: agentId }, isWhole);
    await scene.measureCall(
      'getCard',
      { to: scene.partner, id: `${agentId}@${ORG}` },
      isWhole,
      'from a partner',
    );
  },
  async getAgents(scene) {
    const { agents } = await scene.home.admin.list({ tag: 'dense', limit: LIMITS.lookupsPerRequest });
    const ids = [...scene.capable.map(({ agentId }) => agentId), ...agents.map(({ agent_id }) => agent_id)];
    const agent_ids = times(LIMITS.lookupsPerRequest, (index) => ids[index % ids.length]);
    await scene.measureCall('getAgents', { body: { agent_ids } }, (reply) => reply.agents.length > 0);
  },
  async getAgent(scene) {
    const { agentId } = scene.large;
    await scene.measureCall('getAgent', { id: agentId }, (agent) => agent.can_act);
    const foreign = { to: scene.partner, id: `${agentId}@${scene.home.anchor.org}` };
    await scene.measureCall('getAgent', foreign, (agent) => agent.can_act, 'from a partner');
    const readAll = async (): Promise<number> => {
      let [read, cursor]: [number, string | undefined] = [0, undefined];
      do {
        const page = await scene.home.admin.list({ tag: 'dense', limit: 10, cursor });
        for (const { agent_id } of page.agents)
          read += Number((await scene.home.admin.get(agent_id)).can_act);
        cursor = page.next_cursor;
      } while (cursor);
      return read;
    };
    await scene.measure('each dense agent, to fill the caches', readAll, (read) => read >= scene.size.dense);
  },
  async getEntry(scene) {
    const signers = { 'full lists': scene.large, 'dense metadata': await scene.hire(DENSE) };
    for (const [variant, { agentId }] of Object.entries(signers)) {
      const input = { id: agentId, query: { format: 'yaml' } };
      await scene.measureCall(
        'getEntry',
        input,
        (text) => String(text).includes(agentId),
        `${variant} as YAML`,
      );
    }
  },
  getIdentity: (scene) =>
    scene.measureCall('getIdentity', { id: scene.large.agentId }, (agent) => agent.can_act),
  update: changing('active', ({ home }, { agentId }) =>
    home.admin.update(agentId, {
      tags: labels('a'),
      tools: labels('b'),
      models: labels('c'),
      metadata: DENSE.metadata,
    }),
  ),
  setCapabilities: changing('active', ({ home }, { agentId }) =>
    home.admin.setCapabilities(agentId, { capabilities: scattered('s'), reason }),
  ),
  transfer: changing('active', ({ home }, { agentId }) =>
    home.admin.transfer(agentId, { owner: 'other', reason }),
  ),
  rotate: changing('rotating', ({ home }, { agentId, key }) =>
    home.admin.rotate(agentId, { reason }, { key, newKey: PrivateKey.generate() }),
  ),
  recover: changing('active', ({ home }, { agentId }) =>
    home.admin.recover(agentId, { reason }, { newKey: PrivateKey.generate(), confirm: true }),
  ),
  suspend: changing('suspended', ({ home }, { agentId }) =>
    home.admin.suspend(agentId, { reason }, { confirm: true }),
  ),
  async unsuspend(scene) {
    const { agentId } = await scene.hire();
    await scene.home.admin.suspend(agentId);
    await scene.measureCall('unsuspend', { id: agentId, body: { reason } }, (agent) => agent.can_act);
  },
  async completeRotation(scene) {
    const signer = await rotating(scene);
    const complete = (): Promise<{ status: string }> =>
      scene.home.admin.completeRotation(signer.agentId, { reason }, signer);
    await scene.measure('', complete, ({ status }) => status === 'active');
  },
  heartbeat: (scene) =>
    scene.measure(
      '',
      () => scene.home.admin.heartbeat(scene.large.agentId, scene.large),
      (reply) => reply.last_seen,
    ),
  async verifyMessage(scene) {
    // Two keys are valid, and the signature is over the last spelling that is tried.
    const { agentId, key } = await rotating(scene);
    for (const [variant, payload] of Object.entries(PAYLOADS)) {
      const { message } = signMessage(agentId, key, payload);
      const signature = Buffer.from(key.sign([...pythonSpellings(message)].at(-1) as string)).toString('hex');
      const body = { agent_id: agentId, message, signature };
      await scene.measureCall('verifyMessage', { body }, ({ valid }) => valid, variant);
    }
  },

  async listApprovals(scene) {
    for (const signer of scene.capable) await askForMore(scene, signer, 'a');
    await scene.measureCall('listApprovals', { query: { limit } }, ({ approvals }) => approvals.length > 0);
  },
  async getApproval(scene) {
    const id = await askForMore(scene, scene.large, 'g');
    await scene.measureCall('getApproval', { id }, ({ status }) => status === 'pending');
  },
  async approve(scene) {
    const signer = await scene.hire();
    for (let index = 1; index < LIMITS.pendingApprovals; index++)
      await askForMore(scene, signer, `p${index}.`);
    const id = await askForMore(scene, signer, 'p');
    await scene.measureCall('approve', { id, body: { reason } }, ({ status }) => status === 'approved');
  },
  async deny(scene) {
    const id = await askForMore(scene, scene.large, 'd');
    await scene.measureCall('deny', { id, body: { reason } }, ({ status }) => status === 'denied');
  },

  enrolAttestationKey: (scene) =>
    scene.measure(
      '',
      () => enrol(scene),
      (key) => key.fingerprint,
    ),
  listAttestationKeys: (scene) =>
    scene.measureCall(
      'listAttestationKeys',
      { query: { limit } },
      (page) => page.attestation_keys.length > 0,
    ),
  async retireAttestationKey(scene) {
    await scene.measureCall(
      'retireAttestationKey',
      { id: (await enrol(scene)).fingerprint },
      (key) => key.retired_at,
    );
  },
  async bindHardware(scene) {
    const { hardware } = scene.home.admin;
    const [attester, { area }, signer] = [tpmKey(true), tpmKey(false), await scene.hire()];
    const { fingerprint } = await enrol(scene, attester.area);
    const { qualifying_data } = await hardware.challenge(signer.agentId);
    const name = `000b${createHash('sha256').update(area).digest('hex')}`;
    const attest = Buffer.from(
      `ff544347801700000020${qualifying_data}${'00'.repeat(25)}0022${name}0000`,
      'hex',
    );
    const binding = {
      attestationKey: fingerprint,
      publicArea: area,
      attest,
      signature: attester.sign(attest),
      reason,
    };
    await scene.measure(
      '',
      () => hardware.bind(signer.agentId, binding, signer),
      (agent) => agent.hardware,
    );
  },
} satisfies Partial<Record<OperationId, Case>>;
