import { expect, it } from 'vitest';
import { lookUpAll } from '../../src/api/handlers/many.js';
import { LIMITS } from '../../src/core/limits.js';

const IDS = Array.from({ length: 100 }, (_, index) => `bot-${index}`);

/** The most lookups that start in one turn of the event loop, when each agent has `bytes` of text. */
async function mostInOneTurn(bytes: number) {
  let [inTurn, most] = [0, 0];
  const { agents, failures } = await lookUpAll(IDS, async (agent_id) => {
    if (inTurn++ === 0) setImmediate(() => (inTurn = 0));
    most = Math.max(most, inTurn);
    return { agent_id, metadata: { description: 'x'.repeat(bytes) } };
  });
  expect([...agents, ...failures].map(({ agent_id }) => agent_id)).toEqual(IDS);
  return most;
}

it('starts lookups of small agents together, and spreads those of large ones over turns', async () => {
  expect(await mostInOneTurn(10)).toBe(IDS.length);
  expect(await mostInOneTurn(LIMITS.turnBytes / 4)).toBe(4);
});
