/** People in the record of calls. */
import { expect, test } from 'vitest';
import { callRow, withName } from '../../src/core/calls/csv.js';
import { EVIDENCE_HEAD, EvidenceReader, linesOfPage } from '../../src/core/calls/evidence-file.js';
import { readCalls, TestStream } from '../calls/reporting.js';
import { startScripted } from '../export/collectors.js';
import { inTime } from '../federation/scenes.js';
import { startGuard } from '../guard/harness.js';
import { callerAt, startService } from '../guard/scene.js';
import { collect, pair, startNode, startPair, type TestNode } from '../support/nodes.js';
import { actingAcross, PUBLIC } from './partner-scene.js';
import { startWithPeople } from './scene.js';
import { appTokenFor, REDIRECT } from './tokens.js';

/** Each call as "AGENT for NAME", in order of that. */
async function whoCalled(node: TestNode, query = {}, token = node.token) {
  const { calls, names, failures } = await readCalls(node, query, '', token);
  expect(failures).toEqual([]);
  return calls.map(({ agent, person }) => `${agent} for ${names?.[person] ?? person}`).sort();
}

async function evidenceOf(client, search = {}) {
  const lines = (await collect(client.calls.evidence(search))).flatMap(({ host }) => linesOfPage(host));
  return [EVIDENCE_HEAD, ...lines, { type: 'end', lines: lines.length + 2, unanswered: [] }];
}

function provedPeople(lines: unknown[]) {
  const reader = new EvidenceReader();
  const people = lines.flatMap((line) => reader.add(line)?.record.person ?? []);
  reader.finish();
  return people;
}

test("an app's and an agent's calls name her, she reads only her own, and erasing her leaves the proof whole", async () => {
  const collector = await startScripted();
  const { node, signIn, asAdmin } = await startWithPeople({}, { otlp: collector.otlp });
  const [analyst, clerk] = [await signIn('analyst'), await signIn('clerk')];
  await asAdmin('POST', '/v1/apps', { id: 'editor', redirect_uris: [REDIRECT] });
  await node.admin.grants.add({ to: 'app:editor', acting_for: '*', capabilities: ['files:read'] });
  const guard = await startGuard(node, (await startService()).url, {
    capability: 'files:read',
    publicUrl: PUBLIC,
  });
  await expect.poll(async () => (await asAdmin('GET', '/v1/services')).text).toContain(PUBLIC);
  for (const her of [analyst, clerk])
    expect(await callerAt(guard.localUrl, await appTokenFor(node, her, 'editor', PUBLIC)).status('/')).toBe(
      200,
    );
  await new TestStream(node).report([{ person: analyst.id }, {}]);
  await inTime(node.clock, () => whoCalled(node)).toHaveLength(4);

  const hers = [`app:editor for ${analyst.name}`, `bot@acme.example for ${analyst.name}`];
  for (const person of [analyst.id, analyst.name, ' Analyst@ACME.example'])
    expect(await whoCalled(node, { person })).toEqual(hers);
  expect(await whoCalled(node, { agent: 'app:*' })).toEqual([hers[0], `app:editor for ${clerk.name}`]);
  expect(await whoCalled(node, { agent: 'app:editor', person: analyst.name })).toEqual([hers[0]]);
  const page = await node.admin.calls.search({ person: clerk.name });
  expect(callRow(withName(page.calls[0], page.names))).toMatch(
    RegExp(`"${clerk.id}",.*,"${clerk.name}"\\s+$`),
  );
  const exported = () =>
    collector.logs().flatMap(({ attributes }) => attributes['agent_registry.person_name'] ?? []);
  await inTime(node.clock, () => exported().sort()).toEqual([analyst.name, analyst.name, clerk.name]);

  for (const query of [{}, { org: '*' }, { person: analyst.name }])
    expect(await whoCalled(node, query, analyst.token)).toEqual(hers);
  expect(await whoCalled(node, { agent: 'bot' }, clerk.token)).toEqual([]);
  expect(await whoCalled(node, { id: page.calls[0].id }, analyst.token)).toEqual([]);
  // She cannot tell a colleague's name from one that nobody has.
  for (const path of ['', '/chart', '/tail', '/evidence'])
    for (const person of [clerk.id, clerk.name, 'nobody@acme.example'])
      expect((await analyst.http('GET', `/v1/calls${path}?person=${person}`)).status).toBe(403);
  expect(provedPeople(await evidenceOf(node.client({ token: clerk.token })))).toEqual([clerk.id]);

  const saved = await evidenceOf(node.admin, { person: analyst.name });
  expect(JSON.stringify(saved)).not.toContain('analyst');
  await node.admin.people.erase(analyst.name);
  expect(await whoCalled(node, { person: analyst.id })).toEqual(
    hers.map((each) => each.replace(analyst.name, analyst.id)),
  );
  expect((await asAdmin('GET', `/v1/calls?person=${analyst.name}`)).status).toBe(404);
  for (const lines of [saved, await evidenceOf(node.admin, { person: analyst.id })])
    expect(provedPeople(lines)).toEqual([analyst.id, analyst.id]);
});

