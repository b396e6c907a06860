import { expect, it } from 'vitest';
import { withLimits } from '../search/cast.js';
import { outcome, startNode } from '../support/nodes.js';

const wide = {
  capabilities: Array.from({ length: 256 }, (_, at) => `tool:number-${at}`),
  when: "method == 'GET'".padEnd(1024),
};

it.each([
  ['in number', { capabilities: ['read'] }, 5],
  ['in what they give', wide, 3],
])("bounds one target's grants %s", async (_how, fields, most) => {
  withLimits({ grantsPerTarget: 5 });
  const node = await startNode();
  for (const id of ['bot', 'other']) await node.register(id);
  const add = (to = 'bot') => node.admin.grants.add({ to, ...fields });
  const { grant_id } = await add();
  for (let count = 1; count < most; count++) await add();
  const { length } = await node.entries();
  expect([await outcome(add()), (await node.entries()).length]).toEqual(['limit_reached', length]);
  expect(await outcome(add('other'))).toBe('ok');
  await node.admin.grants.remove(grant_id);
  expect(await outcome(add())).toBe('ok');
});
