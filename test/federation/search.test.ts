import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { outcome, pair, startNode } from '../support/nodes.js';
import { DOWN, HANG, startRelay, startRelayedPair } from '../support/relay.js';
import { resigned, signingKeyOf, withheld } from './scenes.js';

const ids = ({ agents }) => agents.map(({ agent_id }) => agent_id);

/** Acme, with Globex behind a relay and Initech, each with two agents. */
async function startThree() {
  const scene = await startRelayedPair({ feed: false });
  const initech = await startNode('initech.example', { clock: scene.clock });
  await pair(scene.acme, initech);
  for (const node of [scene.acme, scene.globex, initech]) {
    await node.register('b');
    await node.register('d', { tags: ['ci'] });
  }
  return { ...scene, initech };
}

describe('a search of everyone', () => {
  it("marks each result's origin, and filters everywhere", async () => {
    const { acme } = await startThree();
    const page = await acme.anyone.list({ org: '*', tag: 'ci' });
    expect(page.agents.map(({ agent_id, org }) => [agent_id, org])).toEqual([
      ['d', 'acme.example'],
      ['d@globex.example', 'globex.example'],
      ['d@initech.example', 'initech.example'],
    ]);
    expect(page.failures).toEqual([]);
    expect(await outcome(acme.anyone.list({ org: '*', tool: 'terminal' }))).toBe('invalid_request');
  });

  it.each([1, 2, 3])('pages by %i without repeating or skipping, while agents are added', async (limit) => {
    const { acme, globex } = await startThree();
    const all = ids(await acme.anyone.list({ org: '*' }));
    const seen = [];
    let cursor: string | undefined;
    do {
      const page = await acme.anyone.list({ org: '*', limit, cursor });
      seen.push(...ids(page));
      cursor = page.next_cursor;
      await Promise.all([acme, globex].map((node) => node.register(`a${99 - seen.length}`)));
    } while (cursor);
    expect(all).toHaveLength(6);
    expect(seen.filter((id) => !id.startsWith('a'))).toEqual(all);
  });

  it('leaves the last partners for a later page when the answers are too large together', async () => {
    const { acme, globex, relay } = await startThree();
    const all = ids(await acme.anyone.list({ org: '*' }));
    const limit = vi.spyOn(LIMITS, 'searchRepliesBytes', 'get').mockReturnValue(100);
    onTestFinished(() => limit.mockRestore());
    const first = await acme.anyone.list({ org: '*' });
    expect([ids(first), first.failures]).toEqual([all.slice(0, 4), []]);
    const second = await acme.anyone.list({ org: '*', cursor: first.next_cursor });
    expect([ids(second), second.next_cursor]).toEqual([all.slice(4), undefined]);

    // An answer that took the room and was then refused does not hide the partners after it.
    relay.on.search = resigned(await signingKeyOf(globex), (body) => body.agents.reverse());
    const seen = [];
    let cursor: string | undefined;
    do {
      const page = await acme.anyone.list({ org: '*', cursor });
      seen.push(...ids(page));
      cursor = page.next_cursor;
    } while (cursor);
    expect(seen).toEqual(['b', 'd', 'b@initech.example', 'd@initech.example']);
  });

  it('names a partner that fails, and never passes that off as no agents', async () => {
    const { acme, globex, relay } = await startThree();
    relay.on.search = DOWN;
    const page = await acme.anyone.list({ org: '*' });
    expect(ids(page)).toEqual(['b', 'd', 'b@initech.example', 'd@initech.example']);
    expect(page.failures).toMatchObject([{ org: globex.org, code: 'peer_unavailable' }]);
    const nothing = await acme.http('GET', '/v1/registry?org=*&tag=none');
    expect([nothing.status, nothing.body.failures[0].org]).toEqual([503, globex.org]);
    expect(await outcome(acme.anyone.list({ org: globex.org }))).toBe('peer_unavailable');
  });

  it('asks partners in parallel, under one deadline', async () => {
    const { acme, globex, initech, relay, clock } = await startThree();
    const second = await startRelay(() => initech.url);
    await acme.admin.peers.update(initech.org, { url: second.url });
    relay.on.search = second.on.search = HANG;
    const searching = acme.anyone.list({ org: '*' });
    await expect.poll(() => [relay.count('search'), second.count('search')]).toEqual([1, 1]);
    clock.advance(LIMITS.peerSearchMs);
    expect((await searching).failures.map(({ org }) => org)).toEqual([globex.org, initech.org]);
  });

  it('keeps its deadline while a hello hangs', async () => {
    const { acme, globex, relay, clock } = await startRelayedPair({ feed: false });
    await acme.register('mine');
    const refusal = { type: 'about:blank', title: 'No', status: 401, code: 'unknown_key', detail: 'No.' };
    relay.on.search = async () => ({ status: 401, body: JSON.stringify(refusal) });
    // Pairing is over once the feed is asked for.
    await expect.poll(() => relay.count('feed')).toBeGreaterThan(0);
    const hellos = relay.count('hello');
    relay.on.hello = HANG;
    const searching = acme.anyone.list({ org: '*' });
    await expect.poll(() => relay.count('hello')).toBe(hellos + 1);
    clock.advance(LIMITS.peerSearchMs);
    expect((await searching).failures).toMatchObject([{ org: globex.org, code: 'peer_unavailable' }]);
  });

  it('shows a revocation that was confirmed while it waited for another partner', async () => {
    const { acme, initech, relay } = await startThree();
    const slow = withheld();
    relay.on.search = slow.intercept;
    const searching = acme.anyone.list({ org: '*' });
    await slow.reached;
    await initech.admin.revoke('d', {}, { confirm: true });
    slow.release();
    expect((await searching).agents.at(-1)).toMatchObject({ org: initech.org, status: 'revoked' });
  });

  it.each([
    ['goes backwards', (body) => body.agents.reverse()],
    ['promises more of nothing', (body) => Object.assign(body, { agents: [], more: true })],
  ])('refuses a page that %s', async (_how, edit) => {
    const { acme, globex, relay } = await startThree();
    relay.on.search = resigned(await signingKeyOf(globex), edit);
    const { failures } = await acme.anyone.list({ org: '*' });
    expect(failures).toMatchObject([{ org: globex.org, code: 'peer_answer_invalid' }]);
  });
});
