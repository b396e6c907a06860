import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { PrivateKey, signJwt } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { outcome, startNode } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { startWithBot, verdict } from './cast.js';

/** A stolen key, and ways to raise the revision with it. */
async function robbed(options = {}) {
  const world = await startWithBot(options);
  const { node, anyone, key } = world;
  const churn = async (times = 3) => {
    for (let turn = 0; turn < times; turn++)
      await anyone.setCapabilities('bot', { capabilities: ['deploy:staging'] }, { key });
  };
  const signed = async (action: string, body: object, proofs) =>
    node.sign(action, 'bot', (await node.admin.get('bot')).revision, body, proofs);
  const send = async (action: string, body: object, { query = '', token = undefined } = {}) =>
    verdict(await node.http('POST', `/v1/registry/bot/${action}${query}`, { body, token }));
  return { ...world, churn, signed, send };
}

describe("a stolen key that keeps raising the agent's revision", () => {
  it.each(['suspend', 'revoke'])(
    "does not void the owner's %s, signed as release 1 signs it",
    async (action) => {
      const { node, ownerKey, churn, signed, send } = await robbed();
      await churn();
      const body = await signed(action, { reason: 'stolen' }, { owner_signature: ownerKey });
      await churn(20);
      expect(await send(action, body)).toBe('200');
      expect((await node.entries('bot')).at(-1)).toMatchObject({
        version: 2,
        authenticated_as: 'owner:platform',
        request: { revision: 4 },
      });
      await node.verify();
    },
  );

  it("does not void an admin's recovery, while it is suspended too", async () => {
    const { node, admin, churn, signed, send } = await robbed();
    await admin.suspend('bot');
    const newKey = PrivateKey.generate();
    const body = await signed('recover', { new_public_key: newKey.publicKey }, { signed_by_new_key: newKey });
    await churn();
    expect(await send('recover', body, { token: node.token })).toBe('200');
    expect((await admin.get('bot')).public_key).toBe(newKey.publicKey);
    await node.verify();
  });

  it('does not void it by rotating, by tags, or by a timer of its own, across a restart', async () => {
    const { node, clock, anyone, key, ownerKey, signed, send } = await robbed();
    const body = await signed('suspend', {}, { owner_signature: ownerKey });
    const newKey = PrivateKey.generate();
    await anyone.update('bot', { tags: ['mine'] }, { key });
    await anyone.rotate('bot', {}, { key, newKey });
    await anyone.suspend('bot', { until: clock.now() + 10 }, { key: newKey });
    clock.advance(10);
    await node.restart();
    expect(await send('suspend', body)).toBe('200');
    await node.verify();
  });

  it('is outrun by the client, which names the revision that it signed', async () => {
    const { node, ownerKey, churn } = await robbed();
    const sent = [];
    const slow = async (url, init) => {
      sent.push(String(url).slice(node.url.length));
      if (String(url).includes('/revoke')) await churn();
      return fetch(url, init);
    };
    expect((await node.client({ fetch: slow }).revoke('bot', {}, { ownerKey })).status).toBe('revoked');
    expect(sent.at(-1)).toBe('/v1/registry/bot/revoke?revision=1');
  });

  it('leaves an entry of version 1 when it has not interfered', async () => {
    const { node, anyone, ownerKey, churn } = await robbed();
    await churn();
    await anyone.revoke('bot', {}, { ownerKey });
    expect(new Set((await node.entries()).map(({ version }) => version))).toEqual(new Set([1]));
  });
});

describe('an old signature', () => {
  it('applies once, whatever the agent does around it', async () => {
    const steps = fc.array(fc.constantFrom('churn', 'replay', 'named replay', 'lift', 'wait'), {
      maxLength: 8,
    });
    const property = fc.asyncProperty(fc.constantFrom('owner', 'agent'), steps, async (signer, story) => {
      const { node, clock, admin, key, ownerKey, churn, signed, send } = await robbed();
      const proofs = signer === 'owner' ? { owner_signature: ownerKey } : { signature: key };
      const body = await signed('suspend', {}, proofs);
      if (signer === 'owner') await churn(1);
      expect(await send('suspend', body)).toBe('200');
      for (const step of [...story, 'lift', 'replay', 'named replay']) {
        if (step === 'churn') await churn(1);
        else if (step === 'lift') await outcome(admin.unsuspend('bot'));
        else if (step === 'wait') clock.advance(1000);
        else
          expect(await send('suspend', body, { query: step === 'replay' ? '' : '?revision=1' })).toBe(
            '401 invalid_signature',
          );
      }
      await node.stop();
    });
    await fc.assert(property, { ...SEEDED, numRuns: 8 });
  });

  it('is void once an owner or an admin has changed the agent', async () => {
    const { admin, ownerKey, churn, signed, send } = await robbed();
    const body = await signed('revoke', {}, { owner_signature: ownerKey });
    await churn();
    await admin.update('bot', { tags: ['reviewed'] });
    await churn();
    expect(await send('revoke', body, { query: '?revision=1' })).toBe('401 invalid_signature');
  });

  it("by the agent's own key is void after any change", async () => {
    const { key, churn, signed, send } = await robbed();
    const body = await signed('revoke', {}, { signature: key });
    await churn(1);
    expect(await send('revoke', body, { query: '?revision=1' })).toBe('401 invalid_signature');
  });
});

describe('a suspended agent', () => {
  it('cannot reject its tasks', async () => {
    const node = await startNode();
    const [planner, builder] = [await hire(node, 'planner'), await hire(node, 'builder')];
    const { token_id } = await planner.issue(builder, { task: { build: 1 } });
    await node.admin.suspend('builder');
    expect(await outcome(node.anyone.delegations.reject(token_id, builder.signer))).toBe('agent_cannot_act');
    expect((await node.admin.delegations.get(token_id)).status).toBe('pending');
  });

  it('can revoke itself where reads need a token, and learns nothing else', async () => {
    const { node, admin, anyone, key } = await startWithBot({ reads: 'token' });
    const otherKey = await node.register('other');
    await admin.suspend('bot');
    const itself = node.client({ readAs: { agentId: 'bot', key } });
    expect(await outcome(itself.get('bot'))).toBe('agent_cannot_act');
    const token = await signJwt('bot', key, node.org, node.clock.now());
    const about = { token, body: { action: 'revoke', agent_id: 'other' } };
    expect(verdict(await node.http('POST', '/v1/registry/challenge', about))).toBe('401 unauthorized');
    expect((await anyone.revoke('bot', {}, { key })).status).toBe('revoked');
    expect((await anyone.revoke('other', {}, { key: otherKey })).status).toBe('revoked');
  });
});
