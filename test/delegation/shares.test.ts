import { expect, it, onTestFinished } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { outcome, startNode, startPair } from '../support/nodes.js';
import { hire } from './cast.js';

function withLimits(limits: object) {
  const before = { ...LIMITS };
  Object.assign(LIMITS, limits);
  onTestFinished(() => void Object.assign(LIMITS, before));
}

/** How many an issuer gets before it is refused, and with what. */
async function fill(issuer, subject) {
  for (let count = 0; count < 50; count++) {
    const result = await outcome(issuer.issue(subject));
    if (result !== 'ok') return [count, result];
  }
}

it('leaves as many places free as an issuer takes, and gives them back as delegations end', async () => {
  withLimits({ openDelegations: 16 });
  const node = await startNode();
  const [greedy, second, worker] = await Promise.all(
    ['greedy', 'second', 'worker'].map((id) => hire(node, id)),
  );
  const { token_id } = await greedy.issue(worker);
  expect(await fill(greedy, worker)).toEqual([7, 'limit_reached']);
  await node.admin.delegations.revoke(token_id);
  expect(await fill(greedy, worker)).toEqual([1, 'limit_reached']);
  expect(await fill(second, worker)).toEqual([4, 'limit_reached']);
});

it('holds an issuer to its share when its requests come at once', async () => {
  withLimits({ openDelegations: 16 });
  const node = await startNode();
  const [greedy, worker] = await Promise.all(['greedy', 'worker'].map((id) => hire(node, id)));
  const results = await Promise.all(Array.from({ length: 40 }, () => outcome(greedy.issue(worker))));
  expect(results.filter((result) => result === 'ok').length).toBeLessThanOrEqual(8);
  expect(new Set(results)).toEqual(new Set(['ok', 'limit_reached']));
});

it('counts a partner as one issuer, however many agents it makes', async () => {
  withLimits({ openDelegations: 16 });
  const { acme, globex } = await startPair();
  const [worker, colleague] = await Promise.all(['worker', 'colleague'].map((id) => hire(acme, id)));
  await fill(colleague, worker);
  const taken = [];
  for (const id of ['one', 'two']) taken.push(await fill(await hire(globex, id), worker));
  expect(taken).toEqual([
    [4, 'limit_reached'],
    [0, 'forbidden'],
  ]);
});

it('limits how fast one issuer grows the log', async () => {
  withLimits({ delegationsPerMinute: 3, partnerDelegationsPerMinute: 4 });
  const { acme, globex, clock } = await startPair();
  const [worker, one, two] = await Promise.all([
    hire(acme, 'worker'),
    hire(globex, 'one'),
    hire(globex, 'two'),
  ]);
  expect(await fill(one, worker)).toEqual([3, 'rate_limited']);
  expect(await fill(two, worker)).toEqual([1, 'forbidden']);
  clock.advance(20_000);
  expect(await outcome(one.issue(worker))).toBe('ok');
});
