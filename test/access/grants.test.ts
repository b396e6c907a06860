import { describe, expect, it } from 'vitest';
import { signJwt } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { collect, following, outcome, startNode, startPair } from '../support/nodes.js';
import { AUDIENCE, checked, guarded, headersOf } from './doors.js';

const STAGING = ['deploy:staging'];

/** Globex's agent claims everything, and Acme has given it nothing. */
async function grantsOnly() {
  const world = await startPair();
  await world.acme.admin.peers.update('globex.example', { trust_claims: false });
  await following(world.acme, world.globex);
  return { ...world, visitor: await hire(world.globex, 'ci-1', ['*']), grants: world.acme.admin.grants };
}

describe.each([
  ['/v1/gateway/check', checked],
  ['requireAgent', guarded],
])('at %s', (_name, start) => {
  async function world(options = {}) {
    const scene = await grantsOnly();
    const door = await start(scene.acme, options);
    return {
      ...scene,
      ...door,
      knock: async (agent = scene.visitor, token = undefined) => door.call(await headersOf(agent, token)),
    };
  }

  it("a partner's agent passes under a grant, from when it is added until it is removed", async () => {
    const { acme, grants, knock } = await world();
    expect(await knock()).toBe('403 no_right');
    await grants.add({ to: 'ci-1@globex.example', capabilities: ['deploy:production'] });
    const { grant_id } = await grants.add({ to: 'CI-*@Globex.example', capabilities: ['deploy:*'] });
    await expect.poll(knock).toBe('200 ci-1@globex.example');
    expect(await grants.remove(grant_id, { confirm: true })).toMatchObject({
      status: 'removed',
      partners: [],
    });
    expect(await knock()).toBe('403 no_right');
    await acme.verify();
  });

  it('its claims count only while the peer is taken at its word', async () => {
    const { acme, knock } = await world();
    await acme.admin.peers.update('globex.example', { trust_claims: true });
    expect(await knock()).toBe('200 ci-1@globex.example');
    await acme.admin.peers.update('globex.example', { trust_claims: false });
    await acme.admin.confirm();
    expect(await knock()).toBe('403 no_right');
  });

  it('a grant ends at its time, and a clock that is put back does not revive it', async () => {
    const { acme, clock, grants, knock } = await world();
    const { grant_id } = await grants.add({
      to: '*@globex.example',
      capabilities: STAGING,
      until: clock.now() + 500,
    });
    expect(await knock()).toBe('200 ci-1@globex.example');
    clock.advance(500);
    expect([await knock(), (await grants.get(grant_id)).status]).toEqual(['403 no_right', 'expired']);
    clock.advance(500);
    await expect.poll(async () => (await acme.entries()).at(-1).registry_action).toBe('grant.expire');
    clock.step(-1000);
    expect(await knock()).toBe('403 no_right');
    await acme.verify();
  });

  it('a grant can leave it to the partner who uses it, whatever is accepted', async () => {
    const { acme, globex, grants, knock } = await world();
    await acme.admin.peers.update('globex.example', { accept: [] });
    await grants.add({ to: '*@globex.example', capabilities: STAGING, holding: 'role:release' });
    const chosen = await hire(globex, 'chosen', ['role:release']);
    expect([await knock(chosen), await knock(await hire(globex, 'other'))]).toEqual([
      '200 chosen@globex.example',
      '403 no_right',
    ]);
    await globex.admin.setCapabilities('chosen', { capabilities: [] });
    await globex.admin.confirm();
    expect(await knock(chosen)).toBe('403 no_right');
  });

  it('a local agent uses a grant without becoming a provider, and cannot lend it', async () => {
    const { acme, grants, knock } = await world();
    const [user, friend] = [await hire(acme, 'user', []), await hire(acme, 'friend')];
    expect(await knock(user)).toBe('403 no_right');
    await grants.add({ to: 'user@acme.example', capabilities: STAGING });
    await expect.poll(() => knock(user)).toBe('200 user');
    expect(
      (await acme.admin.list({ capability: 'deploy:staging' })).agents.map(({ agent_id }) => agent_id),
    ).toEqual(['friend']);
    expect(await outcome(user.issue(friend))).toBe('forbidden');
  });

  it('a chain counts only if it starts here', async () => {
    const { acme, globex, visitor, knock } = await world();
    const [ours, theirs] = [await hire(acme, 'planner'), await hire(globex, 'boss', ['*'])];
    expect(await knock(visitor, await ours.issue(visitor))).toBe('200 ci-1@globex.example');
    expect(await knock(visitor, await theirs.issue(visitor))).toBe('403 root_not_trusted');
    expect(await knock(ours, await theirs.issue(ours))).toBe('403 root_not_trusted');
  });

  it('conditions on grants and on delegations are evaluated', async () => {
    const { acme, visitor, grants, call } = await world();
    await grants.add({
      to: visitor.id,
      capabilities: STAGING,
      when: "resource.startsWith('apps/') && agent.owner == 'platform'",
    });
    const token = await (await hire(acme, 'planner')).issue(visitor, {
      scope: { constraints: ["cel:resource == 'db' && action == 'deploy:staging'"] },
    });
    const at = async (resource: string, shown = undefined) =>
      call(await headersOf(visitor, shown), resource && `resource=${resource}`);
    expect([await at('apps/web'), await at('db'), await at('')]).toEqual([
      '200 ci-1@globex.example',
      '403 condition_not_met',
      '403 condition_not_met',
    ]);
    expect([await at('db', token), await at('apps/web', token)]).toEqual([
      '200 ci-1@globex.example',
      '403 constraint_not_met',
    ]);
  });
});

