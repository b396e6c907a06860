import { expect, test } from 'vitest';
import { outcome, pair, startNode } from '../support/nodes.js';
import { needsRelease, release2 } from '../support/releases.js';

needsRelease(release2);

test('release 2 is named as too old to say what it has granted, and stays a partner', async () => {
  const acme = await startNode();
  const globex = await release2.startNode('globex.example', { clock: acme.clock });
  await pair(acme, globex);
  await Promise.all([acme.register('bot'), globex.register('planner')]);
  expect(await outcome(acme.admin.rightsAt('bot', globex.org))).toBe('peer_too_old');
  expect(await acme.admin.get('planner@globex.example')).toMatchObject({ can_act: true });
});
