/** The costliest questions of one node to another. The benchmark asks them with the partner's key. */

import { randomUUID } from 'node:crypto';
import { PrivateKey } from '../../dist/core/crypto/ed25519.js';
import {
  type Identity,
  rollOver,
  type SignedIdentity,
  verifyIdentity,
} from '../../dist/core/federation/identity.js';
import { type Packet, signQuestion, verifyAnswer } from '../../dist/core/federation/messages.js';
import type { Answer, FederationOp, Head, Question } from '../../dist/core/federation/operations.js';
import { signStatement } from '../../dist/core/federation/trust.js';
import { LIMITS } from '../../dist/core/limits.js';
import type { PeerRecord } from '../../dist/core/records.js';
import { DataFolder } from '../../dist/node/data-folder.js';
import { logSize } from './administration.js';
import { recheckOf } from './calls.js';
import { issue, longestChain } from './delegations.js';
import { fillGrants } from './grants.js';
import { consentAtPartner } from './people.js';
import type { Case, Scene } from './scene.js';
import { REASON, times, WORDS } from './shapes.js';

/** The shortest lease, so that no later confirmation waits for this follower. */
const lease = { follower: 'a-follower-of-the-bench', lease_ms: LIMITS.leaseMinMs, known: null };

function partnerKey({ partner }: Scene): PrivateKey {
  return new DataFolder(partner.data).keys.firstKeys().signingKey;
}

async function ask<Op extends FederationOp>(
  scene: Scene,
  op: Op,
  question: Question<Op>,
  isRight: (answer: Answer<Op>) => unknown,
  { variant = '', identity }: { variant?: string; identity?: SignedIdentity } = {},
): Promise<void> {
  const exchange = { op, from: scene.partner.anchor.org, to: scene.home.anchor.org, nonce: randomUUID() };
  const asked = signQuestion(exchange, question, partnerKey(scene), Date.now());
  const home = verifyIdentity(await scene.call('getAnchor'));
  await scene.measure(
    variant,
    () =>
      scene.send<Packet>(`/v1/federation/${op}`, { body: { message: asked.jws, identity }, anonymous: true }),
    ({ message }) => isRight(verifyAnswer(message, asked, home, Date.now()).body),
  );
}

async function headOf(scene: Scene): Promise<Head> {
  const [, size, root] = (await scene.call('getCheckpoint')).split('\n');
  return { size: Number(size), root: root as string };
}

