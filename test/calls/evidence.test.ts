import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import vectors from '../../federation/vectors.json';
import { provedCalls } from '../../src/cli/audit/call-evidence.js';
import { exitCodeAfter, Rechecker } from '../../src/cli/audit/recheck.js';
import { mergeNewestFirst, resumedAt } from '../../src/core/calls/across.js';
import { EVIDENCE_HEAD, EvidenceReader, linesOfPage } from '../../src/core/calls/evidence-file.js';
import { decideSeal } from '../../src/core/calls/seal.js';
import { keyIdOf } from '../../src/core/crypto/public-key.js';
import { rollOver } from '../../src/core/federation/identity.js';
import { DAY, HOUR, LIMITS, MINUTE } from '../../src/core/limits.js';
import { parseNote, signCheckpoint } from '../../src/core/log/checkpoint.js';
import { openRegistry, PrivateKey } from '../../src/index.js';
import { backUp, identityOf, inTime, resigned, rootKeyOf, signingKeyOf } from '../federation/scenes.js';
import { collect, outcome, pair, startNode, startPair, type TestNode, tempFolder } from '../support/nodes.js';
import { SEEDED } from '../support/properties.js';
import { DOWN, startRelayedPair } from '../support/relay.js';
import { allCalls, readCalls, TestStream } from './reporting.js';
import { drop, edit, tamper } from './tampering.js';

const PLANNER = 'planner@acme.example';
const ENDED = { status: 200, error: null, ms: 7 };
const share = (host: TestNode, org = 'acme.example') => host.admin.peers.update(org, { share_calls: true });
const byPlanner = (count: number) =>
  Array.from({ length: count }, (_, n) => ({ agent: PLANNER, resources: [`/srv/${n}`] }));

async function linesFrom(node: TestNode, search: object = {}, client = node.admin) {
  const pages = await collect(client.calls.evidence(search));
  expect(pages.flatMap(({ failures }) => failures)).toEqual([]);
  const lines = pages.flatMap(({ host }) => linesOfPage(host));
  return [EVIDENCE_HEAD, ...lines, { type: 'end', lines: lines.length + 2, unanswered: [] }];
}

function verify(lines: unknown[], pins = {}) {
  const reader = new EvidenceReader(pins);
  const calls = lines.flatMap((line) => reader.add(line)?.record ?? []);
  return { calls, ...reader.finish() };
}

/** As `audit verify --recheck` does, on the test's clock. */
async function recheck(node: TestNode, lines: unknown[]) {
  const path = join(tempFolder(), 'saved.jsonl');
  writeFileSync(path, lines.map((line) => JSON.stringify(line)).join('\n'));
  const reader = new EvidenceReader();
  const rechecker = new Rechecker(node.admin, reader, node.clock.now);
  for await (const call of provedCalls(path, reader, () => rechecker.flush())) await rechecker.add(call);
  await rechecker.flush();
  const [host] = rechecker.findings();
  const records = Object.fromEntries(Object.entries(host.records).map(([fate, { count }]) => [fate, count]));
  return { ...host, records, exit: exitCodeAfter([host]) };
}

const sealsOf = async (node: TestNode) =>
  (await node.entries()).filter(({ registry_action }) => registry_action.startsWith('calls.'));