it('refuses an agent with no right at a door that names no capability, and says what is missing at one that does', async () => {
  const { acme, clock, visitor, grants } = await grantsOnly();
  const { call } = await guarded(acme, { capability: undefined });
  const check = async (query = '') =>
    acme.http('GET', `/v1/gateway/check?audience=${AUDIENCE}${query}`, {
      token: await signJwt(visitor.id, visitor.key, AUDIENCE, clock.now()),
    });
  expect([await call(await headersOf(visitor)), (await check()).status]).toEqual(['403 no_right', 403]);
  await grants.add({ to: visitor.id, capabilities: ['files:read'] });
  await expect.poll(async () => call(await headersOf(visitor))).toBe('200 ci-1@globex.example');
  expect((await check()).body).toMatchObject({ id: visitor.id, capabilities: ['files:read'] });
  expect((await check('&capability=files:wipe')).body).toMatchObject({
    missing: 'files:wipe',
    detail: expect.stringMatching(/"files:wipe".*grant/),
  });
});

it("gives conditions the call's method and path, from headers only if the proxy says that it sets them", async () => {
  const { acme, visitor, grants } = await grantsOnly();
  await grants.add({ to: visitor.id, capabilities: STAGING, when: "method == 'GET' && path == '/'" });
  const [check, guard] = [await checked(acme), await guarded(acme)];
  const forwarded = async (method = 'GET') => ({
    ...(await headersOf(visitor)),
    'x-forwarded-method': method,
    'x-forwarded-uri': '/?page=2',
  });
  expect(await guard.call(await headersOf(visitor))).toMatch(/^200/);
  expect(await check.call(await headersOf(visitor), 'method=GET&path=/')).toMatch(/^200/);
  expect(await check.call(await forwarded(), 'forwarded=true')).toMatch(/^200/);
  expect(await check.call(await forwarded('POST'), 'forwarded=true')).toBe('403 condition_not_met');
  expect(await check.call(await forwarded())).toBe('403 condition_not_met');
});

it('shows a guard of release 1 no ignored claim and no conditional right', async () => {
  const { acme, visitor, grants } = await grantsOnly();
  const facts = () => acme.http('POST', '/v1/gateway/facts', { body: { agent_id: visitor.id } });
  await grants.add({ to: visitor.id, capabilities: ['files:wipe'], when: "method == 'GET'" });
  expect((await facts()).body.agent).toMatchObject({ can_act: false, keys: [], capabilities: [] });
  await grants.add({ to: visitor.id, capabilities: ['files:read'] });
  expect((await facts()).body.agent).toMatchObject({ can_act: true, capabilities: ['files:read'] });
  expect((await facts()).text).not.toContain('wipe');
});

it('ends grants with their peer, for good', async () => {
  const { acme, globex, visitor, grants } = await grantsOnly();
  const { grant_id } = await grants.add({ to: visitor.id, capabilities: STAGING });
  await acme.admin.peers.add(globex.anchor);
  expect((await acme.admin.rights(visitor.id)).rights).toHaveLength(1);
  await acme.admin.peers.remove(globex.org);
  expect(await acme.admin.peers.add(globex.anchor)).toMatchObject({ state: 'trusted', trust_claims: false });
  expect([(await acme.admin.rights(visitor.id)).rights, await collect(grants.list())]).toEqual([[], []]);
  expect(await collect(grants.list({ status: 'all' }))).toMatchObject([{ grant_id, status: 'peer_removed' }]);
  await acme.verify();
});

