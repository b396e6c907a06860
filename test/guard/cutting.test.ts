import { once } from 'node:events';
import { describe, expect, test } from 'vitest';
import { PrivateKey } from '../../src/client/index.js';
import { hire } from '../delegation/cast.js';
import { startPair } from '../support/nodes.js';
import { DOWN, startRelay } from '../support/relay.js';
import { startGuard } from './harness.js';
import { callerAt, startService, tokenFor } from './scene.js';

const LEASE_MS = 30_000;
const CONFIRM = { confirm: true };

/** Globex's `visitor` has a stream, a WebSocket and a slow call open at Acme. Its colleague has a stream. */
async function startVisit() {
  const { acme, globex, clock } = await startPair();
  await hire(acme, 'deployer');
  const service = await startService();
  const relay = await startRelay(() => acme.url);
  const guard = await startGuard(acme, service.url, {
    node: { url: relay.url },
    capability: 'deploy:staging',
    forAgent: 'deployer',
  });
  const admit = async (name: string) => {
    const agent = await hire(globex, name, ['plan']);
    const { grant_id } = await acme.admin.grants.add({ to: agent.id, capabilities: ['deploy:staging'] });
    return { grant_id, ...callerAt(guard.url, await tokenFor(agent, acme, guard.url)) };
  };
  const [visitor, colleague] = [await admit('visitor'), await admit('colleague')];
  const bystander = await colleague.stream();
  const { ended } = await visitor.stream();
  const socketClosed = once(await visitor.webSocket(), 'close');
  const slow = visitor.status('/slow');
  await expect.poll(() => service.open.size).toBe(4);

  const cuts = () => guard.lines.filter(({ verdict }) => verdict === 'cut').map(({ agent }) => agent);
  const endings = async () => [await ended, (await socketClosed)[0], await slow];
  return { acme, globex, clock, service, relay, guard, visitor, colleague, bystander, cuts, endings };
}

type Visit = Awaited<ReturnType<typeof startVisit>>;

test('replacing a named grant cuts no call that the new one allows, and every call that it does not', async () => {
  const { acme, visitor, service, cuts, endings } = await startVisit();
  const replace = async (terms: object) => {
    await acme.admin.grants.add({
      name: 'visits',
      to: 'visitor@globex.example',
      capabilities: ['deploy:*'],
      ...terms,
    });
    await acme.admin.confirm();
  };
  await replace({});
  await acme.admin.grants.remove(visitor.grant_id, CONFIRM);
  await replace({ to: 'vis*@globex.example', capabilities: ['deploy:staging'] });
  expect([cuts(), service.open.size]).toEqual([[], 4]);
  await replace({ to: 'other@globex.example' });
  expect(cuts()).toEqual(Array(3).fill('visitor@globex.example'));
  expect(await endings()).toEqual(['broken', 1006, 403]);
});

describe('a stream, a WebSocket and a slow call end at both ends, before the confirmation, at', () => {
  const changes: Record<string, [(visit: Visit) => Promise<unknown>, status: number]> = {
    'a revocation at Globex': [({ globex }) => globex.admin.revoke('visitor', {}, CONFIRM), 403],
    'a suspension at Globex': [({ globex }) => globex.admin.suspend('visitor', {}, CONFIRM), 403],
    'a suspension at Acme': [({ acme }) => acme.admin.suspend('visitor@globex.example', {}, CONFIRM), 403],
    'a recovery at Globex': [
      ({ globex }) => globex.admin.recover('visitor', {}, { newKey: PrivateKey.generate(), ...CONFIRM }),
      401,
    ],
    'a removed grant': [({ acme, visitor }) => acme.admin.grants.remove(visitor.grant_id, CONFIRM), 403],
  };

  test.for(Object.keys(changes))('%s', async (name) => {
    const visit = await startVisit();
    const [change, status] = changes[name];
    await change(visit);
    // The clock has not moved, so no lease has run out. With nothing awaited, these came before the reply.
    expect(visit.cuts()).toEqual(Array(3).fill('visitor@globex.example'));
    expect(visit.service.open.size).toBe(1);
    expect(await visit.endings()).toEqual(['broken', 1006, status]);
    expect(await visit.visitor.status('/')).toBe(status);

    [...visit.service.open][0].write('data: second\n\n');
    expect(await visit.bystander.ended).toBe('more');
  });

  test('the suspension of the agent that the guard serves for', async () => {
    const { acme, cuts, service, endings, colleague, guard } = await startVisit();
    await acme.admin.suspend('deployer', {}, CONFIRM);
    expect([cuts().length, service.open.size]).toEqual([4, 0]);
    expect(await endings()).toEqual(['broken', 1006, 502]);
    expect([await colleague.status('/'), await guard.whyNotReady()]).toEqual([503, 'deployer is suspended.']);
    await acme.admin.unsuspend('deployer');
    await expect.poll(() => colleague.status('/')).toBe(200);
  });
});

test('with its node away, it serves until the lease ends, then cuts and refuses, and later recovers', async () => {
  const { clock, relay, cuts, service, endings, visitor, guard } = await startVisit();
  relay.on['*'] = DOWN;
  relay.cut();
  clock.advance(LEASE_MS / 3);
  expect([await visitor.status('/'), cuts(), await guard.whyNotReady()]).toEqual([200, [], undefined]);

  clock.advance(LEASE_MS - LEASE_MS / 3);
  expect(cuts()).toHaveLength(4);
  expect(await endings()).toEqual(['broken', 1006, 502]);
  await expect.poll(() => service.open.size).toBe(0);
  expect(await visitor.status('/')).toBe(503);
  expect(await guard.whyNotReady()).toBeDefined();

  relay.on['*'] = undefined;
  await expect.poll(() => visitor.status('/')).toBe(200);
});

test('a revocation that the guard cannot hear of is confirmed only once its lease has cut the calls', async () => {
  const { clock, relay, cuts, globex, endings } = await startVisit();
  relay.on['*'] = DOWN;
  relay.cut();
  let cutsAtConfirmation: number | undefined;
  const confirming = globex.admin
    .revoke('visitor', {}, CONFIRM)
    .then(() => (cutsAtConfirmation = cuts().length));
  await expect
    .poll(
      () => {
        clock.advance(LEASE_MS / 10);
        return cutsAtConfirmation;
      },
      { timeout: 10_000 },
    )
    .toBe(4);
  await confirming;
  expect(await endings()).toEqual(['broken', 1006, 502]);
});
