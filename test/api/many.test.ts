import { expect, it } from 'vitest';
import { lookUpAll } from '../../src/api/handlers/many.js';
import { meterTurns } from '../store/turns.js';

const IDS = Array.from({ length: 100 }, (_, index) => `bot-${index}`);

it.each([
  ['quick lookups together', 1024, IDS.length],
  ['slow lookups over several turns', 4, 4],
])('starts %s', async (_what, perSlice, most) => {
  const lookups = meterTurns(perSlice);
  const { agents } = await lookUpAll(IDS, async (agent_id) => {
    lookups.add(1);
    return { agent_id };
  });
  expect(agents.map(({ agent_id }) => agent_id)).toEqual(IDS);
  expect(lookups.most).toBe(most);
});
