import { once } from 'node:events';
import { request } from 'node:http';
import { SignJWT } from 'jose';
import { describe, expect, it } from 'vitest';
import { fingerprintOf, PrivateKey, signJwt } from '../../src/client/index.js';
import { OPERATIONS, routeOf } from '../../src/core/api/operations.js';
import { startWithBot, verdict } from '../registry/cast.js';
import { collect, outcome, startNode } from '../support/nodes.js';

describe('tokens', () => {
  it('work until revoked, and appear nowhere afterwards', async () => {
    const { node, admin } = await startWithBot({ reads: 'token' });
    const { token } = await admin.tokens.create('gateway', 'reader');
    expect(await outcome(node.client({ token }).get('bot'))).toBe('ok');
    expect(JSON.stringify([await node.entries(), await collect(admin.tokens.list())])).not.toContain(token);
    await admin.tokens.revoke('gateway');
    expect(await outcome(node.client({ token }).get('bot'))).toBe('invalid_token');
    for (const name of ['gateway', 'environment', 'embedded'])
      expect(await outcome(admin.tokens.create(name, 'admin'))).toBe('already_exists');
  });

  it('keep one admin, even when two revoke each other at once', async () => {
    const node = await startNode();
    expect(await outcome(node.admin.tokens.revoke('admin'))).toBe('invalid_transition');
    const second = node.client(await node.admin.tokens.create('second', 'admin'));
    const results = await Promise.all(
      [node.admin.tokens.revoke('second'), second.tokens.revoke('admin')].map(outcome),
    );
    expect(results.sort()).toEqual([expect.stringMatching(/^invalid_(token|transition)$/), 'ok']);
    await node.verify();
  });

  it('do nothing once revoked, even in a request that began before', async () => {
    const { node, admin } = await startWithBot();
    const { token } = await admin.tokens.create('leaked', 'admin');
    const slow = request(`${node.url}/v1/tokens`, {
      method: 'POST',
      agent: false,
      headers: { authorization: `Bearer ${token}`, expect: '100-continue' },
    });
    await once(slow, 'continue');
    await admin.tokens.revoke('leaked');
    slow.end(JSON.stringify({ name: 'backdoor', role: 'admin' }));
    const [response] = await once(slow, 'response');
    expect(response.resume().statusCode).toBe(401);
    await node.verify();
  });

  it('leave a valid log when revoked amid their own writes', async () => {
    const { node, admin } = await startWithBot();
    for (let round = 0; round < 4; round++) {
      const leaked = node.client(await admin.tokens.create(`leaked-${round}`, 'admin'));
      const write = (n: number) => [
        leaked.update('bot', { tags: [`${n}`] }),
        leaked.owners.update('platform', { disabled: false }),
        leaked.tokens.create(`t-${round}-${n}`, 'reader'),
      ];
      const results = await Promise.all(
        [...write(0), admin.tokens.revoke(`leaked-${round}`), ...write(1), ...write(2)].map(outcome),
      );
      expect(['ok', 'invalid_token']).toEqual(expect.arrayContaining(results));
    }
    await node.verify();
  });
});

