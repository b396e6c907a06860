import { once } from 'node:events';
import { createServer } from 'node:http';
import { beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { collect } from '../../src/cli/layout.js';
import { Agent, PrivateKey } from '../../src/client/index.js';
import { type Served, Workspace } from './harness.js';

const here = new Workspace();
const BOT = 'bot@globex.example';
let acme: Served;
let globex: Served;
let bot: Agent;

beforeAll(async () => {
  [acme, globex] = await Promise.all([
    here.serve('--org acme.example'),
    here.serve('--org globex.example --data globex'),
  ]);
  for (const [node, { org, url, fingerprint }] of [
    [globex, acme],
    [acme, globex],
  ]) {
    await node.admin.peers.add({ org, url, fingerprint, trust_claims: false });
  }
  await vi.waitUntil(async () => (await globex.admin.peers.get(acme.org)).state === 'trusted', 30_000);
  bot = await Agent.open({ id: BOT, url: globex.url, token: globex.token, key: PrivateKey.generate() });
  await bot.register({ owner: 'ops', capabilities: ['*'] });
});

test('a grant turns a no into a yes, until it is removed', async () => {
  const ask = `rights ${BOT} --capability files:read`;
  expect(await here.run(ask)).toMatchObject({
    code: 1,
    stdout: expect.stringMatching(/^No: .*claims give no rights here/s),
  });
  const added = await here.text(
    'grant add *@globex.example --capability files:read,files:list --holding audit --for 1h --reason review',
  );
  expect(added).toMatch(
    /^grt_\w+ gives files:read, files:list to \*@globex.example, if it holds audit at home, until 2/,
  );
  const [id] = added.split(' ');
  expect(await here.text(ask)).toMatch(new RegExp(`^Yes: .*${id}`, 's'));
  expect(await here.text(`rights ${BOT}`)).toMatch(new RegExp(`files:read +grant +${id}`));

  expect(await here.text(`grant remove ${id} --confirm`)).toMatch(
    /is removed.*Confirmed: no replica or guard of this node/s,
  );
  expect(await here.text('grant list')).toBe('There are no grants in force.\n');
  expect(await here.text('grant list --all --to *@globex.example')).toMatch(new RegExp(`${id} .* removed`));
});

test('a condition is shown as text, and makes the answer conditional', async () => {
  await here.text(['grant', 'add', BOT, '--capability', 'logs', '--when', 'path != "\u202e"']);
  expect(await here.text(`rights ${BOT} --capability logs`)).toMatch(/^Conditionally: .*path != "\\u202e"/s);
});

test('a list is narrowed by words, and can begin with the newest', async () => {
  for (const reason of ['Quarterly close', 'other work', 'close, again'])
    await acme.admin.grants.add({ to: 'clerk@globex.example', capabilities: ['ledger'], reason });
  const reasons = async (flags: string) =>
    (await here.json(`grant list ${flags}`)).grants.map(({ reason }) => reason);
  expect((await reasons('--search close')).sort()).toEqual(['Quarterly close', 'close, again']);
  expect(await reasons('--search close --newest')).toEqual(['close, again', 'Quarterly close']);
});

test.each([
  [`grant add ${BOT}`, 2, '--capability'],
  [`grant add ${BOT} --capability a --when method==`, 2, 'CEL'],
  [`grant add ${BOT} --capability a --until 2020-01-01T00:00:00Z`, 2, 'until'],
  ['grant add *@nobody.example --capability a', 4, 'agent-registry peer list'],
  ['grant remove grt_0', 4, 'agent-registry grant list'],
])('%s is refused, and changes nothing', async (command, code, cause) => {
  const before = await collect(acme.admin.grants.list());
  expect(await here.run(command)).toMatchObject({ code, stderr: expect.stringContaining(cause) });
  expect(await collect(acme.admin.grants.list())).toEqual(before);
});

test("a partner's agent is suspended here only", async () => {
  await acme.admin.get(BOT);
  expect(await here.text(`suspend ${BOT} --for 1h --confirm`)).toMatch(
    /^bot@globex.example is suspended here only, until \S+ At globex.example it is active\.\n.*no replica or guard/s,
  );
  for (const command of [`get ${BOT}`, 'list --org globex.example'])
    expect(await here.text(command)).toContain('suspended here only (active at home)');
  expect(await here.text('peer suspensions globex.example')).toMatch(
    /^AGENT +SINCE +UNTIL\nbot@globex.example +20\S+ +20\S+\n$/,
  );
  expect(await here.text(`unsuspend ${BOT}`)).toBe(
    `${BOT} is no longer suspended here. At globex.example it is active.\n`,
  );
  expect(await here.text('peer suspensions')).toBe("No partner's agent is suspended here.\n");
});

test('audit log says what was granted, in columns that line up', async () => {
  await acme.admin.register(
    { agent_id: 'worker', owner: 'ops', capabilities: ['build'] },
    { key: PrivateKey.generate() },
  );
  await bot.delegate('worker@acme.example', { scope: { actions: ['build'] } });
  const log = await here.text('audit log');
  expect(log).toMatch(/peer\.add +globex.example +by admin:admin \(grants only\)/);
  expect(log).toMatch(
    /grant\.add +grt_\w+ +by admin:admin \(files:read, files:list to \*@globex.example, .*\): review/,
  );
  expect(log).toMatch(
    /here\.suspend +bot@globex.example +by admin:admin \(here only, until .*delegation\.receive/s,
  );
  const lines = log.trimEnd().split('\n');
  expect(new Set(lines.map((line) => line.indexOf(' by '))).size).toBe(1);
});

test("audit log --agent gives a partner's agent's whole history, within a span of time", async () => {
  const log = await here.text(`audit log --agent ${BOT} --since 1h`);
  expect(log).toMatch(/grant\.add.*here\.suspend.*\(bot@globex.example to worker@acme.example; build/s);
  expect(log).not.toContain('register');
  expect(await here.text('audit log --agent worker --until yesterday')).toBe('');
  expect(await here.run('audit log --since 12')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('12h'),
  });
});

test('a grant that was added twice is named on adding, in a review, at the partner and on removing', async () => {
  const add = `grant add ${BOT} --capability twice`;
  const [first] = (await here.text(add)).split(' ');
  const again = await here.run(add);
  const [second] = again.stdout.split(' ');
  expect(again).toMatchObject({
    code: 0,
    stderr: expect.stringContaining(`An equal grant stands: ${first}`),
  });
  expect(await here.text('review --capability twice --unused 30d')).toMatch(
    new RegExp(`${BOT} +twice +grant ${first} .* no record`),
  );
  expect(await here.text('review --capability twice --csv')).toContain(
    `"${BOT}","","twice","grant","${second}"`,
  );
  expect(await here.text('rights bot --at acme.example --data globex')).toMatch(
    new RegExp(`twice +- +${first}`),
  );
  expect(await here.run(`grant remove ${first} --confirm`)).toMatchObject({
    code: 0,
    stderr: expect.stringContaining(`The grant ${second} gives twice to ${BOT}.`),
  });
});

test('while the partner is down, nothing is made up about its agent', async () => {
  await globex.stop();
  const unseen = 'unseen@globex.example';
  expect(await here.text(`suspend ${unseen}`)).toContain('Its status at globex.example is not known now.');
  const shown = await here.text(`get ${unseen}`);
  expect(shown).toMatch(/not known at home.*no record of it/s);
  expect(shown).not.toMatch(/Owner|Public key|Registered/);
  expect(await here.text(`unsuspend ${unseen}`)).toContain(
    'no longer suspended here, but its status is not known',
  );
});

test("activity shows what guards counted of a partner's agent", async () => {
  expect(await here.text(`activity ${BOT}`)).toBe(`No call by ${BOT} is known here.\n`);
  const counts = [
    { agent_id: BOT, capability: 'files:\u001b[2J', verdict: 'refused', count: 3, last_at: Date.now() },
  ];
  await fetch(`${acme.url}/v1/gateway/activity`, { method: 'POST', body: JSON.stringify({ counts }) });
  expect(await here.text(`activity ${BOT}`)).toMatch(/files:\\u001b\[2J +refused +3 +\d{4}-/);
});

test('a grant whose reply was lost is not made again', async () => {
  const losing = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    const { 'content-length': _length, ...headers } = request.headers;
    await fetch(acme.url + request.url, { method: request.method, headers, body });
    response.destroy();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void losing.close());
  await once(losing, 'listening');
  const to = 'retried@globex.example';
  const add = `grant add ${to} --capability files:read --for 2days`;
  const { stderr } = await here.run(
    `${add} --url http://127.0.0.1:${losing.address().port} --token ${acme.token}`,
  );
  const [made] = await collect(acme.admin.grants.list({ to }));
  expect(await here.text(`${add} ${/--idempotency-key \w+/.exec(stderr)?.[0]}`)).toContain(made.grant_id);
  expect(await collect(acme.admin.grants.list({ to }))).toEqual([made]);
});
