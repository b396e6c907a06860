import { expect, it } from 'vitest';
import { readCalls } from '../calls/reporting.js';
import { inTime } from '../federation/scenes.js';
import { actingAcross, PUBLIC } from '../people/partner-scene.js';
import { ManualClock } from '../support/clock.js';
import { following } from '../support/nodes.js';
import { startBalancer, startReplicas, useMongoDb } from './cluster.js';

const mongo = useMongoDb();

it("a consent that is given at one replica and ended at another ends at each of the partner's, which all name her", async () => {
  const clock = new ManualClock();
  const [acme, globex] = await Promise.all(
    ['acme.example', 'globex.example'].map((org) =>
      startReplicas(org, 2, mongo().uri(), { clock, url: `https://${org}` }),
    ),
  );
  for (const [ours, theirs] of [
    [acme, globex],
    [globex, acme],
  ])
    await ours[0].admin.peers.add({ ...theirs[0].anchor, url: (await startBalancer(() => theirs)).url });
  for (const replica of acme) {
    await expect.poll(() => replica.admin.peers.get('globex.example').catch(() => null)).not.toBeNull();
    await following(replica, globex[0]);
  }
  const { actFor, stillOpen } = await actingAcross(acme[0], globex[0]);
  const [revokes, leaves] = [await actFor('revokes'), await actFor('leaves')];
  const atEachReplica = ({ token }) =>
    Promise.all(
      acme.map(
        async (replica) =>
          (await replica.http('GET', `/v1/gateway/check?audience=${PUBLIC}&capability=files:read`, { token }))
            .status,
      ),
    );
  for (const each of [revokes, leaves]) {
    await each.stream();
    await expect.poll(() => atEachReplica(each)).toEqual([200, 200]);
  }

  await globex[1].admin.consents.revoke(revokes.consent.consent_id, { confirm: true });
  expect([await atEachReplica(revokes), await atEachReplica(leaves)]).toEqual([
    [401, 401],
    [200, 200],
  ]);
  await expect.poll(stillOpen).toBe('leaves');
  const { partners } = await globex[1].admin.people.suspend(leaves.her.name, { confirm: true });
  expect(partners).toMatchObject([{ org: 'acme.example', state: 'acknowledged' }]);
  expect(await atEachReplica(leaves)).toEqual([401, 401]);
  await expect.poll(stillOpen).toBe('');

  const { id, name } = leaves.her;
  for (const replica of acme)
    await inTime(
      clock,
      async () => (await readCalls(replica, { person: name, verdict: 'cut' })).names,
    ).toEqual({
      [id]: `globex.example/${name}`,
    });
});