it('lists rights with their sources, and explains one', async () => {
  const { acme, globex, visitor, grants } = await grantsOnly();
  await hire(acme, 'ours');
  const read = await grants.add({ to: '*@globex.example', capabilities: ['files:read'] });
  await grants.add({ to: visitor.id, capabilities: ['files:write'], when: "method == 'PUT'" });
  expect(await collect(grants.list({ to: '*@globex.example' }))).toEqual([read]);
  const explain = async (capability: string, id = visitor.id) => {
    const { answer, reasons } = (await acme.anyone.rights(id, { capability })).verdict;
    return `${answer}: ${reasons.join(' ')}`;
  };
  expect(await explain('files:read')).toBe(`yes: The grant ${read.grant_id} gives it files:read.`);
  expect(await explain('files:write')).toMatch(/^conditional: .*method == 'PUT'/);
  expect(await explain('files:wipe')).toMatch(
    /^no: globex.example claims it.*give no rights here. No grant gives it/,
  );
  await grants.add({ to: '*@globex.example', capabilities: ['files:wipe'], holding: 'role:admin' });
  expect(await explain('files:wipe', (await hire(globex, 'plain')).id)).toMatch(
    /^no: .*hold role:admin at home/,
  );
  expect((await acme.anyone.rights('ours')).rights).toEqual([
    { capability: 'deploy:*', source: 'capability' },
  ]);
  await acme.admin.peers.update(globex.org, { trust_claims: true });
  expect((await acme.anyone.rights(visitor.id)).rights).toContainEqual({ capability: '*', source: 'claim' });
});

it("takes a grants-only partner's task only under a grant, also when it comes to accepting it", async () => {
  const { acme, visitor, grants } = await grantsOnly();
  const worker = await hire(acme, 'worker');
  const give = () => visitor.issue(worker, { task: { ship: 1 } });
  await expect(give()).rejects.toThrow(/only under a grant.*deploy:staging/);
  const { grant_id } = await grants.add({ to: visitor.id, capabilities: STAGING });
  const [first, second] = [await give(), await give()];
  expect((await acme.anyone.delegations.accept(first.token_id, worker.signer)).status).toBe('accepted');
  await grants.remove(grant_id);
  expect(await outcome(acme.anyone.delegations.accept(second.token_id, worker.signer))).toBe('forbidden');
  expect(await outcome(acme.anyone.delegations.reject(second.token_id, worker.signer))).toBe('ok');
});

it('refuses bad input, and changes nothing', async () => {
  const { acme, clock, visitor, grants } = await grantsOnly();
  const planner = await hire(acme, 'planner');
  await acme.register('gone');
  await acme.admin.revoke('gone');
  const { length } = await acme.entries();
  const refusals = [
    [{ to: 'bot@initech.example' }, /not a peer/],
    [{ to: 'nobody' }, /no agent nobody/],
    [{ to: 'gone' }, /revoked/],
    ...['*', 'plan*', '*@acme.example'].map((to) => [{ to }, /own agents/]),
    ...['*@*', 'bot@*.example', 'a@b@globex.example'].map((to) => [{ to }, /one organisation/]),
    ...['*-bot@globex.example', 'a**@globex.example'].map((to) => [{ to }, /not a pattern/]),
    [{ to: '@globex.example' }, /not an agent ID/],
    [{ until: clock.now() }, /in the future/],
    [{ capabilities: [] }, /at least one/],
    ...['method ==', ''].map((when) => [{ when }, /not a valid CEL/]),
  ];
  for (const [fields, cause] of refusals)
    await expect(grants.add({ to: visitor.id, capabilities: STAGING, ...fields })).rejects.toThrow(cause);
  await expect(planner.issue(visitor, { scope: { constraints: ['cel:1 +'] } })).rejects.toThrow(
    /not a valid CEL/,
  );
  expect(await outcome(acme.anyone.grants.add({ to: visitor.id, capabilities: STAGING }))).toBe(
    'unauthorized',
  );
  expect(await outcome(grants.remove('grt_0'))).toBe('not_found');
  expect(await acme.entries()).toHaveLength(length);
});

it("starts a peer that a hub introduces with the hub's setting", async () => {
  const { acme, globex: hub, clock } = await grantsOnly();
  const initech = await startNode('initech.example', { clock });
  await acme.restart({ allowPrivateIntroductions: true });
  await initech.admin.peers.add(hub.anchor);
  await hub.admin.peers.add({ ...initech.anchor, publish: true });
  await acme.admin.peers.update(hub.org, { introduces: '*.example' });
  await expect
    .poll(() => acme.admin.peers.get(initech.org).catch(() => undefined))
    .toMatchObject({ introduced_by: hub.org, trust_claims: false });

  await acme.admin.peers.update(initech.org, { trust_claims: true });
  await hub.admin.peers.update(initech.org, { publish: false });
  const member = () => acme.admin.peers.get(initech.org);
  await expect.poll(member).toMatchObject({ state: 'withdrawn', trust_claims: true });
  await hub.admin.peers.update(initech.org, { publish: true });
  await expect.poll(member).not.toMatchObject({ state: 'withdrawn' });
  expect(await member()).toMatchObject({ trust_claims: false });
});
