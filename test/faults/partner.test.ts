import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { outcome } from '../support/nodes.js';
import { startRelay } from '../support/relay.js';
import { Load } from './load.js';
import { babbles, floods, hangs, repeats, trickles } from './misbehaviour.js';
import { follows, pairProcesses, startProcess } from './node-process.js';
import { seeded } from './random.js';
import { report, size } from './sizes.js';

const FAULT_MS = size('PARTNER_SECONDS', { short: 1, full: 30 }) * 1000;
const BAD_LEASE_MS = 2000;
const QUIET_MS = 1000;
const BAD = 'bad.example';
/** The node pauses for 100 ms after an empty answer, and backs off after a failure. A loop that spins does hundreds. */
const mostPolls = (ms: number) => 20 + ms / 50;

/** Acme, with a good partner, and one behind a relay. */
async function startScene() {
  const flags = ['--rate-limit', '0'];
  const [acme, good, bad] = await Promise.all([
    startProcess('acme.example', { flags }),
    startProcess('good.example', { flags }),
    startProcess(BAD, { flags: [...flags, '--lease', `${BAD_LEASE_MS}ms`] }),
  ]);
  await Promise.all([acme.hire('bot'), good.hire('bot'), bad.hire('bot-1'), bad.hire('bot-2')]);
  const relay = await startRelay(() => bad.url);
  await pairProcesses(acme, good);
  await pairProcesses(acme, bad, { bUrl: relay.url });
  await expect.poll(() => acme.statusOf(`bot-1@${BAD}`)).toBe('active');
  return { acme, good, bad, relay, key: bad.folder.keys.find(bad.folder.keys.kids()[0]) };
}

/** What must go on as if the bad partner were not there. */
function othersOf({ acme, good }) {
  return {
    local: async () => expect(await acme.statusOf('bot')).toBe('active'),
    cached: async () => expect(await acme.statusOf('bot@good.example')).toBe('active'),
    fetched: async (turn) =>
      expect(await acme.statusOf(`absent-${turn}@good.example`)).toBe('agent_not_found'),
    async revokedThere(turn) {
      const { agentId, id } = await good.hire(`short-lived-${turn}`);
      expect(await acme.statusOf(id)).toBe('active');
      const { partners } = await good.admin.revoke(agentId, {}, { confirm: true });
      expect(partners).toEqual([{ org: acme.org, state: 'acknowledged' }]);
      expect(await acme.statusOf(id)).toBe('revoked');
    },
    async revokedHere(turn) {
      const { agentId, id } = await acme.hire(`short-lived-${turn}`);
      expect(await good.statusOf(id)).toBe('active');
      const { partners } = await acme.admin.revoke(agentId, {}, { confirm: true });
      expect(partners).toContainEqual({ org: good.org, state: 'acknowledged' });
      expect(await good.statusOf(id)).toBe('revoked');
    },
  };
}

/** Runs the load while the relay misbehaves, then lets the partner recover. */
async function endure(name: string, scene, interceptors, steps, { isOver, finalCheck = async () => {} }) {
  const { acme, good, bad, relay } = scene;
  Object.assign(relay, { on: interceptors, seen: [] });
  const started = performance.now();
  relay.cut();
  // By its next poll, the node has noticed that its connections were cut.
  await expect.poll(() => relay.count('feed')).toBeGreaterThan(0);
  const load = new Load({ ...othersOf(scene), ...steps });
  await delay(FAULT_MS);
  await load.until(() => isOver(performance.now() - started));
  await Promise.all([load.stop(), finalCheck()]);
  const pollsSoFar = () => relay.count('feed') + relay.count('hello');
  const [polls, ms] = [pollsSoFar(), performance.now() - started];
  // A busy machine would hide a loop that spins, so it is also given a quiet moment.
  await delay(QUIET_MS);
  const [quietPolls, quietMs] = [pollsSoFar() - polls, performance.now() - started - ms];
  const { counts } = load;
  report(`partner that ${name}`, {
    seconds: Math.round(ms / 1000),
    other_lookups: counts.local + counts.cached + counts.fetched,
    confirmed_revocations: counts.revokedThere + counts.revokedHere,
    polls_to_it: polls,
    polls_in_a_quiet_second: quietPolls,
    lookups_to_it: relay.count('resolve'),
    searches_to_it: relay.count('search'),
  });
  expect(Math.min(...Object.values(counts))).toBeGreaterThan(0);
  expect(polls).toBeLessThanOrEqual(mostPolls(ms));
  expect(quietPolls).toBeLessThanOrEqual(mostPolls(quietMs));
  // At most one request for each that a caller made, the lookup of the lapsed agent included.
  expect(relay.count('resolve')).toBeLessThanOrEqual((counts.badLookup ?? 0) + 1);
  expect(relay.count('search')).toBeLessThanOrEqual(counts.badSearch);

  relay.on = {};
  relay.cut();
  await follows(acme, bad);
  await expect.poll(() => acme.statusOf(`bot-2@${BAD}`)).toBe('active');
  for (const { org } of [good, bad]) expect((await acme.admin.peers.get(org)).state).toBe('trusted');
}

/** The partner gives no usable answer at all. */
async function endureFailure(name: string, code: string, interceptorsFor) {
  const scene = await startScene();
  const { acme } = scene;
  const steps = {
    async badLookup(turn) {
      expect(await acme.statusOf(`absent-${turn}@${BAD}`)).toBe(code);
      await delay(50);
    },
    async badSearch() {
      const { agents, failures } = await acme.admin.list({ org: '*', q: 'bot' });
      expect(agents.map(({ agent_id }) => agent_id)).toEqual(['bot', 'bot@good.example']);
      expect(failures).toMatchObject([{ org: BAD, code }]);
      await delay(50);
    },
  };
  await endure(name, scene, interceptorsFor(scene), steps, {
    isOver: (ms: number) => ms >= BAD_LEASE_MS,
    // Its lease has run out, so the agent that was cached is refused too.
    finalCheck: async () => expect(await acme.statusOf(`bot-1@${BAD}`)).toBe(code),
  });
}

describe('others are unaffected by a partner that', () => {
  it('hangs', () => endureFailure('hangs', 'peer_unavailable', hangs));

  it('trickles', () => endureFailure('trickles', 'peer_unavailable', trickles));

  it('sends too much', async () => {
    const sent = { most: 0 };
    await endureFailure('sends too much', 'peer_answer_invalid', () => floods(sent));
    // The sockets' buffers take some more than the node reads.
    expect(sent.most).toBeGreaterThan(LIMITS.peerReplyBytes - 2 ** 17);
    expect(sent.most).toBeLessThan(16 * LIMITS.peerReplyBytes);
  });

  it('sends garbage', () =>
    endureFailure('sends garbage', 'peer_answer_invalid', ({ key }) => babbles(key, seeded('garbage'))));

  it.each([
    ['repeats a cursor', () => ({})],
    ['repeats a cursor, with news of a trust list', () => ({ trust_list: randomUUID() })],
  ])('%s', async (name, feedExtras) => {
    const scene = await startScene();
    const { acme, relay, key } = scene;
    const page = (cursor) => acme.admin.list({ org: BAD, limit: 1, cursor });
    let cursor: string | undefined;
    const badSearch = async () => {
      if (cursor) expect(await outcome(page(cursor))).toBe('peer_answer_invalid');
      cursor = cursor ? undefined : (await page(undefined)).next_cursor;
      await delay(50);
    };
    const isOver = () => relay.count('feed') >= 15 && relay.count('search') >= 3;
    await endure(name, scene, repeats(key, feedExtras), { badSearch }, { isOver });
  });
});
