import { once } from 'node:events';
import { get } from 'node:http';
import { describe, expect, it } from 'vitest';
import { PrivateKey, signJwt } from '../../src/client/index.js';
import { cacheKeyOf } from '../../src/core/delegation/token.js';
import { createIdentity } from '../../src/core/federation/identity.js';
import { signQuestion } from '../../src/core/federation/messages.js';
import { hire, verdict } from '../delegation/cast.js';
import { startNode } from '../support/nodes.js';
import { claimsOf, DOWN, startRelayedPair } from '../support/relay.js';
import { AUDIENCE, checked, guarded, headersOf } from './doors.js';

const NAMES = ['acme.example', 'globex.example', 'pending.example', 'unheard-of.example'];

async function withPeersInEachState() {
  const world = await startRelayedPair({ feed: false });
  const pending = await startNode('pending.example', { clock: world.clock });
  await world.acme.admin.peers.add(pending.anchor);
  return world;
}

describe('a stranger', () => {
  it('gets one refusal from a gateway, whatever organisation it names and whatever its state', async () => {
    const { acme, globex, clock, relay } = await withPeersInEachState();
    await Promise.all([acme.register('bot'), globex.register('bot')]);
    const { call } = await guarded(acme);
    const refusals = new Set();
    const probe = async () => {
      for (const id of NAMES.flatMap((org) => [`bot@${org}`, `nobody@${org}`])) {
        const token = await signJwt(id, PrivateKey.generate(), AUDIENCE, clock.now());
        const { status, text } = await acme.http('GET', `/v1/gateway/check?audience=${AUDIENCE}`, { token });
        refusals.add(`${status} ${text}`);
        expect(await call({ authorization: `Bearer ${token}` })).toBe('401 invalid_token');
      }
    };
    await probe();
    relay.on['*'] = DOWN;
    clock.advance(30_000);
    await probe();
    await acme.admin.peers.remove(globex.org);
    await probe();
    expect([...refusals]).toEqual([expect.stringMatching(/^401 .*invalid_token/)]);
  });

  it('gets one refusal from the node-to-node routes too', async () => {
    const { acme, clock } = await withPeersInEachState();
    const [root, key] = [PrivateKey.generate(), PrivateKey.generate()];
    const refusals = new Set();
    for (const from of NAMES) {
      for (const op of ['hello', 'trust-list']) {
        const { jws } = signQuestion({ op, from, to: acme.org, nonce: 'n'.repeat(16) }, {}, key, clock.now());
        const body = { message: jws, identity: createIdentity(from, root, key.publicKey) };
        refusals.add((await acme.http('POST', `/v1/federation/${op}`, { body })).text);
      }
    }
    expect([...refusals]).toEqual([expect.stringContaining('peer_not_trusted')]);
  });
});

it('explains an outage to an agent that signs with its last known key', async () => {
  const { acme, globex, clock, relay } = await startRelayedPair({ feed: false });
  const bot = await hire(globex, 'bot');
  const { call } = await checked(acme);
  expect(await call(await headersOf(bot))).toBe('200 bot@globex.example');
  relay.on['*'] = DOWN;
  clock.advance(30_000);
  expect(await call(await headersOf(bot))).toBe('403 peer_unavailable');
});

describe('the feed', () => {
  async function overheard() {
    const { acme, globex, relay } = await startRelayedPair();
    const ended = [];
    relay.on.feed = async ({ forward }) => {
      const reply = await forward();
      ended.push(...(claimsOf(reply.body).body.ended ?? []).map(({ token }) => token));
      return reply;
    };
    const [planner, builder] = [await hire(globex, 'planner'), await hire(globex, 'builder')];
    return { acme, globex, ended, planner, builder };
  }

  it("does not say that a private agent's delegation has ended", async () => {
    const { globex, ended, planner, builder } = await overheard();
    const secret = await hire(globex, 'secret', ['deploy:*'], { visibility: 'private' });
    const tokens = [await secret.issue(builder), await planner.issue(secret), await planner.issue(builder)];
    for (const { token_id } of tokens)
      await globex.admin.delegations.revoke(token_id, undefined, { confirm: true });
    expect(ended).toEqual([cacheKeyOf(tokens[2].token_id)]);
  });

  it('leaves no token alive that ended while its issuer was hidden', async () => {
    const { acme, globex, planner, builder } = await overheard();
    const token = await planner.issue(builder);
    expect(await verdict(acme, token)).toBe('valid');
    await globex.admin.update('planner', { visibility: 'private' });
    await globex.admin.delegations.revoke(token.token_id, undefined, { confirm: true });
    await globex.admin.update('planner', { visibility: 'partners' });
    await globex.admin.confirm();
    expect(await verdict(acme, token)).toBe('token_revoked');
  });
});

describe('a web page that has rebound its name to this machine', () => {
  async function read(node, host: string, { path = '/v1/registry', token = undefined } = {}) {
    const headers = { host, ...(token && { authorization: `Bearer ${token}` }) };
    const [response] = await once(get(node.url + path, { headers, agent: false }), 'response');
    return `${response.statusCode} ${Buffer.concat(await response.toArray())}`;
  }

  it('cannot read where reads are open only by default', async () => {
    const node = await startNode();
    await node.register('bot');
    for (const host of ['evil.example:7420', 'localhost.evil.example', '127.0.0.1.evil.example'])
      expect(await read(node, host)).toMatch(/^401 .*--reads open/);
    expect(await read(node, 'evil.example', { path: '/.well-known/ard.json' })).not.toContain('bot');
    expect(await read(node, 'evil.example', { path: '/agents/bot/did.json' })).toMatch(/^404/);

    for (const host of ['localhost:7420', 'LOCALHOST.', '127.0.0.1', '[::1]:7420', 'acme.localhost'])
      expect(await read(node, host)).toMatch(/^200/);
    expect(await read(node, 'proxy.example', { token: node.token })).toMatch(/^200/);
    expect(await read(node, 'proxy.example', { path: '/healthz' })).toMatch(/^200/);
  });

  it('can where the operator has opened them', async () => {
    expect(await read(await startNode('acme.example', { reads: 'open' }), 'any.example')).toMatch(/^200/);
  });
});
