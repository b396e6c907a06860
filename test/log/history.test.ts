import { cpSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { LOG_ACTIONS } from '../../src/core/log/actions.js';
import { changeOf } from '../../src/core/log/entry.js';
import { INVOLVED } from '../../src/core/log/involved.js';
import { particularsOf } from '../../src/core/log/particulars.js';
import { openRegistry } from '../../src/index.js';
import { HISTORY_KIND, SEGMENT_ENTRIES } from '../../src/log/history-index.js';
import { AuditLog } from '../../src/log/log.js';
import { notesOf } from '../../src/log/transfer.js';
import { hire } from '../delegation/cast.js';
import { ManualClock } from '../support/clock.js';
import { collect, outcome, startNode, startPair, tempFolder } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';

const actionsOf = async (node, involving, more = {}) =>
  (await collect(node.admin.audit.entries({ involving, ...more })))
    .map((entry) => entry.registry_action)
    // Whether news reached the partner before or after the next step is a race.
    .filter((action) => action !== 'delegation.deliver');

it('has decided whom each action is about', () => {
  expect(Object.keys(INVOLVED).sort()).toEqual([...LOG_ACTIONS].sort());
});

it("finds an agent's grants, hires and suspensions, at home and at a partner", async () => {
  const { acme, globex } = await startPair();
  const planner = await hire(acme, 'planner');
  const [worker] = [await hire(globex, 'worker'), await hire(globex, 'spare')];
  await hire(acme, 'bystander');
  const grant = (node, to) => node.admin.grants.add({ to, capabilities: ['files:read'] });
  await acme.admin.grants.remove((await grant(acme, 'planner')).grant_id);
  for (const to of [
    'plan*@acme.example',
    'planner@acme.example',
    'planner-*@acme.example',
    'plan@acme.example',
  ])
    await grant(globex, to);
  await planner.issue(worker, { task: { ref: 1 } });
  await globex.admin.revoke('worker');
  await expect.poll(() => actionsOf(globex, 'spare')).toEqual(['register', 'delegation.reassign']);

  const atHome = ['register', 'grant.add', 'grant.remove', 'delegation.issue', 'delegation.reassign'];
  expect(await actionsOf(acme, 'planner')).toEqual(atHome);
  expect(await actionsOf(acme, 'Planner@ACME.example', { order: 'newest' })).toEqual(atHome.reverse());
  expect(await actionsOf(acme, 'worker@globex.example')).toEqual(['delegation.issue', 'delegation.reassign']);
  expect(await actionsOf(acme, 'spare@globex.example')).toEqual(['delegation.reassign']);
  expect(await actionsOf(acme, 'bystander')).toEqual(['register']);
  expect(await actionsOf(acme, 'planner@globex.example')).toEqual([]);
  expect(await actionsOf(acme, undefined, { agentId: 'planner', since: 0 })).toEqual(['register']);

  await globex.admin.suspend(planner.id);
  await globex.admin.unsuspend(planner.id);
  await globex.admin.peers.remove(acme.org);
  expect((await actionsOf(globex, planner.id)).join(' ')).toMatch(
    /^grant.add grant.add delegation.receive delegation.reassign here.suspend here.unsuspend peer.remove/,
  );

  const moved = (await acme.entries()).find((entry) => entry.registry_action === 'delegation.reassign');
  expect(particularsOf(moved)).toMatchObject({
    from: planner.id,
    to: worker.id,
    capabilities: 'deploy:staging',
    terms: 'a task; moved to spare@globex.example',
  });
});

it('refuses a bad search, and shows a scoped agent no history, not even whether an agent exists', async () => {
  const node = await startNode('acme.example', { reads: 'scoped' });
  const key = await node.register('bot');
  await node.register('hidden', { visibility: 'private' });
  const ask = (client, query) => outcome(collect(client.audit.entries(query)));
  const bot = node.client({ readAs: { agentId: 'bot', key } });
  for (const involving of ['hidden', 'missing']) expect(await ask(bot, { involving })).toBe('forbidden');
  expect(await ask(node.anyone, { involving: 'bot' })).toBe('unauthorized');
  expect(await ask(node.admin, { involving: 'missing' })).toBe('agent_not_found');
  for (const query of [{ involving: '*@globex.example' }, { since: 'soon' }, { since: 2e9, until: 1e9 }])
    expect(await ask(node.admin, query)).toBe('invalid_request');
});

it.each(['v1', 'v2', 'v3', 'v4'])(
  'finds every entry of the fixture %s that names an agent',
  async (version) => {
    const data = tempFolder();
    cpSync(join('test/fixtures', version, 'registry.sqlite'), join(data, 'registry.sqlite'));
    const registry = await openRegistry({ data, clock: new ManualClock() });
    onTestFinished(() => registry.close());
    const entries = await collect(registry.audit.entries());
    const naming = entries.flatMap((entry) =>
      entry.records.flatMap(({ value }) =>
        [value.agent_id, value.to, value.subject, value.issuer?.includes('@') && value.issuer]
          .filter(Boolean)
          .map((name) => [name.replace('*', 'any'), entry]),
      ),
    );
    expect(naming.length).toBeGreaterThan(0);
    for (const [involving, entry] of naming) {
      expect(await collect(registry.audit.entries({ involving }))).toContainEqual(entry);
      expect(particularsOf(entry).to).toBe(
        entry.agent_id
          ? undefined
          : (entry.records[0].value.subject ?? entry.records[0].value.to ?? entry.records[0].id),
      );
    }
  },
);

it('gives the same answers with and without its index, though the clock stepped, and then reads little', async () => {
  const node = await startNode();
  await node.stop();
  const store = await node.folder.open('write', node.options.mongodb);
  const log = await AuditLog.open(store, node.folder.keys, node.clock);
  const start = node.clock.now();
  const written = [];
  for (let hour = 0; log.size < 3.2 * SEGMENT_ENTRIES; hour++) {
    node.clock.step(start + (hour === 25 ? 1 : hour) * 3_600_000 - node.clock.now());
    await log.commit(async (transaction) => {
      for (let at = 0; at < 100; at++) {
        const seq = transaction.tip.size;
        const id = `${[5, 1023, 1024, 3071, 3100].includes(seq) ? 'rare' : `bot-${seq % 40}`}@globex.example`;
        const value = { agent_id: id, until: null, suspended_at: '', ended_at: 'at once' };
        await transaction.append(changeOf('here.suspend', 'node', [{ kind: 'local_suspension', id, value }]));
        written.push({ seq, id, time: transaction.now });
      }
    });
  }
  await store.close();

  const bounds = { ...LIMITS };
  onTestFinished(() => void Object.assign(LIMITS, bounds));
  Object.assign(LIMITS, { historyEntriesRead: 700, historySegmentsRead: 2, historySegmentsPerSweep: 0 });
  await node.start();
  const hours = fc.integer({ min: 0, max: 34 }).map((hour) => start + hour * 3_600_000);
  const searches = fc.record({
    involving: fc.constantFrom('rare@globex.example', 'bot-7@globex.example', undefined),
    span: fc.option(
      fc.tuple(hours, hours).map((both) => both.sort()),
      { freq: 3 },
    ),
    after: fc.constantFrom(0, 1022, 1023, 1024, 3071),
    order: fc.constantFrom('oldest', 'newest'),
  });
  const agrees = fc.asyncProperty(searches, async ({ span, ...query }) => {
    const [since, until] = span ?? [start + 3_600_000, query.involving ? undefined : start + 7_200_000];
    const wanted = written
      .filter(({ seq, id }) => seq > query.after && id === (query.involving ?? id))
      .filter(({ time }) => time >= since && time < (until ?? Infinity))
      .map(({ seq }) => seq);
    const found = await collect(node.admin.audit.entries({ ...query, since, until }));
    expect(found.map(({ seq }) => seq)).toEqual(query.order === 'oldest' ? wanted : wanted.reverse());
  });
  await fc.assert(agrees, { ...SEEDED, numRuns: 8 });
  const unindexed = await node.http('GET', '/v1/audit?involving=none@globex.example', { token: node.token });
  expect(unindexed.body).toEqual({ entries: [], next_cursor: expect.any(String) });

  Object.assign(LIMITS, { historySegmentsPerSweep: 1 });
  const notes = async (read) => {
    const stored = await node.folder.open('read', node.options.mongodb);
    const all = await collect(read(stored)).finally(() => stored.close());
    return all.filter(({ kind }) => kind === HISTORY_KIND).map(({ id }) => id);
  };
  await expect
    .poll(
      () => {
        node.clock.advance(LIMITS.sweepMs);
        return notes((stored) => stored.notes());
      },
      { interval: 100 },
    )
    .toContain('2/0');
  expect(await notes(notesOf)).toEqual([]);
  await fc.assert(agrees, { ...SEEDED, numRuns: 25 });

  const reads = vi.spyOn(Object.getPrototypeOf(store), 'entries');
  onTestFinished(() => reads.mockRestore());
  const rare = await collect(node.admin.audit.entries({ involving: 'rare@globex.example' }));
  expect(rare.map(({ seq }) => seq)).toEqual([5, 1023, 1024, 3071, 3100]);
  const rows = (await Promise.all(reads.mock.results.map(({ value }) => value))).flat();
  expect(rows.map(({ seq }) => seq).filter((seq) => seq < 3 * SEGMENT_ENTRIES)).toEqual([
    5, 1023, 1024, 3071,
  ]);
});