describe('asking partners', () => {
  it('merges all hosts newest first at any page size, and shows each only its own agents', async () => {
    const { acme, globex, clock } = await startPair();
    const initech = await startNode('initech.example', { clock });
    await pair(acme, initech);
    await Promise.all([share(globex), share(initech)]);
    const hosts = [acme, globex, initech];
    for (const host of hosts) {
      const calls = [0, 0, 0, 5, 9, 9].map((ago) => ({
        at: clock.now() - ago,
        agent: PLANNER,
        arguments: { pin: 1 },
      }));
      await new TestStream(host).report([...calls, { agent: 'spy@globex.example' }]);
    }
    const whole = await allCalls(acme, { org: '*' });
    expect(whole).toHaveLength(19);
    expect(whole.map(({ at }) => at)).toEqual(
      whole
        .map(({ at }) => at)
        .sort()
        .reverse(),
    );
    const away = whole.filter(({ org }) => org !== acme.org);
    expect(away.filter((call) => call.agent !== PLANNER || 'arguments' in call)).toEqual([]);
    for (const limit of [1, 4]) expect(await allCalls(acme, { org: '*', limit })).toEqual(whole);
    expect(await allCalls(acme, { org: globex.org, agent: 'planner', since: clock.now() - 5 })).toHaveLength(
      4,
    );
    expect(await allCalls(acme, { org: '*', agent: 'spy@globex.example' })).toMatchObject([
      { org: acme.org },
    ]);
    expect(await outcome(acme.admin.calls.search({ org: 'nobody.example' }))).toBe('peer_not_trusted');

    const lines = await linesFrom(acme, { org: '*', agent: 'planner' });
    const fingerprints = hosts.map(({ node }) => node.fingerprint);
    expect(verify(lines, { fingerprints }).calls).toEqual(
      hosts.flatMap((host) => whole.filter(({ org, agent }) => org === host.org && agent === PLANNER)),
    );
    expect(() => verify(lines, { fingerprints: fingerprints.slice(0, 2) })).toThrow(
      /records of initech.example/,
    );
    expect(() => verify(lines, { partners: { [acme.org]: fingerprints[1] } })).toThrow(/has the fingerprint/);
  });

  it("gives an owner only its agents' records and gaps, and a partner nothing of others'", async () => {
    const { acme, globex, clock, relay } = await startRelayedPair();
    await share(globex);
    const ownerKey = PrivateKey.generate();
    await acme.admin.owners.add({ id: 'team', public_key: ownerKey.publicKey, capabilities: ['*'] });
    await acme.register('planner', { owner: 'team' });
    const gap = (agent) => ({
      type: 'gap',
      agent,
      since: clock.now(),
      until: clock.now(),
      why: 'overflow',
      count: 3,
    });
    const files = new TestStream(globex);
    await files.report([
      { agent: PLANNER },
      { agent: 'other@acme.example' },
      { agent: 'other@acme.example' },
    ]);
    await files.send([gap(PLANNER), gap('other@acme.example'), gap('bot@globex.example')]);
    await new TestStream(globex, { service: 'payroll' }).send([gap(undefined)]);

    const owner = acme.client({ readAs: { ownerKey } });
    const page = await owner.calls.search({ org: globex.org });
    expect(page.calls).toMatchObject([{ agent: PLANNER }]);
    expect(page.gaps.map(({ agent, service, count }) => [agent, service, count]).sort()).toEqual([
      [null, null, null],
      [PLANNER, 'files', 3],
    ]);
    expect((await collect(owner.calls.pages({ org: '*', limit: 1 }))).flatMap(({ calls }) => calls)).toEqual(
      page.calls,
    );
    const saved = await linesFrom(acme, { org: globex.org }, owner);
    expect(verify(saved).calls).toEqual(page.calls);
    expect(JSON.stringify(saved)).not.toMatch(/other@|bot@|payroll/);
    expect((await readCalls(acme, { org: globex.org })).gaps).toHaveLength(3);

    const theirs = { org: globex.org, ids: [`${files.id}-1`], known: [] };
    expect(await outcome(owner.calls.recheck({ ...theirs, agents: ['other@acme.example'] }))).toBe(
      'forbidden',
    );
    expect((await owner.calls.recheck({ ...theirs, agents: [] })).records).toEqual([]);
    relay.on.calls = DOWN;
    expect((await readCalls(acme, { org: '*' })).failures).toMatchObject([
      { org: globex.org, code: 'peer_unavailable' },
    ]);
  });

  it("tells an agent nothing of its fellows' calls at a partner by a cursor", async () => {
    const { acme, globex } = await startPair();
    await share(globex);
    const key = await acme.register('planner');
    const fellow = { agent: 'other@acme.example' };
    await new TestStream(globex).report([fellow, { agent: PLANNER }, fellow, fellow]);
    const planner = acme.client({ readAs: { agentId: 'planner', key } });
    for (const filter of [{}, { agent: '*@acme.example' }]) {
      const search = { org: globex.org, limit: 1, ...filter };
      expect(await collect(planner.calls.pages(search))).toMatchObject([{ calls: [{ agent: PLANNER }] }]);
    }
  });

  it("tells an owner nothing of other owners' calls at a partner by a cursor", async () => {
    const { acme, globex } = await startPair();
    await share(globex);
    const ownerKey = PrivateKey.generate();
    await acme.admin.owners.add({ id: 'team', public_key: ownerKey.publicKey, capabilities: ['*'] });
    for (const id of ['planner', 'writer']) await acme.register(id, { owner: 'team' });
    const [writer, other] = [{ agent: 'writer@acme.example' }, { agent: 'other@acme.example' }];
    await new TestStream(globex).report([other, { agent: PLANNER }, other, writer, other, other]);
    const { calls } = acme.client({ readAs: { ownerKey } });
    for (const filter of [{}, { agent: '*@acme.example' }]) {
      const search = { org: globex.org, limit: 2, ...filter };
      expect(await calls.search(search)).not.toHaveProperty('next_cursor');
      expect(await collect(calls.pages(search))).toMatchObject([{ calls: [writer, { agent: PLANNER }] }]);
      expect(await collect(calls.evidence(search))).toHaveLength(1);
    }
  });

  it("is refused until the host shares, and never shows a name's earlier holder", async () => {
    const { acme, globex, clock } = await startPair();
    const stream = new TestStream(globex);
    await stream.report([{ agent: PLANNER }]);
    const refused = { calls: [], failures: [{ org: globex.org, code: 'calls_not_shared' }] };
    expect(await readCalls(acme, { org: globex.org })).toMatchObject(refused);
    await share(globex);
    expect((await readCalls(acme, { org: globex.org })).calls).toHaveLength(1);

    await globex.admin.peers.remove(acme.org);
    await acme.stop();
    const heir = await startNode(acme.org, { clock });
    await pair(heir, globex);
    expect(await readCalls(heir, { org: globex.org })).toMatchObject(refused);
    await share(globex);
    clock.advance(10);
    await stream.report([{ agent: PLANNER }]);
    expect(await readCalls(heir, { org: globex.org })).toMatchObject({
      calls: [{ id: `${stream.id}-1` }],
      gaps: [{ why: 'earlier_pairing' }],
    });
    const asked = { org: globex.org, agents: [], ids: [`${stream.id}-0`], known: [] };
    expect((await heir.admin.calls.recheck(asked)).records).toEqual([]);
  });

  it('refuses a signed answer with a false proof, or with what was not asked for', async () => {
    const { acme, globex, relay } = await startRelayedPair({ feed: false });
    await share(globex);
    await new TestStream(globex).report([
      ...byPlanner(2),
      { agent: 'bot@globex.example' },
      { agent: PLANNER, verdict: 'refused' },
    ]);
    const [{ host }] = await collect(globex.admin.calls.evidence());
    const key = await signingKeyOf(globex);
    for (const [lie, cause] of [
      [(body) => (body.records[0].leaf.call.tool = 'other'), /not as it was sealed/],
      [(body) => body.records[0].proof.reverse(), /not as it was sealed/],
      [(body) => (body.records[1] = body.records[0]), /repeated/],
      [(body) => (body.records[0] = host.records[0]), /not one that was asked for/],
      [(body) => (body.records[0] = host.records[1]), /not one that was asked for/],
      [(body) => (body.records[0].private = { salt: '', arguments: {} }), /arguments are not/],
      [(body) => (body.trees[0].statement.keep_ms = 1), /altered/],
      [(body) => (body.next = { at: acme.clock.now() + 1, cursor: 'again' }), /does not go on/],
    ]) {
      relay.on.calls = resigned(key, lie);
      expect(await readCalls(acme, { org: '*', verdict: 'allowed' })).toMatchObject({
        calls: [],
        failures: [{ org: globex.org, code: 'peer_answer_invalid', detail: expect.stringMatching(cause) }],
      });
    }
  });
});

