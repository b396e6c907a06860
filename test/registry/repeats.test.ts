/** Changes that arrive late, and creations that arrive twice. */
import { describe, expect, it } from 'vitest';
import { httpChannel } from '../../src/client/http-channel.js';
import { PrivateKey, RegistryClient } from '../../src/client/index.js';
import { Registry } from '../../src/client/registry.js';
import { retrying } from '../../src/client/retry.js';
import { systemClock } from '../../src/client/system-clock.js';
import { DAY, HOUR, MINUTE } from '../../src/core/limits.js';
import { collect, pair, startNode } from '../support/nodes.js';

const STALE = { code: 'invalid_transition', extra: { why: 'stale' } };
const once = { idempotencyKey: 'first' };
const issuer = {
  id: 'company',
  url: 'http://127.0.0.1:1',
  audience: 'registry',
  jwks: { keys: [{ kty: 'OKP', crv: 'Ed25519', x: '11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo' }] },
  rules: [{ claims: { groups: 'ops' }, role: 'reader' }],
};

describe('a change with the revision that was read', () => {
  it('lets one of two admins through, for an owner, an issuer and an agent', async () => {
    const node = await startNode();
    const { owners, issuers } = node.admin;
    const owner = await owners.add({ id: 'platform', capabilities: ['deploy:*', 'files:read'] });
    const raced = await Promise.allSettled(
      [['deploy:*'], ['mail:send']].map((capabilities) =>
        owners.update('platform', { capabilities, revision: owner.revision }),
      ),
    );
    const [won, lost] = raced.toSorted((a, b) => a.status.localeCompare(b.status));
    expect(lost.reason).toMatchObject(STALE);
    expect(await owners.get('platform')).toEqual(won.value);
    await owners.update('platform', { disabled: true, revision: won.value.revision });
    // A program that names no revision is served as ever.
    expect((await owners.update('platform', { disabled: false })).disabled).toBe(false);

    const { revision } = await issuers.add(issuer);
    await issuers.update('company', { scope: 'openid', revision });
    await expect(issuers.update('company', { audience: 'other', revision })).rejects.toMatchObject(STALE);

    await node.register('bot');
    const edit = (path, body, read) =>
      node.http('PATCH', `/v1/registry/bot${path}?if_revision=${read}`, { token: node.token, body });
    expect((await edit('', { tags: ['ci'] }, 1)).status).toBe(200);
    expect((await edit('/capabilities', { capabilities: ['*'] }, 1)).body).toMatchObject({ why: 'stale' });
    expect((await edit('/capabilities', { capabilities: ['files:read'] }, 2)).status).toBe(200);
  });

  it("is voided by another admin's change to a peer, and not by the peer's own news", async () => {
    const [acme, globex] = await Promise.all([startNode('acme.example'), startNode('globex.example')]);
    const { peers } = acme.admin;
    const { revision } = await peers.add(globex.anchor);
    await pair(acme, globex);
    const terms = {
      share: ['deploy:*'],
      accept: ['plan:*'],
      trust_claims: false,
      share_calls: true,
      publish: true,
    };
    await peers.update(globex.org, { ...terms, revision });
    await expect(peers.update(globex.org, { share: ['*'], revision })).rejects.toMatchObject(STALE);
    await expect(peers.add({ ...globex.anchor, share: ['*'], revision })).rejects.toMatchObject(STALE);

    expect(await peers.add(globex.anchor)).toMatchObject(terms);
    await peers.remove(globex.org);
    expect(await peers.add(globex.anchor)).toMatchObject({ ...terms, share_calls: false, publish: false });
  });
});

