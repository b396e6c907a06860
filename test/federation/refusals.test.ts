import { describe, expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { signJws } from '../../src/core/crypto/jws.js';
import { signQuestion } from '../../src/core/federation/messages.js';
import { outcome, pair, startNode, startPair, type TestNode } from '../support/nodes.js';
import { claimsOf, startRelayedPair } from '../support/relay.js';

const BOT = 'deploy-bot@globex.example';
const ANSWER = 'agent-registry-answer+jwt';

async function signingKeyOf(node: TestNode) {
  return node.folder.keys.find((await node.http('GET', '/.well-known/jwks.json')).body.keys[0].kid);
}

describe('an answer is refused', () => {
  /** Globex has a revoked agent and an active one, and the relay can sign as Globex. */
  async function tampering() {
    const world = await startRelayedPair({ feed: false });
    const { acme, globex, relay } = world;
    await Promise.all([globex.register('deploy-bot'), globex.register('other-bot')]);
    const key = await signingKeyOf(globex);
    const resolveWith = async (edit, sign = (claims) => signJws(ANSWER, claims, key)) => {
      relay.on.resolve = async ({ forward }) => {
        const real = await forward();
        const claims = claimsOf(real.body);
        edit(claims);
        return {
          status: 200,
          body: JSON.stringify({ message: sign(claims, JSON.parse(real.body).message) }),
        };
      };
      const { status, body } = await acme.http('GET', `/v1/registry/${BOT}`);
      return status === 200 ? 'accepted' : `${status} ${body.code}: ${body.detail}`;
    };
    return { ...world, key, resolveWith };
  }
  const invalid = (cause) => new RegExp(`^502 peer_answer_invalid: .*${cause}`);

  it('if it is forged', async () => {
    const { resolveWith, key, acme } = await tampering();
    const grant = (claims) => claims.body.agent.capabilities.push('admin:*');
    const keepSignature = (claims, real) =>
      `${signJws(ANSWER, claims, key).split('.', 2).join('.')}.${real.split('.')[2]}`;
    expect(await resolveWith(grant, keepSignature)).toMatch(invalid('does not verify'));
    for (const other of [PrivateKey.generate(), await signingKeyOf(acme)]) {
      expect(await resolveWith(grant, (claims) => signJws(ANSWER, claims, other))).toMatch(
        invalid('not signed by an active key'),
      );
    }
    expect(await resolveWith(grant, (claims) => signJws('agent-registry-query+jwt', claims, key))).toMatch(
      invalid('type'),
    );
    // The control: the same relay, with the right key, is believed.
    expect(await resolveWith(() => {})).toBe('accepted');
  });

  it('if it is replayed', async () => {
    const { acme, globex, relay, clock } = await tampering();
    let first: unknown;
    relay.on.resolve = async ({ forward }) => (first ??= await forward());
    expect((await acme.anyone.get(BOT)).status).toBe('active');
    await globex.admin.revoke('deploy-bot');
    clock.advance(30_000);
    await expect(acme.anyone.get(BOT)).rejects.toMatchObject({
      code: 'peer_answer_invalid',
      message: expect.stringMatching(/another question/),
    });
  });

  it('if it has expired, however long it says that it lives', async () => {
    const { resolveWith } = await tampering();
    expect(await resolveWith((claims) => (claims.exp = claims.iat))).toMatch(invalid('clock'));
    expect(
      await resolveWith((claims) => Object.assign(claims, { iat: claims.iat - 61, exp: claims.exp + 9999 })),
    ).toMatch(invalid('61 s behind'));
  });

  it('if it is about another agent', async () => {
    const { acme, relay, resolveWith } = await tampering();
    let other: unknown;
    relay.on.resolve = async ({ forward }) => {
      const real = await forward();
      other = claimsOf(real.body).body;
      return real;
    };
    await acme.anyone.get('other-bot@globex.example');
    expect(await resolveWith((claims) => (claims.body.agent = other.agent))).toMatch(
      invalid('another agent'),
    );
    expect(
      await resolveWith((claims) =>
        Object.assign(claims.body, { agent_id: 'other-bot', agent: other.agent }),
      ),
    ).toMatch(invalid('another agent'));
    expect(
      await resolveWith((claims) => (claims.body.agent = { ...other.agent, agent_id: 'deploy-bot' })),
    ).toMatch(invalid('not proved'));
    expect(
      await resolveWith((claims) => (claims.body.agent.agent_id = 'deploy-bot@initech.example')),
    ).toMatch(invalid('not an agent ID'));
  });

  it('if it is from, or for, another node', async () => {
    const { resolveWith } = await tampering();
    for (const field of ['iss', 'aud']) {
      expect(await resolveWith((claims) => (claims[field] = 'initech.example'))).toMatch(
        invalid('not a resolve from globex.example to acme.example'),
      );
    }
  });

  it('if it brings a key that anyone can sign for', async () => {
    const { resolveWith } = await tampering();
    const rotation = { old_key: `01${'00'.repeat(31)}`, expires_at: '2026-05-27T00:00:00Z' };
    expect(await resolveWith((claims) => (claims.body.agent.rotation = rotation))).toMatch(
      invalid('small-order'),
    );
  });
});

it('a question is refused if it is replayed, stale, forged, misaddressed or from a stranger', async () => {
  const { acme, globex, clock } = await startPair();
  const acmeKey = await signingKeyOf(acme);
  const body = { agent_id: 'deploy-bot', follower: 'f'.repeat(16), lease_ms: 1000, known: null };
  const question = ({ key = acmeKey, now = clock.now(), ...changes } = {}) =>
    signQuestion(
      { op: 'resolve', from: acme.org, to: globex.org, nonce: crypto.randomUUID(), ...changes },
      body,
      key,
      now,
    ).jws;
  const ask = async (message) => {
    const { status, body } = await globex.http('POST', '/v1/federation/resolve', { body: { message } });
    return `${status} ${body.code ?? ''}`;
  };
  const once = question();
  expect([await ask(once), await ask(once)]).toEqual(['200 ', '401 replayed']);
  expect(await ask(question({ now: clock.now() - 61_000 }))).toBe('401 clock_skew');
  expect(await ask(question({ key: PrivateKey.generate() }))).toBe('403 peer_not_trusted');
  expect(await ask(question({ to: 'initech.example' }))).toBe('401 invalid_signature');
  expect(await ask(question({ op: 'search' }))).toBe('401 invalid_signature');
  expect(await ask(question({ from: 'initech.example' }))).toBe('403 peer_not_trusted');
});

describe('trust', () => {
  async function strangers() {
    const acme = await startNode('acme.example');
    const globex = await startNode('globex.example', { clock: acme.clock });
    await Promise.all([acme.register('deploy-bot'), globex.register('deploy-bot')]);
    const lookups = () =>
      Promise.all([outcome(acme.anyone.get(BOT)), outcome(globex.anyone.get('deploy-bot@acme.example'))]);
    return { acme, globex, lookups };
  }

  it('is refused to a wrong fingerprint or name, and nothing is stored', async () => {
    const { acme, globex } = await strangers();
    const before = await acme.anyone.audit.checkpoint();
    await expect(
      acme.admin.peers.add({ ...globex.anchor, fingerprint: acme.anchor.fingerprint }),
    ).rejects.toThrow(/has the fingerprint/);
    await expect(acme.admin.peers.add({ ...globex.anchor, org: 'initech.example' })).rejects.toThrow(
      /is globex.example, not initech/,
    );
    expect(await acme.anyone.audit.checkpoint()).toBe(before);
  });

  it('never comes from an impostor with the right name, even if it was added while down', async () => {
    const { acme, globex } = await strangers();
    const impostor = await startNode('globex.example', { clock: acme.clock });
    await impostor.register('deploy-bot');
    await impostor.stop();
    expect((await acme.admin.peers.add({ ...globex.anchor, url: impostor.url })).state).toBe('pending');
    await impostor.start();
    expect(await impostor.admin.peers.add(acme.anchor)).toMatchObject({
      state: 'pending',
      last_error: { detail: expect.stringMatching(/does not list this node under its fingerprint/) },
    });
    expect(await outcome(acme.anyone.get(BOT))).toBe('peer_not_trusted');
  });

  it.each(['acme', 'globex'])(
    'from %s alone gives nothing either way; from both, it needs no further step',
    async (first) => {
      const { acme, globex, lookups } = await strangers();
      const [a, b] = first === 'acme' ? [acme, globex] : [globex, acme];
      expect(await a.admin.peers.add(b.anchor)).toMatchObject({
        state: 'pending',
        we_trust: true,
        they_trust: false,
      });
      expect(await lookups()).toEqual(['peer_not_trusted', 'peer_not_trusted']);
      expect((await b.admin.peers.add(a.anchor)).state).toBe('trusted');
      expect(await lookups()).toEqual(['ok', 'ok']);
    },
  );

  it('ends on both sides when one withdraws, and returns when it adds the other again', async () => {
    const { acme, globex, lookups } = await strangers();
    await pair(acme, globex);
    await lookups();
    await globex.admin.peers.remove(acme.org);
    expect(await lookups()).toEqual(['peer_not_trusted', 'peer_not_trusted']);
    expect(await acme.admin.peers.get(globex.org)).toMatchObject({
      state: 'withdrawn',
      we_trust: true,
      they_trust: false,
    });
    await globex.admin.peers.add(acme.anchor);
    expect(await lookups()).toEqual(['ok', 'ok']);
  });

  it('does not reach a friend of a friend', async () => {
    const { acme, globex } = await strangers();
    const initech = await startNode('initech.example', { clock: acme.clock });
    await initech.register('report-bot');
    await Promise.all([pair(acme, globex), pair(globex, initech)]);
    await globex.admin.peers.update(initech.org, { publish: true });
    expect(await outcome(globex.anyone.get('report-bot@initech.example'))).toBe('ok');
    expect(await outcome(acme.anyone.get('report-bot@initech.example'))).toBe('peer_not_trusted');
    expect(await outcome(acme.anyone.get('report-bot@globex.example'))).toBe('agent_not_found');
    expect((await acme.anyone.list({ org: '*' })).agents.map(({ org }) => org)).toEqual([
      'acme.example',
      'globex.example',
    ]);
  });

  it('lapses when statements are not renewed, and is renewed by itself', async () => {
    const { acme, globex, clock } = await startPair();
    const DAY = 86_400_000;
    const expiry = async () =>
      Date.parse((await acme.admin.peers.get(globex.org)).their_statement_expires_at);
    clock.advance(11 * DAY);
    const ticking = () => expiry().finally(() => clock.advance(100));
    await expect.poll(ticking).toBeGreaterThan(clock.now() + 29 * DAY);
    await globex.stop();
    clock.advance(31 * DAY);
    expect((await acme.admin.peers.get(globex.org)).state).toBe('pending');
    await globex.start();
    await expect.poll(async () => (await acme.admin.peers.get(globex.org)).state).toBe('trusted');
  });
});
