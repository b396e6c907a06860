import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { describe, expect, it } from 'vitest';
import { keyIdOf } from '../../src/core/crypto/public-key.js';
import { rollOver } from '../../src/core/federation/identity.js';
import { LIMITS } from '../../src/core/limits.js';
import { createNode, PrivateKey, signMessage, verifyReceipt } from '../../src/index.js';
import { metric, startScripted } from '../export/collectors.js';
import { BOT, identityOf, inTime, rootKeyOf, statusAt } from '../federation/scenes.js';
import { withDatabase } from '../support/mongod.js';
import { collect, following, outcome, startNode, tempFolder } from '../support/nodes.js';
import { DOWN, startRelay } from '../support/relay.js';
import { startBalancer, startReplicas, useMongoDb } from './cluster.js';

const mongo = useMongoDb();

describe('replicas', () => {
  it('that start together make one identity, and keep no secret in the database', async () => {
    const uri = mongo().uri();
    const replicas = await startReplicas('acme.example', 3, uri);
    expect(new Set(replicas.map(({ anchor, token }) => anchor.fingerprint + token)).size).toBe(1);
    expect((await replicas[0].entries()).map((entry) => entry.registry_action)).toEqual([
      'node.create',
      'token.create',
    ]);

    const { token } = await replicas[1].admin.tokens.create('gateway', 'reader');
    const dump = await withDatabase(uri, async (db) =>
      JSON.stringify(await Promise.all((await db.collections()).map((each) => each.find().toArray()))),
    );
    const seed = rootKeyOf(replicas[0]).toKeyObject().export({ format: 'jwk' }).d;
    expect(dump).toContain('gateway');
    for (const secret of [token, replicas[0].token, seed, 'PRIVATE KEY']) expect(dump).not.toContain(secret);
  });

  it('refuse one with other keys, or of another organisation', async () => {
    const mongodb = mongo().uri();
    const [acme] = await startReplicas('acme.example', 1, mongodb);
    await expect(createNode({ port: 0, mongodb, data: tempFolder() })).rejects.toThrow(
      /not this node's current keys/,
    );
    await expect(createNode({ ...acme.options, port: 0, org: 'globex.example' })).rejects.toThrow(
      /belongs to acme.example/,
    );
  });

  it('never give the old answer after a write has been answered', async () => {
    const [a, b, c] = await startReplicas('acme.example', 3, mongo().uri());
    for (let round = 0; round < 10; round++) {
      const id = `bot-${round}`;
      // Every replica caches the old answer first.
      const everywhere = () => Promise.all([a, b, c].map((replica) => statusAt(replica, id)));
      expect(await everywhere()).toEqual(Array(3).fill('agent_not_found'));
      const [key, newKey] = [await a.register(id), PrivateKey.generate()];
      expect(await everywhere()).toEqual(Array(3).fill('active'));
      await b.anyone.rotate(id, {}, { key, newKey });
      expect((await c.anyone.verify(signMessage(id, newKey, 'hi', c.clock.now()))).valid).toBe(true);
      await c.anyone.revoke(id, {}, { key: newKey });
      expect(await everywhere()).toEqual(Array(3).fill('revoked'));
    }
    await a.verify();
  });

  it('share tokens, approvals and last_seen', async () => {
    const [a, b] = await startReplicas('acme.example', 2, mongo().uri(), { reads: 'token' });
    const key = await a.register('bot');
    const reader = b.client(await a.admin.tokens.create('gateway', 'reader'));
    expect((await reader.get('bot')).last_seen).toBeNull();
    const { last_seen } = await a.anyone.heartbeat('bot', { key });
    await expect.poll(async () => (await reader.get('bot')).last_seen).toBe(last_seen);
    const { approval_id } = await a.anyone.setCapabilities('bot', { capabilities: ['more'] }, { key });
    await b.admin.approvals.approve(approval_id);
    expect((await a.admin.get('bot')).capabilities).toEqual(['more']);
    await a.admin.tokens.revoke('gateway');
    expect(await outcome(reader.get('bot'))).toBe('invalid_token');
  });

  it('decide on committed state: of rival requests, one wins', async () => {
    const replicas = await startReplicas('acme.example', 3, mongo().uri());
    const key = await replicas[0].register('bot');
    const rotations = replicas.map((replica) => {
      const body = replica.sign(
        'rotate',
        'bot',
        1,
        { new_public_key: PrivateKey.generate().publicKey },
        { signed_by_old_key: key },
      );
      return replica.http('POST', '/v1/registry/bot/rotate', { body });
    });
    expect((await Promise.all(rotations)).map(({ status }) => status).sort()).toEqual([200, 401, 401]);
    expect((await Promise.all(replicas.map((replica) => outcome(replica.register('twin'))))).sort()).toEqual([
      'agent_exists',
      'agent_exists',
      'ok',
    ]);
  });

  it('log each deadline once', async () => {
    const replicas = await startReplicas('acme.example', 3, mongo().uri(), { staleAfter: '5s' });
    const [a] = replicas;
    await a.anyone.heartbeat('bot', { key: await a.register('bot') });
    await a.admin.suspend('bot', { until: a.clock.now() + 10_000 });
    a.clock.advance(10_000);
    expect(await Promise.all(replicas.map((replica) => statusAt(replica, 'bot')))).toEqual(
      Array(3).fill('active'),
    );
    await Promise.all(replicas.map((replica) => replica.anyone.list({ stale: true })));
    expect((await a.entries('bot')).map((entry) => entry.registry_action).sort()).toEqual([
      'register',
      'stale',
      'suspend',
      'suspend.expire',
    ]);
  });

  it('send each webhook event from one of them', async () => {
    const replicas = await startReplicas('acme.example', 3, mongo().uri());
    const receiver = await startRelay(() => '');
    receiver.on['*'] = async () => ({ status: 204, body: '' });
    await replicas[0].admin.webhooks.add({ url: `${receiver.url}/hook` });
    for (const [index, replica] of replicas.entries()) await replica.register(`bot-${index}`);
    await expect
      .poll(() => receiver.seen.map(({ body }) => JSON.parse(body).data.agent_id))
      .toEqual(['bot-0', 'bot-1', 'bot-2']);
  });

  it('export each entry from one of them, and go on from there when it stops', async () => {
    const collector = await startScripted();
    const options = { otlp: { ...collector.otlp, timeoutMs: LIMITS.exportLongestMs } };
    const [first] = await startReplicas('acme.example', 1, mongo().uri(), options);
    await inTime(first.clock, () => metric(first, 'logs_total')).toBe((await first.entries()).length);
    const second = await startNode('acme.example', { ...first.options, port: 0 });
    await second.register('early');
    // On a slow machine the lead may pass while the clock is moved, and a batch may then come twice.
    const sent = () => collector.bodies('entry').map(({ seq }) => seq);
    const hasAll = async () => new Set(sent()).size === (await second.entries()).length;
    await inTime(first.clock, hasAll).toBe(true);
    await first.stop();
    await second.register('late');
    await inTime(first.clock, hasAll).toBe(true);
    expect(collector.bodies('entry').at(-1)).toEqual((await second.entries()).at(-1));
    // The first entries went before the second replica began, so it must have gone on from the stored place.
    expect(sent().filter((seq) => seq === 0)).toEqual([0]);
    await expect.poll(() => metric(second, 'logs_total')).toBeGreaterThan(0);
  });

  it("keep to a receiver's 410 and Retry-After when another takes over the sending", async () => {
    const [first] = await startReplicas('acme.example', 1, mongo().uri());
    const { clock } = first;
    const receiver = await startRelay(() => '');
    const times: number[] = [];
    receiver.on.gone = async () => ({ status: 410, body: '' });
    receiver.on.busy = async () => ({
      status: times.push(clock.now()) > 1 ? 204 : 429,
      body: '',
      headers: { 'retry-after': '5' },
    });
    for (const name of ['gone', 'busy'])
      await first.admin.webhooks.add({ url: `${receiver.url}/${name}`, events: ['register'] });
    const second = await startNode('acme.example', { ...first.options, port: 0 });
    await second.register('bot');
    const isHeld = async () =>
      (await collect(second.admin.webhooks.list())).map((hook) => Boolean(hook.disabled_at ?? hook.retry_at));
    await expect.poll(isHeld).toEqual([true, true]);
    await first.stop();
    await inTime(clock, () => times.length, 100).toBeGreaterThan(1);
    expect(times[1] - times[0]).toBeGreaterThanOrEqual(5000);
    expect(receiver.seen.filter(({ op }) => op === 'gone')).toHaveLength(1);
  });

  it('roll the signing key over only once each of them holds the new one', async () => {
    const [a] = await startReplicas('acme.example', 1, mongo().uri());
    const data = tempFolder();
    cpSync(a.options.data, data, { recursive: true });
    const b = await startNode('acme.example', { ...a.options, port: 0, data });
    const { publicKey } = a.folder.keys.createSigningKey();
    const next = rollOver(await identityOf(a), rootKeyOf(a), { signingKey: publicKey });
    const submit = async () => {
      let result: string;
      a.admin.updateIdentity(next).then(
        () => (result = 'ok'),
        (error) => (result = error.message),
      );
      await inTime(a.clock, () => result, 20).toBeDefined();
      return result;
    };
    expect(await submit()).toMatch(/1 other replica does not hold/);

    const file = `keys/signing-${keyIdOf(publicKey)}.pem`;
    cpSync(join(a.options.data, file), join(data, file));
    expect(await submit()).toBe('ok');
    await b.register('bot');
    expect((await a.entries('bot'))[0].key_id).toBe(keyIdOf(publicKey));
    await a.verify();
  });
});

