import { expect, it, onTestFinished } from 'vitest';
import { Basis } from '../../src/core/access/basis.js';
import { CallWatcher } from '../../src/enforce/call-watcher.js';
import { GatewayCache } from '../../src/enforce/gateway-cache.js';
import { ManualClock } from '../support/clock.js';

const PARTNER = 'globex.example';

it("a door that follows a partner anew acknowledges nothing while a call is open on the partner's older word", async () => {
  const polls = [];
  let cursor = 16;
  const call = async (operation: string, { body, signal }) => {
    if (operation === 'getCallerFacts') {
      const depends = [{ org: PARTNER, key: body.agent_id, cursor }];
      // The node has no feed from the partner, so only their own lease covers these.
      return {
        agent: { keys: [] },
        delegation: null,
        rights: [],
        depends,
        valid_for_ms: 0,
        lease_ms: 30_000,
      };
    }
    if (body.release) return { streams: {} };
    if (operation === 'followAsGateway' && polls.push(body) === 1) return { batches: true, streams: {} };
    return new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));
  };
  const clock = new ManualClock();
  const cache = new GatewayCache({ call }, clock, () => watcher);
  const watcher = new CallWatcher(cache, clock);
  onTestFinished(() => {
    watcher.close(false);
    return cache.close();
  });

  const older = await cache.facts({ agent_id: `builder@${PARTNER}` }, new Basis());
  watcher.watch(older, { check() {}, cut() {} });
  await expect.poll(() => polls.at(1)?.cursors).toEqual({});
  cursor = 23;
  void cache.facts({ agent_id: `tester@${PARTNER}` }, new Basis());

  await expect.poll(() => polls.at(2)?.cursors).toEqual({ [PARTNER]: 23 });
  expect(polls[2].behind).toBe(true);
});
