import fc from 'fast-check';
import { createLocalJWKSet, jwtVerify } from 'jose';
import { describe, expect, it } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { formatSignature } from '../../src/core/crypto/ed25519.js';
import { verifyChain } from '../../src/core/delegation/chain.js';
import { inputOf, readToken, signToken, tokenIdFrom } from '../../src/core/delegation/token.js';
import { covers } from '../../src/core/names/capabilities.js';
import { signingKeyOf } from '../federation/scenes.js';
import { collect, outcome, pair, startNode, startPair } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { DOWN, startRelayedPair } from '../support/relay.js';
import { hire, startThree, verdict } from './cast.js';

/** Acme's planner delegates to Globex's builder, which passes part of it to Initech's tester. */
async function chainOfThree() {
  const world = await startThree();
  const [planner, builder, tester] = await Promise.all([
    hire(world.acme, 'planner'),
    hire(world.globex, 'builder'),
    hire(world.initech, 'tester'),
  ]);
  const scope = { resources: ['repo:acme/*'], constraints: ['weekday'], data_access: ['docs:*'] };
  const root = await planner.issue(builder, { actions: ['deploy:*'], scope, ttl_minutes: 30 });
  const leaf = await builder.issue(tester, {
    parent_token_id: root.token_id,
    scope: { resources: ['repo:acme/app'], constraints: ['signed'] },
  });
  const everywhere = () =>
    Promise.all([world.acme, world.globex, world.initech].map((node) => verdict(node, leaf)));
  return { ...world, planner, builder, tester, root, leaf, everywhere };
}

describe('a chain over three organisations', () => {
  it('verifies at each of them, with what is left of its scope', async () => {
    const { acme, globex, initech, leaf, everywhere } = await chainOfThree();
    expect(await everywhere()).toEqual(['valid', 'valid', 'valid']);
    expect(
      await acme.anyone.delegations.verify({
        token: leaf.token,
        action: 'deploy:staging',
        resource: 'repo:acme/app',
      }),
    ).toEqual({
      valid: true,
      reason: null,
      token_id: leaf.token_id,
      subject_id: 'tester@initech.example',
      root: { type: 'agent', id: 'planner', org: 'acme.example' },
      subjects: ['builder@globex.example', 'tester@initech.example'],
      effective_scope: {
        actions: ['deploy:staging'],
        resources: ['repo:acme/app'],
        constraints: ['weekday', 'signed'],
        data_access: ['docs:*'],
      },
      chain_depth: 2,
      expires_at: '2026-05-26T12:30:00.000Z',
    });
    expect(await verdict(acme, leaf, { action: 'deploy:production' })).toBe('action_not_allowed');
    expect(await verdict(acme, leaf, { subject_id: 'builder@globex.example' })).toBe('wrong_subject');
    const jwks = createLocalJWKSet((await globex.http('GET', '/.well-known/jwks.json')).body);
    const { payload } = await jwtVerify(leaf.token, jwks, { currentDate: new Date(acme.clock.now()) });
    expect(payload).toMatchObject({
      iss: 'globex.example',
      sub: 'tester@initech.example',
      request: { signature: expect.any(String) },
    });
    await Promise.all([acme, globex, initech].map((node) => node.verify()));
  });

  const confirm = { confirm: true };
  it.each([
    [
      'parent_revoked',
      ({ acme, root, planner }) => acme.anyone.delegations.revoke(root.token_id, planner.signer, confirm),
    ],
    [
      'token_revoked',
      ({ globex, leaf }) => globex.admin.delegations.revoke(leaf.token_id, undefined, confirm),
    ],
    ['agent_suspended', ({ globex }) => globex.admin.suspend('builder', {}, confirm)],
    ['agent_revoked', ({ acme }) => acme.admin.revoke('planner', {}, confirm)],
    [
      'issuer_key_invalid',
      ({ acme }) => acme.admin.recover('planner', {}, { newKey: PrivateKey.generate(), ...confirm }),
    ],
  ])('is %s in every warm cache once that is confirmed', async (reason, change) => {
    const world = await chainOfThree();
    await world.everywhere();
    await change(world);
    expect(await world.everywhere()).toEqual([reason, reason, reason]);
  });

  it.each([
    [
      'scope_empty',
      ({ acme }) => acme.admin.setCapabilities('planner', { capabilities: ['deploy:production'] }),
    ],
    ['scope_empty', ({ globex }) => globex.admin.setCapabilities('builder', { capabilities: [] })],
    [
      'parent_completed',
      ({ globex, root, builder }) => globex.anyone.delegations.complete(root.token_id, builder.signer),
    ],
  ])('becomes %s by the feed alone, with no time passing', async (reason, change) => {
    const world = await chainOfThree();
    await world.everywhere();
    await change(world);
    await expect.poll(world.everywhere).toEqual([reason, reason, reason]);
  });

  it('is invalid at a node that no longer trusts one of them, or accepts none of its actions', async () => {
    const { acme, initech, leaf, everywhere } = await chainOfThree();
    await everywhere();
    await initech.admin.peers.update(acme.org, { accept: ['monitor:*'] });
    expect(await verdict(initech, leaf)).toBe('scope_empty');
    await initech.admin.peers.remove(acme.org);
    expect(await everywhere()).toEqual(['peer_not_trusted', 'valid', 'peer_not_trusted']);
  });

  it('ends with its parent, which can then start no other', async () => {
    const { acme, clock, builder, tester, root, leaf } = await chainOfThree();
    expect(leaf.expires_at).toBe(root.expires_at);
    clock.step(30 * 60_000);
    expect(await verdict(acme, leaf)).toBe('token_expired');
    await expect(builder.issue(tester, { parent_token_id: root.token_id })).rejects.toThrow(/expired/);
    expect(
      (await collect(acme.anyone.delegations.list({ status: 'expired' }))).map(({ token_id }) => token_id),
    ).toEqual([root.token_id]);
  });
});