describe('two organisations of two replicas, each behind a balancer,', () => {
  async function federate() {
    const acme = await startReplicas('acme.example', 2, mongo().uri());
    const { clock } = acme[0];
    const globex = await startReplicas('globex.example', 2, mongo().uri(), { clock });
    const [toAcme, toGlobex] = await Promise.all([startBalancer(() => acme), startBalancer(() => globex)]);
    await acme[0].admin.peers.add({ ...globex[0].anchor, url: toGlobex.url });
    await globex[1].admin.peers.add({ ...acme[0].anchor, url: toAcme.url });
    await Promise.all(acme.map((replica) => following(replica, globex[0])));
    return { acme, globex, clock, toGlobex };
  }

  it('confirm a revocation at every replica of both, and quarantine nobody', async () => {
    const { acme, globex } = await federate();
    for (let round = 0; round < 8; round++) {
      const id = `bot-${round}`;
      const everywhere = () =>
        Promise.all([...acme, ...globex].map((replica) => statusAt(replica, `${id}@globex.example`)));
      await globex[round % 2].register(id);
      expect(await everywhere()).toEqual(Array(4).fill('active'));
      const { partners, receipt } = await globex[(round >> 1) % 2].admin.revoke(id, {}, { confirm: true });
      // Each of Acme's two processes has signed, to whichever replica its poll reached.
      expect(verifyReceipt(receipt).partners[0].state).toBe('signed');
      const signers = receipt.partners[0].signed.acknowledgements.map((jws) => decodeJwt(jws).body.follower);
      expect(new Set(signers).size).toBe(2);
      expect(partners).toEqual([{ org: 'acme.example', state: 'acknowledged' }]);
      expect(await everywhere()).toEqual(Array(4).fill('revoked'));
    }
    for (const replica of [...acme, ...globex])
      expect((await collect(replica.admin.peers.list()))[0].state).toBe('trusted');
  });

  it('wait out a lease that another replica granted, even one that has since left', async () => {
    const [acme] = await startReplicas('acme.example', 1, mongo().uri());
    const { clock } = acme;
    const [granter, revoker] = await startReplicas('globex.example', 2, mongo().uri(), { clock });
    const relay = await startRelay(() => granter.url);
    relay.on.feed = DOWN;
    await revoker.admin.peers.add(acme.anchor);
    await acme.admin.peers.add({ ...granter.anchor, url: relay.url });
    await revoker.register('deploy-bot');
    expect(await statusAt(acme)).toBe('active');
    await granter.stop();

    let seenOnConfirmation: Promise<string>;
    const revoked = revoker.admin
      .revoke('deploy-bot', {}, { confirm: true })
      .finally(() => (seenOnConfirmation = statusAt(acme)));
    await expect.poll(() => statusAt(revoker, BOT)).toBe('revoked');
    await inTime(clock, () => seenOnConfirmation !== undefined, 500).toBe(true);
    expect(await seenOnConfirmation).toBe('peer_unavailable');
    expect((await revoked).partners).toEqual([{ org: 'acme.example', state: 'lease_expired' }]);
  });

  it('share a withdrawal of trust', async () => {
    const { acme, globex } = await federate();
    await globex[0].register('deploy-bot');
    expect(await statusAt(acme[1])).toBe('active');
    await acme[0].admin.peers.remove('globex.example');
    expect(await statusAt(acme[1])).toBe('peer_not_trusted');
  });
});