export const FEDERATION_CASES: Record<FederationOp, Case> = {
  resolve: (scene) =>
    ask(scene, 'resolve', { ...lease, agent_id: scene.large.agentId }, ({ agent }) => agent),
  async search(scene) {
    const filters = {
      'small agents': { capability: ['logs:read'] },
      'eight words': { q: WORDS.join(' ') },
      'full lists': { tag: ['capable'] },
    };
    for (const [variant, filter] of Object.entries(filters)) {
      const question = { ...lease, filter, after: null, limit: LIMITS.pageMax };
      await ask(scene, 'search', question, ({ agents }) => agents.length > 0, { variant });
    }
  },
  async feed(scene) {
    const size = await logSize(scene);
    // The policy has changed since the oldest cursors, so for them the answer is to forget everything.
    for (const [variant, behind] of Object.entries({
      'a little behind': 100,
      'far behind': LIMITS.feedEntries,
    })) {
      const question = { ...lease, cursor: Math.max(1, size - behind), wait_ms: 0 };
      await ask(scene, 'feed', question, ({ consistency }) => consistency.to.size > 1, { variant });
    }
  },
  async delegation(scene) {
    const { token_id } = (await longestChain(scene)).last;
    await ask(scene, 'delegation', { ...lease, token_id }, ({ standing }) => standing);
  },
  async consent(scene) {
    const question = { ...lease, consent_id: await consentAtPartner(scene) };
    await ask(
      scene,
      'consent',
      question,
      ({ standing }) => standing?.terms?.person.groups.length === LIMITS.listItems,
    );
  },
  async 'delegation-offer'(scene) {
    const { agentId } = await scene.hire({}, 'issuer', scene.partner);
    const question = {
      issuer: agentId,
      issuer_type: 'agent',
      agent_id: scene.large.agentId,
      skill: 's1',
    } as const;
    await ask(scene, 'delegation-offer', question, ({ refusal }) => refusal);
  },
  async 'delegation-put'(scene) {
    const issuer = await scene.hire({ capabilities: ['s1'] }, 'issuer', scene.partner);
    const subject = `${scene.large.agentId}@${scene.home.anchor.org}`;
    // The partner's node puts it here before it replies.
    await scene.measure(
      '',
      () => issue(scene, issuer, subject, undefined, scene.partner),
      ({ token }) => token,
    );
  },
  async 'delegation-act'(scene) {
    const { agentId } = await scene.hire({ capabilities: ['s1'] }, 'subject', scene.partner);
    const { token_id } = await issue(scene, scene.large, `${agentId}@${scene.partner.anchor.org}`);
    const question = { token_id, action: 'reject', reason: REASON } as const;
    await ask(scene, 'delegation-act', question, ({ delegations }) => delegations[0]?.status === 'rejected');
  },
  async consistency(scene) {
    const from = await headOf(scene);
    await scene.hire({});
    await ask(
      scene,
      'consistency',
      { from, to: await headOf(scene) },
      ({ consistency }) => consistency.proof[0],
    );
  },
  'trust-list': (scene) => ask(scene, 'trust-list', {}, ({ trust_list }) => trust_list),
  views: (scene) => ask(scene, 'views', {}, ({ views }) => views),
  async revocations(scene) {
    const identity = longestIdentity(verifyIdentity(await scene.partner.admin.anchor()), scene.partner.data);
    const question = { after: null, limit: LIMITS.revocationsPerPage };
    await ask(scene, 'revocations', question, (answer) => answer.revocations, { identity });
  },
  async calls(scene) {
    const { org } = scene.partner.anchor;
    await scene.home.admin.peers.update(org, { share_calls: true });
    await recheckOf(scene, `a0@${org}`);
    const question = { filter: {}, cursor: null, limit: LIMITS.provedRecords };
    await ask(scene, 'calls', question, ({ records }) => records.length > 0);
  },
  async 'calls-recheck'(scene) {
    const question = await recheckOf(scene, `a0@${scene.partner.anchor.org}`);
    await ask(scene, 'calls-recheck', question, ({ records }) => records.length > 0);
  },
  async rights(scene) {
    await fillGrants(scene.home, `granted@${scene.partner.anchor.org}`);
    await ask(scene, 'rights', { agent_id: 'granted' }, ({ grants }) => grants.length > 0);
  },
  release: (scene) => ask(scene, 'release', { follower: lease.follower }, (answer) => answer),
  async hello(scene) {
    const { home, partner } = scene;
    const { org, fingerprint } = home.anchor;
    const peer = {
      org,
      fingerprint,
      removed_by: null,
      quarantine: null,
      decided_at: 1,
    } as unknown as PeerRecord;
    const statement = signStatement(partner.anchor.org, peer, partnerKey(scene), Date.now());
    const identity = longestIdentity(verifyIdentity(await partner.admin.anchor()), partner.data);
    await ask(scene, 'hello', { statement }, (answer) => answer.statement, { identity });
  },
};

/** The node's identity, after as many new roots and signing keys as it may have. */
function longestIdentity(current: Identity, data: string): SignedIdentity {
  let { root } = new DataFolder(data).keys.firstKeys();
  let identity = current;
  while (identity.roots.length <= LIMITS.nodeKeys) {
    const newRoot = PrivateKey.generate();
    const signed = rollOver(identity, root, { newRoot });
    identity = { ...identity, roots: [...identity.roots, newRoot.publicKey], signed };
    root = newRoot;
  }
  const retired = times(LIMITS.nodeKeys - current.keys.length, () => ({
    kid: '',
    key: PrivateKey.generate().publicKey,
    status: 'superseded' as const,
  }));
  return rollOver({ ...identity, keys: [...current.keys, ...retired] }, root, {});
}