describe('issuing', () => {
  it('refuses a wider scope', async () => {
    const acme = await startNode();
    const [a, b, narrow] = await Promise.all([
      hire(acme, 'a'),
      hire(acme, 'b', ['*']),
      hire(acme, 'narrow', ['deploy:staging']),
    ]);
    const { token_id: parent_token_id } = await a.issue(b, { scope: { resources: ['repo:app/*'] } });
    const attempts = [
      a.issue(b, { actions: ['admin:all'] }),
      a.issue(b, { actions: ['*'] }),
      a.issue(narrow, { actions: ['deploy:*'] }),
      b.issue(a, { parent_token_id, actions: ['deploy:production'] }),
      b.issue(a, { parent_token_id, scope: { resources: ['repo:*'] } }),
      b.issue(a, { parent_token_id, scope: { data_access: ['payroll'] } }),
    ];
    expect(await Promise.all(attempts.map(outcome))).toEqual(Array(6).fill('forbidden'));
    await expect(narrow.issue(a, { parent_token_id })).rejects.toMatchObject({
      extra: { reason: 'wrong_subject' },
    });
  });

  it('refuses a sixth hop, and a revoked parent', async () => {
    const acme = await startNode();
    const agents = await Promise.all([...'abcdefg'].map((id) => hire(acme, id)));
    const tokens = [];
    for (let hop = 0; hop < 5; hop++)
      tokens.push(await agents[hop].issue(agents[hop + 1], { parent_token_id: tokens.at(-1)?.token_id }));
    expect([tokens[4].chain_depth, await verdict(acme, tokens[4])]).toEqual([5, 'valid']);
    await expect(agents[5].issue(agents[6], { parent_token_id: tokens[4].token_id })).rejects.toMatchObject({
      extra: { reason: 'chain_too_deep' },
    });
    await acme.admin.delegations.revoke(tokens[0].token_id);
    await expect(agents[2].issue(agents[6], { parent_token_id: tokens[1].token_id })).rejects.toMatchObject({
      extra: { reason: 'parent_revoked' },
    });
  });

  it('gives the same token for a replay, and none at another node, late or unsigned', async () => {
    const { acme, globex, clock } = await startPair();
    const [a] = await Promise.all([hire(acme, 'a'), hire(acme, 'b'), hire(globex, 'a'), hire(globex, 'b')]);
    const fields = {
      issuer_id: 'a',
      subject_id: 'b',
      scope: { actions: ['deploy:staging'] },
      timestamp: clock.now(),
    };
    const challenge = await acme.http('POST', '/v1/registry/challenge', {
      body: { action: 'delegation.issue', agent_id: 'a', body: fields },
    });
    const body = { ...fields, signature: formatSignature(a.key.sign(challenge.body.signing_input)) };
    const send = (node, sent = body) =>
      node.http('POST', '/v1/delegation/issue', { body: sent, token: node.token });
    const [first, second] = [await send(acme), await send(acme)];
    expect([first.status, second.body]).toEqual([201, first.body]);
    expect(first.body.expires_at).toBe('2026-05-26T13:00:00.000Z');
    expect([(await send(globex)).body.code, (await send(acme, fields)).body.code]).toEqual([
      'invalid_signature',
      'unauthorized',
    ]);
    clock.step(61_000);
    expect((await send(acme)).body.code).toBe('clock_skew');
    expect(await collect(acme.anyone.delegations.list())).toHaveLength(1);
  });

  it("lets an owner sign a chain's root, for as long as its key and ceiling stand", async () => {
    const { acme, globex } = await startPair();
    const [ownerId, ownerKey] = ['Platform@acme.example', PrivateKey.generate()];
    await acme.admin.owners.add({
      id: ownerId,
      public_key: ownerKey.publicKey,
      capabilities: ['deploy:staging'],
    });
    const bot = await hire(globex, 'bot');
    const issue = (actions) =>
      acme.anyone.delegations.issue({ subject_id: bot.id, scope: { actions } }, { ownerId, ownerKey });
    expect(await outcome(issue(['deploy:production']))).toBe('forbidden');
    const root = await issue(['deploy:staging']);
    expect((await globex.anyone.delegations.verify({ token: root.token })).root).toEqual({
      type: 'owner',
      id: ownerId,
      org: acme.org,
    });
    for (const [change, reason] of [
      [{ capabilities: [] }, 'scope_empty'],
      [{ public_key: PrivateKey.generate().publicKey }, 'issuer_key_invalid'],
      [{ disabled: true }, 'owner_disabled'],
    ]) {
      await acme.admin.owners.update(ownerId, change);
      await expect.poll(() => verdict(globex, root)).toBe(reason);
    }
    await acme.verify();
  });

  it("keeps a private agent's tokens home", async () => {
    const { acme, globex } = await startPair();
    const [hidden, mate, bot] = await Promise.all([
      hire(acme, 'hidden', ['deploy:*'], { visibility: 'private' }),
      hire(acme, 'mate'),
      hire(globex, 'bot'),
    ]);
    expect([await outcome(hidden.issue(bot)), await outcome(bot.issue(hidden))]).toEqual([
      'forbidden',
      'agent_not_found',
    ]);
    expect(await verdict(globex, await hidden.issue(mate))).toBe('token_unknown');
  });

  it("fails, and leaves no live token, if the subject's node cannot be told", async () => {
    const { acme, globex, relay } = await startRelayedPair();
    const [planner, builder] = await Promise.all([hire(acme, 'planner'), hire(globex, 'builder')]);
    relay.on['delegation-put'] = async (passing) => passing.forward().then(DOWN);
    expect(await outcome(planner.issue(builder))).toBe('peer_unavailable');
    const [lost] = await collect(globex.anyone.delegations.list());
    expect(await verdict(globex, lost)).toBe('token_revoked');
  });
});