describe('saved evidence', () => {
  it('spans pages and late outcomes, outlives a rollover, and does not outlive a theft', async () => {
    const node = await startNode();
    expect(verify(await linesFrom(node), { fingerprints: [node.node.fingerprint] }).calls).toEqual([]);
    const stream = new TestStream(node);
    await stream.report(
      byPlanner(LIMITS.provedRecords + 1).map((call) => ({ ...call, arguments: { path: 'é' } })),
    );
    await stream.send([{ type: 'outcome', call: 0, outcome: ENDED }]);
    const lines = await linesFrom(node);
    expect(verify(lines).calls).toEqual(await allCalls(node));
    expect(verify(lines).calls.at(-1)).toMatchObject({ outcome: ENDED, arguments: { path: 'é' } });

    const old = keyIdOf((await signingKeyOf(node)).publicKey);
    const roll = async (change) =>
      node.admin.updateIdentity(rollOver(await identityOf(node), rootKeyOf(node), change));
    await roll({ signingKey: node.folder.keys.createSigningKey().publicKey });
    expect(verify(lines, { keys: await identityOf(node) }).calls).toHaveLength(251);
    expect(await recheck(node, lines)).toMatchObject({ records: { served: 251 }, exit: 0 });
    await roll({ compromised: [old] });
    const keys = await identityOf(node);
    expect(() => verify(lines, { keys })).toThrow(/marked as compromised/);
    expect(await recheck(node, lines)).toMatchObject({
      records: { served: 251 },
      key_compromised: true,
      exit: 7,
    });
  });

  it('fails when any value of it is changed or added to, or a line is lost or repeated', () => {
    const places = (value, path = []) =>
      value !== null && typeof value === 'object'
        ? [path, ...Object.keys(value).flatMap((key) => places(value[key], [...path, key]))]
        : [path];
    // The last line is the saver's own word.
    const paths = places(vectors.call_evidence.slice(0, -1)).filter((path) => path.length > 0);
    const pins = { fingerprints: [vectors.fingerprints['globex.example']] };
    expect(verify(vectors.call_evidence, pins).calls).toHaveLength(2);
    const changed = (value, at: number) => {
      if (Array.isArray(value)) return [...value, value[0] ?? 'x'];
      if (typeof value === 'number') return value + 1;
      if (typeof value !== 'string')
        return value && typeof value === 'object' ? { ...value, note: 'x' } : 'x';
      const cut = at % Math.max(1, value.length - 4);
      return value.slice(0, cut) + (value[cut] === '1' ? '2' : '1') + value.slice(cut + 1);
    };
    fc.assert(
      fc.property(fc.constantFrom(...paths), fc.nat(), (path, at) => {
        const lines = structuredClone(vectors.call_evidence);
        const parent = path.slice(0, -1).reduce((value, key) => value[key], lines);
        parent[path.at(-1)] = changed(parent[path.at(-1)], at);
        expect(() => verify(lines, pins)).toThrow();
      }),
      SEEDED,
    );
    for (const [at, line] of vectors.call_evidence.entries()) {
      expect(() => verify(vectors.call_evidence.toSpliced(at, 1))).toThrow();
      expect(() => verify(vectors.call_evidence.toSpliced(at, 0, line))).toThrow();
    }
  });

  it('a merged list has each record once and in order, however the hosts cut their pages', () => {
    const times = fc.array(fc.nat(4), { maxLength: 8 }).map((list) => list.sort((a, b) => b - a));
    const sizes = fc.integer({ min: 1, max: 5 });
    fc.assert(
      fc.property(fc.array(fc.tuple(times, sizes), { maxLength: 4 }), sizes, (hosts, limit) => {
        const lists = hosts.map(([list], host) =>
          list.map((at, n) => ({ at, org: `h${host}`, cursor: String(n) })),
        );
        const seen = [];
        let place: unknown;
        do {
          const answers = lists.map((list, host) => {
            const { filter, cursor } = resumedAt(place, `h${host}`, {});
            const left = list.slice(Number(cursor ?? -1) + 1).filter(({ at }) => at < (filter.until ?? 9));
            const page = left.slice(0, hosts[host][1]);
            const found = page.map((item) => ({
              ...item,
              record: { item, at: new Date(item.at).toISOString() },
            }));
            return { org: `h${host}`, found, next: left.length > page.length ? page.at(-1) : null };
          });
          const { calls, next } = mergeNewestFirst(answers, limit);
          expect(calls.length).toBeLessThanOrEqual(limit);
          seen.push(...calls.map(({ item }) => item));
          place = next;
        } while (place);
        expect(seen).toEqual(lists.flat().sort((a, b) => b.at - a.at));
      }),
      SEEDED,
    );
  });
});