describe('--reads', () => {
  it('is open only while the URL is loopback too', async () => {
    expect((await startNode()).node.reads).toBe('open');
    expect((await startNode('acme.example', { url: 'https://registry.acme.example' })).node.reads).toBe(
      'token',
    );
  });

  it('token: a stranger gets only the anchor, the keys and health; a reader administers nothing', async () => {
    const { node, admin } = await startWithBot({ reads: 'token' });
    const { token } = await admin.tokens.create('gateway', 'reader');
    const open = [
      '/.well-known/agent-registry',
      '/.well-known/jwks.json',
      '/healthz',
      '/readyz',
      '/v1/whoami',
      '/v1/oauth/issuer',
      '/v1/sign-in',
    ];
    const administered = /^\/v1\/(tokens|issuers|webhooks|peer|trust-list|diagnosis|node|share-preview)/;
    for (const id of Object.keys(OPERATIONS)) {
      const {
        methods: [method],
        path,
      } = routeOf(id);
      const url = path.replace('{id}', 'bot') + (id === 'checkCall' ? '?audience=service' : '');
      const forAdmins = administered.test(path) || (path.startsWith('/v1/owners') && method !== 'GET');
      const refused = id === 'getCard' ? 404 : 401;
      if (method === 'GET' || forAdmins)
        expect((await node.http(method, url)).status, id).toBe(open.includes(path) ? 200 : refused);
      if (forAdmins) expect(verdict(await node.http(method, url, { token })), id).toBe('403 forbidden');
    }
  });

  it('token: a stranger is not told a revision', async () => {
    const { node } = await startWithBot({ reads: 'token' });
    const challenge = async (action: string) =>
      (await node.http('POST', '/v1/registry/challenge', { body: { action, agent_id: 'bot' } })).status;
    expect(await Promise.all(['register', 'heartbeat', 'revoke'].map(challenge))).toEqual([200, 200, 401]);
    const { body } = await node.http('POST', '/v1/registry/bot/revoke', { body: { signature: 'AA' } });
    expect(body.code).toBe('invalid_signature');
    expect(body).not.toHaveProperty('signing_input');
  });

  it('token: the client signs its own way in, as an agent or an owner', async () => {
    const { node, admin, anyone, key, ownerKey } = await startWithBot({ reads: 'token' });
    const agent = node.client({ readAs: { agentId: 'bot', key } });
    expect(await outcome(agent.get('bot'))).toBe('ok');
    const { approval_id } = await anyone.setCapabilities('bot', { capabilities: ['deploy:*'] }, { key });
    expect((await anyone.approvals.approve(approval_id, { ownerKey })).status).toBe('approved');
    await anyone.suspend('bot', {}, { ownerKey });
    expect(await outcome(agent.get('bot'))).toBe('agent_cannot_act');
    const reader = node.client(await admin.tokens.create('gateway', 'reader'));
    expect((await reader.revoke('bot', {}, { key })).status).toBe('revoked');
  });
});

describe('a JWT', () => {
  it('reads only when short-lived, for this node, and signed by its issuer', async () => {
    const { node, key, clock } = await startWithBot({ reads: 'token' });
    const now = clock.now() / 1000;
    const claims = { iss: 'bot', sub: 'bot', aud: 'acme.example', iat: now, exp: now + 60 };
    const read = async (token: string) => verdict(await node.http('GET', '/v1/registry/bot', { token }));
    const signed = (changes: object, by = key) =>
      new SignJWT({ ...claims, ...changes })
        .setProtectedHeader({ alg: 'EdDSA' })
        .sign(by.toKeyObject())
        .then(read);
    expect(await signed({})).toBe('200');
    const faults = [
      { aud: 'globex.example' },
      { sub: 'twin' },
      { iss: 'nobody', sub: 'nobody' },
      { iss: 7 },
      { exp: now + 61 },
      { exp: undefined },
      { iat: undefined, exp: now + 61 },
      { iat: now - 60, exp: now },
      { iss: 'bot@globex.example', sub: 'bot@globex.example' },
    ];
    for (const fault of faults) expect(await signed(fault), JSON.stringify(fault)).toBe('401 invalid_token');
    expect(await signed({}, PrivateKey.generate())).toBe('401 invalid_token');
    expect(await signed({ iat: now + 600, exp: now + 660 })).toBe('401 clock_skew');
    expect(await signed({ iat: now - 660, exp: now - 600 })).toBe('401 clock_skew');
    const part = (value: object) => Buffer.from(JSON.stringify(value)).toString('base64url');
    expect(await read(`${part({ alg: 'none' })}.${part(claims)}.`)).toBe('401 invalid_token');
  });

  it("changes nothing, and an owner's ends with its key", async () => {
    const { node, admin, ownerKey, clock } = await startWithBot({ reads: 'token' });
    const token = await signJwt(fingerprintOf(ownerKey.publicKey), ownerKey, node.org, clock.now());
    const owner = node.client({ token });
    expect(await outcome(owner.get('bot'))).toBe('ok');
    expect(await outcome(owner.revoke('bot'))).toBe('forbidden');
    await admin.owners.update('platform', { disabled: true });
    expect(await outcome(owner.get('bot'))).toBe('invalid_token');
    await admin.owners.update('platform', { disabled: false, public_key: PrivateKey.generate().publicKey });
    expect(await outcome(owner.get('bot'))).toBe('invalid_token');
  });
});