describe('verifying', () => {
  it('refuses a resource that only looks like a match', async () => {
    const acme = await startNode();
    const [a, b] = await Promise.all([hire(acme, 'a'), hire(acme, 'b')]);
    const token = await a.issue(b, { scope: { resources: ['repo:acme/app', 'files:/public/*'] } });
    const check = (resources) => Promise.all(resources.map((resource) => verdict(acme, token, { resource })));
    expect(await check(['repo:acme/app', 'files:/public/a/b.txt', 'files:/public/..a'])).toEqual(
      Array(3).fill('valid'),
    );
    const lookalikes = [
      'repo:acme/app-evil',
      'repo:acme/app/x',
      'Repo:acme/app',
      'repo:acme/app ',
      'files:/publicity',
      'files:/public',
      '*',
      '',
    ];
    const escapes = [
      '../secret',
      '..',
      '%2e%2e/secret',
      '..%2Fsecret',
      '..\\secret',
      '..;/secret',
      '%252e%252e/x',
      'a\n',
      '*',
    ].map((rest) => `files:/public/${rest}`);
    expect(new Set(await check([...lookalikes, ...escapes]))).toEqual(new Set(['resource_not_allowed']));
  });

  it('refuses a token that its node never issued, even under its key', async () => {
    const acme = await startNode();
    const [a, b] = await Promise.all([hire(acme, 'a'), hire(acme, 'b')]);
    const { claims } = readToken((await a.issue(b)).token);
    const key = await signingKeyOf(acme);
    const forged = (changes) => verdict(acme, { token: signToken({ ...claims, ...changes }, key) });
    expect(await forged({})).toBe('valid');
    expect(await forged({ scope: { ...claims.scope, actions: ['*'] } })).toBe('token_altered');
    expect(await forged({ jti: tokenIdFrom('other', acme.org) })).toBe('token_unknown');
    expect(await forged({ sub: a.id })).toBe('malformed_token');
    expect(await forged({ exp: claims.exp + 3600 })).toBe('malformed_token');
    expect(await verdict(acme, { token: 'a.b.c' })).toBe('malformed_token');
  });

  it("says so when it cannot check a hop, and relies on a partner's word for one lease only", async () => {
    const { acme, globex, relay, clock } = await startRelayedPair({ feed: false });
    const [mine, theirs] = await Promise.all([hire(acme, 'mine'), hire(globex, 'theirs')]);
    const token = await theirs.issue(mine);
    expect(await verdict(acme, token)).toBe('valid');
    relay.on['*'] = DOWN;
    clock.advance(30_000);
    expect(await verdict(acme, token)).toBe('peer_unavailable');
    const stranger = await startNode('initech.example', { clock });
    await pair(stranger, acme);
    expect(await verdict(stranger, token)).toBe('peer_not_trusted');
  });

  it("never gives more than any hop's scope or any agent's capabilities, whatever nodes have signed", async () => {
    const key = PrivateKey.generate();
    const concrete = fc.stringMatching(/^[ab](:[ab])?$/);
    const list = fc.array(fc.oneof(concrete, fc.constantFrom('*', 'a:*', 'b:*', 'a*')), {
      minLength: 1,
      maxLength: 3,
    });
    const scope = fc.record(
      { actions: list, resources: list, data_access: list, constraints: fc.subarray(['x', 'y']) },
      { requiredKeys: ['actions'] },
    );
    const allows = (patterns, one) => patterns.some((pattern) => covers(pattern, one));
    let valid = 0;
    const law = async (scopes, held, probe) => {
      const [org, tokens] = ['acme.example', new Map()];
      for (const [at, asked] of scopes.entries()) {
        const [jti, issuer] = [tokenIdFrom(`${at}`, org), `agent-${at}@${org}`];
        const fields = {
          issuer_id: issuer,
          subject_id: `agent-${at + 1}`,
          scope: { ...asked },
          timestamp: 0,
          parent_token_id: [...tokens.keys()].at(-1) ?? null,
        };
        const request = {
          ...fields,
          signature: formatSignature(
            key.sign(inputOf(org, 'delegation.issue', { type: 'agent', id: issuer }, fields)),
          ),
        };
        const boast = { actions: ['*'], resources: ['*'], constraints: [], data_access: ['*'] };
        tokens.set(
          jti,
          signToken(
            {
              iss: org,
              sub: `agent-${at + 1}@${org}`,
              jti,
              iat: 0,
              exp: 60,
              issuer,
              issuer_type: 'agent',
              scope: boast,
              depth: 1,
              request,
            },
            key,
          ),
        );
      }
      const facts = {
        tokenState: async (id) => ({ status: 'pending', token: tokens.get(id), owner: null }),
        agent: async ({ id }) => ({
          can_act: true,
          keys: [{ public_key: key.publicKey }],
          capabilities: held[id.at(-1)],
        }),
      };
      const chain = await verifyChain([...tokens.keys()].at(-1), facts, 0).catch(
        (error) => expect(error.extra.reason).toBe('scope_empty') && undefined,
      );
      const actionAllowed = [
        ...scopes.map(({ actions }) => actions),
        ...held.slice(0, scopes.length + 1),
      ].every((patterns) => allows(patterns, probe));
      expect(allows(chain?.scope.actions ?? [], probe)).toBe(actionAllowed);
      if (!chain) return;
      valid += 1;
      expect(allows(chain.scope.resources, probe)).toBe(
        scopes.every(({ resources = ['*'] }) => allows(resources, probe)),
      );
      expect(allows(chain.scope.data_access, probe)).toBe(
        scopes.every(({ data_access }, at) => allows(data_access ?? (at ? ['*'] : []), probe)),
      );
      expect(chain.scope.constraints).toEqual(
        expect.arrayContaining(scopes.flatMap(({ constraints = [] }) => constraints)),
      );
    };
    const inputs = [
      fc.array(scope, { minLength: 1, maxLength: 5 }),
      fc.array(list, { minLength: 6, maxLength: 6 }),
      concrete,
    ];
    await fc.assert(fc.asyncProperty(...inputs, law), SEEDED);
    expect(valid).toBeGreaterThan(20);
  });
});