test("both organisations' views name her, and a third partner's has nothing", async () => {
  const { acme, globex, clock } = await startPair();
  const initech = await startNode('initech.example', { clock });
  await pair(acme, initech);
  for (const { org } of [globex, initech]) await acme.admin.peers.update(org, { share_calls: true });
  const { actFor } = await actingAcross(acme, globex);
  const [analyst, clerk] = [await actFor('analyst'), await actFor('clerk')];
  expect([await analyst.status(), await clerk.status()]).toEqual([200, 200]);
  await inTime(clock, () => whoCalled(acme)).toHaveLength(2);

  const { id, name, token } = analyst.her;
  const atHost = [`planner@globex.example for globex.example/${name}`];
  for (const person of [id, name, `globex.example/${name}`])
    await expect.poll(() => whoCalled(acme, { person })).toEqual(atHost);
  const atHome = [`planner@globex.example for ${name}`];
  expect(await whoCalled(globex, { org: '*', person: name })).toEqual(atHome);
  expect(await whoCalled(globex, { org: acme.org }, token)).toEqual(atHome);
  expect(provedPeople(await evidenceOf(globex.client({ token }), { org: acme.org }))).toEqual([id]);
  expect(await whoCalled(initech, { org: '*' })).toEqual([]);
  expect(
    (await initech.http('GET', `/v1/calls?org=${acme.org}&person=${id}`, { token: initech.token })).status,
  ).toBe(400);

  await globex.admin.people.erase(name);
  expect(await whoCalled(globex, { org: '*', person: id })).toEqual([`planner@globex.example for ${id}`]);
});

test('a search for her calls asks only the partners at which she has given a consent', async () => {
  const { acme, globex, clock } = await startPair();
  const initech = await startNode('initech.example', { clock });
  await pair(globex, initech);
  const { her, consent } = await (await actingAcross(acme, globex)).actFor('analyst');
  await her.http('DELETE', `/v1/consents/${consent.consent_id}`);
  // Neither shares its calls, so each that is asked is a failure.
  const asked = async (query: object, token?: string) =>
    (await readCalls(globex, { org: '*', ...query }, '', token)).failures.map(({ org }) => org);
  expect(await asked({})).toEqual([acme.org, initech.org]);
  expect(await asked({ person: her.name })).toEqual([acme.org]);
  expect(await asked({}, her.token)).toEqual([acme.org]);
  const pages = await collect(globex.admin.calls.evidence({ org: '*', person: her.id }));
  expect(pages.flatMap(({ failures }) => failures)).toMatchObject([{ org: acme.org }]);
});

test("a door cannot put a person on another organisation's call, and each person's gap is her own", async () => {
  const { node, signIn } = await startWithPeople();
  const [analyst, clerk] = [await signIn('analyst'), await signIn('clerk')];
  const stream = new TestStream(node);
  const now = node.clock.now();
  const gap = { type: 'gap', agent: 'bot', since: now - 5, until: now, why: 'overflow', count: 1 };
  const { body } = await stream.send([
    stream.call({ agent: 'spy@globex.example', person: analyst.id }),
    stream.call({ agent: 'app:editor' }),
    { ...gap, person: analyst.id },
    { ...gap, person: clerk.id },
  ]);
  expect(body.rejected.map(({ item }) => item)).toEqual([0, 1]);
  const peopleInGaps = async (token: string) =>
    (await node.client({ token }).calls.search()).gaps.flatMap(({ person }) => person ?? []).sort();
  expect(await peopleInGaps(node.token)).toEqual([analyst.id, clerk.id].sort());
  expect(await peopleInGaps(clerk.token)).toEqual([clerk.id]);
});
