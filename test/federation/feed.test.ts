import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { signQuestion } from '../../src/core/federation/messages.js';
import { LIMITS } from '../../src/core/limits.js';
import { newNonce } from '../../src/federation/trust/pairing.js';
import { startPair } from '../support/nodes.js';
import { claimsOf, DOWN, gated, startRelayedPair } from '../support/relay.js';
import { BOT, caughtUp, inTime, signingKeyOf, statusAt, withheld } from './scenes.js';

async function warmPair() {
  const scene = await startRelayedPair();
  await scene.globex.register('deploy-bot');
  await caughtUp(scene.acme, scene.globex);
  expect(await statusAt(scene.acme)).toBe('active');
  return scene;
}

/** Cuts the feed, and waits until the follower has noticed. */
async function cutFeed({ acme, relay }) {
  relay.on.feed = DOWN;
  relay.cut();
  await expect.poll(async () => (await acme.admin.peers.get('globex.example')).last_error).not.toBeNull();
}

describe('the feed', () => {
  it('keeps cached answers good for many leases, with no lookup on the network', async () => {
    const { acme, globex, clock, relay } = await warmPair();
    expect(await statusAt(acme, 'absent@globex.example')).toBe('agent_not_found');
    const lag = async () => (await acme.admin.peers.get(globex.org)).feed.lag_ms;
    while (clock.monotonic() < 100_000) {
      clock.advance(5000);
      // A held poll ends within a quarter of the lease.
      await inTime(clock, lag).toBeLessThan(20_000);
      expect((await acme.anyone.get(BOT)).resolved.cache).toBe('hit');
      expect(await statusAt(acme, 'absent@globex.example')).toBe('agent_not_found');
    }
    expect(relay.count('resolve')).toBe(2);
  });

  it('replaces a cached absence', async () => {
    const { acme, globex, relay } = await warmPair();
    expect(await statusAt(acme, 'late@globex.example')).toBe('agent_not_found');
    await globex.register('late');
    await expect.poll(() => statusAt(acme, 'late@globex.example')).toBe('active');
    expect(relay.count('resolve')).toBe(2);
  });

  it('fails closed when it stops, and resumes across the gap without skipping', async () => {
    const scene = await warmPair();
    const { acme, globex, clock, relay } = scene;
    await cutFeed(scene);
    relay.on.resolve = DOWN;
    await globex.admin.revoke('deploy-bot');
    await globex.register('later');
    expect(await statusAt(acme)).toBe('active');
    clock.advance(30_000);
    expect(await statusAt(acme)).toBe('peer_unavailable');
    relay.on.feed = undefined;
    await inTime(clock, () => statusAt(acme)).not.toBe('peer_unavailable');
    expect(await acme.anyone.get(BOT)).toMatchObject({ status: 'revoked', resolved: { cache: 'hit' } });
  });

  it('makes a reader that is too far behind forget everything', async () => {
    const scene = await warmPair();
    const { acme, globex, clock, relay } = scene;
    await cutFeed(scene);
    await globex.admin.revoke('deploy-bot');
    await globex.register('busy', { visibility: 'private' });
    const limit = vi.spyOn(LIMITS, 'feedEntries', 'get').mockReturnValue(5);
    onTestFinished(() => limit.mockRestore());
    for (let entry = 0; entry < 5; entry++) await globex.admin.update('busy', { tags: [`t${entry}`] });
    const answers = [];
    relay.on.feed = async ({ forward }) => {
      const reply = await forward();
      answers.push(claimsOf(reply.body).body.changes);
      return reply;
    };
    clock.advance(LIMITS.peerBackoffMs);
    await caughtUp(acme, globex);
    expect(answers[0]).toBeNull();
    expect(await acme.anyone.get(BOT)).toMatchObject({ status: 'revoked', resolved: { cache: 'miss' } });
  });

  it.each([
    [10, 11],
    [13, undefined],
  ])('holds at most 4 MiB of changed agents, and else resets: %i dense agents', async (count, sent) => {
    const scene = await warmPair();
    const { acme, globex, clock, relay } = scene;
    await cutFeed(scene);
    await globex.admin.revoke('deploy-bot');
    // Each weighs 346 KB, and none of that is shared, so the answer itself would be small.
    const metadata = { state: Array(10_800).fill({}) };
    for (let index = 0; index < count; index++) await globex.register(`dense-${index}`, { metadata });
    const answers = [];
    relay.on.feed = async ({ forward }) => {
      const reply = await forward();
      answers.push(claimsOf(reply.body).body.changes);
      return reply;
    };
    clock.advance(LIMITS.peerBackoffMs);
    await caughtUp(acme, globex);
    expect(answers[0]?.length).toBe(sent);
    const cache = sent ? 'hit' : 'miss';
    expect(await acme.anyone.get(BOT)).toMatchObject({ status: 'revoked', resolved: { cache } });
  });

  it.each(['acme', 'globex'])('resumes after %s restarts', async (which) => {
    const scene = await startPair();
    const { acme, globex, clock } = scene;
    await globex.register('deploy-bot');
    await acme.anyone.get(BOT);
    await scene[which].restart();
    await globex.admin.revoke('deploy-bot');
    const size = (await globex.entries()).length;
    await inTime(clock, async () => (await acme.admin.peers.get(globex.org)).feed.log_size).toBe(size);
    expect(await statusAt(acme)).toBe('revoked');
  });

  it.each(['resolve', 'search'])('is not undone by a %s answer that it overtook', async (op) => {
    const { acme, globex, relay } = await startRelayedPair();
    await globex.register('deploy-bot');
    await caughtUp(acme, globex);
    const slow = withheld();
    relay.on[op] = slow.intercept;
    const asking =
      op === 'resolve'
        ? acme.anyone.get(BOT)
        : acme.anyone.list({ org: globex.org }).then(({ agents }) => agents[0]);
    await slow.reached;
    // A suspension, which no memory of revoked agents would catch.
    const { partners } = await globex.admin.suspend('deploy-bot', {}, { confirm: true });
    expect(partners).toEqual([{ org: acme.org, state: 'acknowledged' }]);
    slow.release();
    expect((await asking).status).toBe('suspended');
    expect(await statusAt(acme)).toBe('suspended');
  });

  it('never names an agent that the partner may not see', async () => {
    const { acme, globex, relay, clock } = await startRelayedPair({ feed: false });
    await globex.admin.peers.update(acme.org, { share: ['deploy:*'] });
    let wire = '';
    relay.on.feed = async ({ forward }) => {
      const reply = await forward();
      wire += JSON.stringify(claimsOf(reply.body));
      return reply;
    };
    await inTime(clock, async () => (await acme.admin.peers.get(globex.org)).feed.live).toBe(true);
    await globex.register('private-bot', { visibility: 'private' });
    await globex.register('payroll-bot', { capabilities: ['pay:salaries'] });
    await globex.register('deploy-bot', { capabilities: ['deploy:staging', 'pay:invoices'] });
    for (const id of ['private-bot', 'payroll-bot', 'deploy-bot'])
      await globex.admin.revoke(id, {}, { confirm: true });
    expect(wire).toContain('deploy-bot');
    expect(wire).not.toMatch(/private-bot|payroll-bot|pay:/);
  });

  it('withdraws an agent that becomes private', async () => {
    const { acme, globex } = await warmPair();
    await globex.admin.update('deploy-bot', { visibility: 'private' });
    await expect.poll(() => statusAt(acme)).toBe('agent_not_found');
  });

  it('retries within two seconds, however long it has failed', async () => {
    const { acme, globex, clock, relay } = await startRelayedPair({ feed: false });
    const failedAt = async () => Date.parse((await acme.admin.peers.get(globex.org)).last_error?.at);
    for (let round = 0; round < 10; round++) {
      await expect.poll(failedAt).toBe(clock.now());
      clock.advance(LIMITS.peerBackoffMs);
    }
    expect(relay.count('feed')).toBeLessThan(15);
  });

  it('holds only so many polls of one partner', async () => {
    const { acme, globex, clock } = await startRelayedPair({ feed: false });
    const key = await signingKeyOf(acme);
    const [, size, root] = (await globex.admin.audit.checkpoint()).split('\n');
    const known = { size: Number(size), root };
    const question = { follower: newNonce(), lease_ms: 30_000, known, cursor: known.size, wait_ms: 10_000 };
    const refused = gated();
    const poll = async () => {
      const exchange = { op: 'feed', from: acme.org, to: globex.org, nonce: newNonce() } as const;
      const body = { message: signQuestion(exchange, question, key, clock.now()).jws };
      const { status } = await globex.http('POST', '/v1/federation/feed', { body });
      if (status === 429) refused.resolve();
      return status;
    };
    const polls = Array.from({ length: 2 * LIMITS.followersPerPeer + 1 }, poll);
    await refused.promise;
    await globex.register('news');
    expect((await Promise.all(polls)).filter((status) => status !== 200)).toEqual([429]);
    expect(await poll()).toBe(200);
  });
});