describe('a creation with an idempotency key', () => {
  it('makes one grant, however often and however late it comes', async () => {
    const node = await startNode();
    await node.register('bot');
    const { grants, tokens } = node.admin;
    const lasting = (ms: number) => ({
      to: 'bot',
      capabilities: ['files:read'],
      until: node.clock.now() + ms,
    });
    const asked = lasting(DAY);
    const [first, second] = await Promise.all([grants.add(asked, once), grants.add(asked, once)]);
    expect(second).toEqual(first);
    node.clock.advance(10 * MINUTE);
    expect(await grants.add(asked, once)).toEqual(first);
    expect(await grants.add(lasting(DAY), once)).toEqual(first);
    for (const other of [lasting(HOUR), { ...asked, until: null }, { ...asked, capabilities: ['files:*'] }])
      await expect(grants.add(other, once)).rejects.toThrow(
        `made the grant ${first.grant_id}, with other terms`,
      );
    expect(await collect(grants.list())).toEqual([first]);

    const colleague = node.client({ token: (await tokens.create('second', 'admin')).token });
    expect((await colleague.grants.add(asked, once)).grant_id).not.toBe(first.grant_id);
    await grants.remove(first.grant_id);
    await expect(grants.add(asked, once)).rejects.toThrow('has since ended');
    await expect(grants.add(asked, { idempotencyKey: 'a b' })).rejects.toMatchObject({
      code: 'invalid_request',
    });
  });

  it('answers with the webhook, owner or issuer that stands as asked, and never with a secret', async () => {
    const { webhooks, owners, issuers, tokens } = (await startNode()).admin;
    const hook = { url: 'http://127.0.0.1:1/events', events: ['peer.*'] };
    expect((await webhooks.add(hook, once)).id).toBe((await webhooks.add(hook, once)).id);
    await expect(webhooks.add({ ...hook, events: ['*'] }, once)).rejects.toThrow('with other terms');
    expect(await collect(webhooks.list())).toHaveLength(1);

    const owner = { id: 'platform', capabilities: ['deploy:*'], public_key: PrivateKey.generate().publicKey };
    expect(await owners.add(owner, once)).toEqual(await owners.add(owner, once));
    await expect(owners.add(owner)).rejects.toMatchObject({ code: 'already_exists' });
    await expect(owners.add({ ...owner, capabilities: [] }, once)).rejects.toMatchObject({
      code: 'already_exists',
    });

    expect(await issuers.add(issuer, once)).toEqual(await issuers.add(issuer, once));
    await expect(issuers.add({ ...issuer, rules: [] }, once)).rejects.toThrow('exists');

    await tokens.create('edge', 'reader');
    await expect(tokens.create('edge', 'reader')).rejects.toThrow('its secret was lost with the reply');
  });

  it("does not call one's own registration a clash, but still any other", async () => {
    const node = await startNode();
    const [key, entry] = [PrivateKey.generate(), { agent_id: 'bot', owner: 'platform', capabilities: ['a'] }];
    let lose = true;
    const losing: typeof fetch = async (url, init) => {
      const reply = await fetch(url, init);
      if (init?.method !== 'POST' || !lose) return reply;
      lose = false;
      throw new Error('The connection was reset.');
    };
    const channel = retrying(httpChannel({ url: node.url, token: node.token, fetch: losing }), systemClock);
    expect(await new Registry(channel, {}).register(entry, { key })).toMatchObject({ revision: 1 });
    expect(lose).toBe(false);

    const clash = { code: 'agent_exists' };
    await expect(node.admin.register(entry, { key })).rejects.toMatchObject(clash);
    await expect(node.admin.register(entry, { key: PrivateKey.generate(), ...once })).rejects.toMatchObject(
      clash,
    );
    await expect(
      node.admin.register({ ...entry, capabilities: ['b'] }, { key, ...once }),
    ).rejects.toMatchObject(clash);
    await expect(
      new RegistryClient({ url: node.url }).register(entry, { key, ...once }),
    ).rejects.toMatchObject({
      code: 'unauthorized',
    });
    await node.admin.revoke('bot', { reason: 'Retired.' });
    await expect(node.admin.register(entry, { key, ...once })).rejects.toMatchObject(clash);
  });
});