it.each(['one organisation', 'two'])(
  'a subject finds, accepts and ends its work at its own node, across %s',
  async (span) => {
    const { acme, globex } = await startPair();
    const home = span === 'two' ? globex : acme;
    const [planner, builder, other] = await Promise.all([
      hire(acme, 'planner'),
      hire(home, 'builder'),
      hire(home, 'other'),
    ]);
    const [done, declined, withdrawn] = [
      await planner.issue(builder, { task: { ref: 1 } }),
      await planner.issue(builder),
      await planner.issue(builder),
    ];
    const { delegations } = home.anyone;
    expect(
      await collect(delegations.list({ subject_id: 'builder', issuer_id: planner.id, status: 'pending' })),
    ).toHaveLength(3);
    expect((await delegations.get(done.token_id)).task).toEqual({ ref: 1 });

    expect([
      await outcome(delegations.accept(done.token_id, other.signer)),
      await outcome(delegations.revoke(done.token_id, builder.signer)),
    ]).toEqual(['forbidden', 'forbidden']);
    await delegations.accept(done.token_id, builder.signer);
    expect((await delegations.accept(done.token_id, builder.signer)).status).toBe('accepted');
    await delegations.complete(done.token_id, builder.signer);
    await delegations.reject(declined.token_id, builder.signer, 'busy');
    await acme.anyone.delegations.revoke(withdrawn.token_id, planner.signer);
    expect(await outcome(delegations.accept(withdrawn.token_id, builder.signer))).toBe('invalid_transition');

    for (const node of [acme, home]) {
      const statuses = await Promise.all(
        [done, declined, withdrawn].map(({ token_id }) => node.anyone.delegations.get(token_id)),
      );
      expect(statuses.map(({ status, reason }) => `${status} ${reason}`)).toEqual([
        'completed null',
        'rejected busy',
        'revoked null',
      ]);
      await node.verify();
    }
  },
);