describe('a host is held to saved evidence', () => {
  it.each([
    ['drops a record', drop(1), false, { trees: ['extended'], records: { served: 3, dropped: 1 } }],
    ['edits a record', edit(1), false, { records: { edited: expect.any(Number) } }],
    [
      'edits a record and its tree',
      edit(1),
      true,
      { trees: ['rewritten'], records: { served: 3, edited: 1 } },
    ],
    [
      'cuts its tree back',
      (_, state) => (state.trees[0].size = 2),
      true,
      { trees: ['rolled_back'], records: { served: 2, dropped: 2 } },
    ],
  ])('when it %s in its store', async (_how, change, reseal, found) => {
    const { acme, globex } = await startPair();
    await share(globex);
    await new TestStream(globex).report(byPlanner(4));
    const lines = await linesFrom(acme, { org: globex.org });
    await new TestStream(globex).report(byPlanner(1));
    expect(await recheck(acme, lines)).toMatchObject({
      trees: ['extended'],
      records: { served: 4 },
      exit: 0,
    });
    await tamper(globex, change, { reseal });
    expect(await recheck(acme, lines)).toMatchObject({ ...found, exit: 1 });
  });

  it.each([
    ['expired', {}, 91 * DAY, 7],
    ['expired_early', { keepCalls: '1h' }, DAY, 1],
  ])('when its records have %s', async (fate, options, ms, exit) => {
    const node = await startNode();
    await new TestStream(node).report(byPlanner(2));
    const lines = await linesFrom(node);
    await node.stop();
    node.clock.advance(ms);
    await node.start(options);
    await expect.poll(() => allCalls(node)).toEqual([]);
    expect(await recheck(node, lines)).toMatchObject({ records: { [fate]: 2 }, exit });
  });

  it('when it is restored, which its log announces, and which excuses only what came after the backup', async () => {
    const node = await startNode();
    await new TestStream(node).report(byPlanner(2));
    await node.stop();
    const restore = await backUp(node);
    await node.start();
    await new TestStream(node).report(byPlanner(3));
    const lines = await linesFrom(node);
    await node.stop();
    await restore({ root: rootKeyOf(node) });
    await node.start();
    await expect.poll(() => sealsOf(node)).toMatchObject([{ registry_action: 'calls.restore', version: 3 }]);
    expect(await recheck(node, lines)).toMatchObject({
      trees: ['lost_in_restore'],
      records: { served: 2, lost_in_restore: 3 },
      restore: { seq: expect.any(Number), statement: { entries: expect.any(Number) } },
      exit: 7,
    });
    await node.verify();
    await tamper(node, drop(0));
    expect(await recheck(node, lines)).toMatchObject({
      records: { served: 1, dropped: 1, lost_in_restore: 3 },
      exit: 1,
    });
  });
});

