/** Release 2 keeps no record of calls, and does not know the entry that seals one. */
import { expect, test } from 'vitest';
import { HOUR, LIMITS } from '../../src/core/limits.js';
import { readCalls, TestStream } from '../calls/reporting.js';
import { inTime, statusAt } from '../federation/scenes.js';
import { pair, startNode } from '../support/nodes.js';
import { needsRelease, release2 } from '../support/releases.js';

needsRelease(release2);

test('as a partner it is named as unable to answer, and works on after a seal, where its auditor stops', async () => {
  const acme = await startNode();
  const { clock } = acme;
  const globex = await release2.startNode('globex.example', { clock });
  await pair(acme, globex);
  await acme.admin.peers.update(globex.org, { share_calls: true });
  await acme.register('bot');
  await new TestStream(acme).report([{}]);
  expect(await readCalls(acme, { org: '*' })).toMatchObject({
    calls: [{ org: acme.org }],
    failures: [
      { org: globex.org, code: 'peer_too_old', detail: expect.stringContaining('unable to answer') },
    ],
  });

  const { verifyExport } = await release2.import('./dist/log/verify.js');
  const audit = async () => verifyExport((await acme.entries()).map((entry) => JSON.stringify(entry)));
  expect(await audit()).toMatchObject({ org: acme.org });
  clock.step(HOUR);
  const actions = async () => (await acme.entries()).map(({ registry_action }) => registry_action);
  await inTime(clock, actions, LIMITS.sealSweepMs / 10).toContain('calls.seal');
  await expect(audit()).rejects.toThrow(/format version 3; upgrade/);

  await acme.admin.revoke('bot');
  await inTime(clock, () => statusAt(globex, 'bot@acme.example')).toBe('revoked');
  expect(await globex.admin.peers.get(acme.org)).toMatchObject({ state: 'trusted' });
});
