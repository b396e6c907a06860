/** Runs that are cut off, and runs that meet. */
import { expect, it } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { collect, type TestNode } from '../support/nodes.js';
import { filesOf, grantsAt, startUnpaired } from './scene.js';

const PRUNE = { set: 'main', prune: true };
const grantsOf = (names: string, capability: string) => ({
  grants: [...names].map((name) => ({ name, to: 'bot', capabilities: [capability] })),
});

/** A client that calls `before` ahead of each request that may change something. */
function watched(node: TestNode, before: (path: string) => unknown) {
  const watching = async (url, init) => {
    if (init.method !== 'GET') await before(new URL(url).pathname);
    return fetch(url, init);
  };
  return node.client({ token: node.token, fetch: watching }).setup;
}

it('a run that is cut off at any request is finished by the next, which still knows what to prune', async () => {
  const { acme, globex, clock, apply } = await startUnpaired();
  let isFinished = false;
  let round = 0;
  for (; !isFinished; round++) {
    const setup = {
      grants: [{ name: `g${round}`, to: 'bot', capabilities: ['files:read'] }],
      agents: [{ agent_id: 'bot', capabilities: [`c${round}`], tags: [`t${round}`] }],
      webhooks: [{ url: `${globex.url}/hook`, events: [round % 2 ? 'peer.readmit' : 'peer.quarantine'] }],
    };
    let left = round;
    const cut = watched(acme, () => left-- > 0 || Promise.reject(new Error('cut off')));
    isFinished = await cut.apply(filesOf(setup), PRUNE).then(
      () => true,
      () => false,
    );
    if (round > 0 && !isFinished) await expect(apply(setup, PRUNE)).rejects.toThrow('is running');
    clock.step(LIMITS.applyTurnMs);
    await apply(setup, PRUNE);
    expect(await grantsAt(acme)).toEqual([`g${round} files:read`]);
    expect(await collect(acme.admin.webhooks.list())).toMatchObject(setup.webhooks);
    expect(await acme.admin.get('bot')).toMatchObject(setup.agents[0]);
  }
  expect(round).toBeGreaterThan(12);
  await acme.verify();
});

it('two at once take turns, and leave what one of the files describes', async () => {
  const { acme, apply } = await startUnpaired();
  const patient = { ...PRUNE, waitMs: 20_000 };
  await Promise.all([apply(grantsOf('abc', 'one'), patient), apply(grantsOf('bcd', 'two'), patient)]);
  expect(['a one,b one,c one', 'b two,c two,d two']).toContain(String(await grantsAt(acme)));
});

it('a run that stalls past its turn is told, and undoes nothing of the one that overtook it', async () => {
  const { acme, clock, apply } = await startUnpaired();
  const stalled = watched(acme, async (path) => {
    if (path !== '/v1/grants') return;
    clock.step(LIMITS.applyTurnMs);
    await apply(grantsOf('b', 'two'), PRUNE);
  });
  await expect(stalled.apply(filesOf(grantsOf('a', 'one')), PRUNE)).rejects.toThrow(
    'Another apply took the turn',
  );
  expect(await grantsAt(acme)).toContain('b two');
});

it('a removal between the plan and its step stands, and a change behind the run is reported', async () => {
  const { acme, apply } = await startUnpaired();
  const { grants } = acme.admin;
  await apply(grantsOf('ab', 'one'));
  await expect(apply(grantsOf('a', 'two'), { approve: () => grants.remove('a') })).rejects.toThrow(
    /grant a.*meanwhile.*0 of 1/,
  );
  expect(await grantsAt(acme)).toEqual(['b one']);
  const approve = () => grants.add(grantsOf('b', 'other').grants[0]);
  await expect(apply(grantsOf('bc', 'one'), { approve })).rejects.toMatchObject({
    extra: { problems: ['The grant b differs.'] },
  });
});

it('a set of more members than one request holds outlasts a restart', async () => {
  const { acme, apply } = await startUnpaired();
  const members = Array.from({ length: LIMITS.listItems + 1 }, (_, at) => ({
    id: `owner ${at}`,
    capabilities: [],
  }));
  await Promise.all(members.map((owner) => acme.admin.owners.add(owner)));
  await apply({ owners: members }, { set: 'main', adopt: true });
  await acme.restart();
  expect((await acme.admin.setup.diff([], PRUNE)).changes).toHaveLength(members.length);
  const { body } = await acme.http('GET', '/v1/setup/members?limit=200', { token: acme.token });
  const rest = await acme.http('GET', `/v1/setup/members?cursor=${body.next_cursor}`, { token: acme.token });
  expect(rest.body.members).toHaveLength(members.length - 200);
});