it('each hour with calls is sealed in the log once, across replicas, and evidence is tied to that', async () => {
  const node = await startNode();
  const { clock } = node;
  const { mongodb, data } = node.options;
  if (mongodb) await startNode(node.org, { clock, mongodb, data });
  const stream = new TestStream(node);
  const sizes = async () => (await sealsOf(node)).map(({ records }) => records[0].value.size);
  const tick = LIMITS.sealSweepMs / 10;
  await stream.report(byPlanner(2));
  clock.step(30 * MINUTE);
  await stream.report(byPlanner(1));
  clock.advance(LIMITS.sealSweepMs);
  expect(await sizes()).toEqual([]);
  clock.step(HOUR);
  await inTime(clock, sizes, tick).toEqual([3]);
  clock.step(3 * HOUR);
  clock.advance(LIMITS.sealSweepMs);
  await stream.report(byPlanner(2));
  expect(verify(await linesFrom(node)).hosts).toMatchObject([{ records: 5, logged: { records: 3 } }]);
  clock.step(HOUR);
  await inTime(clock, sizes, tick).toEqual([3, 5]);
  await node.verify();

  const [first, second] = (await sealsOf(node)).map(({ records }) => records[0].value);
  const identity = await identityOf(node);
  const forked = signCheckpoint(
    { ...parseNote(second.checkpoint), root: new Uint8Array(32) },
    await signingKeyOf(node),
  );
  const after = (changes) => () => decideSeal({ ...second, ...changes }, first, identity, 0);
  expect(after({})).not.toThrow();
  expect(after({ checkpoint: forked })).toThrow(/does not extend/);
  expect(after({ checkpoint: forked, consistency: null })).toThrow();
  expect(after({ tree: 'another' })).toThrow(/names no restore/);
  expect(after({ checkpoint: await node.admin.audit.checkpoint() })).toThrow(/not of acme.example\/calls/);
});

it('a seal has its proof although the node was down until the calls since the last one were old', async () => {
  const node = await startNode();
  const stream = new TestStream(node);
  const seals = async () => (await sealsOf(node)).map(({ records }) => records[0].value);
  await stream.report(byPlanner(3));
  node.clock.step(HOUR);
  await inTime(node.clock, seals, LIMITS.sealSweepMs / 10).toHaveLength(1);
  await stream.report(byPlanner(200));
  await node.stop();
  node.clock.advance(91 * DAY);
  const embedded = await openRegistry({ ...node.options, keepCalls: '90d' });
  expect((await embedded.calls.search()).calls).toEqual([]);
  await embedded.close();
  await node.start();
  expect(await seals()).toMatchObject([{ size: 3 }, { size: 203, consistency: expect.any(Array) }]);
  await node.verify();
});

it("an embedded registry that is not told how long to keep calls deletes none of a node's", async () => {
  const node = await startNode('acme.example', { keepCalls: '365d' });
  await new TestStream(node).report(byPlanner(1));
  await node.stop();
  node.clock.advance(91 * DAY);
  const embedded = await openRegistry({ ...node.options, keepCalls: undefined });
  expect((await embedded.calls.search()).calls).toHaveLength(1);
  await embedded.close();
});
