import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { LIMITS } from '../../src/core/limits.js';
import { freePort } from '../support/mongod.js';
import { tempFolder } from '../support/nodes.js';
import { CLI } from '../support/process.js';
import { startChild } from './child.js';
import { READ, RESOURCE, tokenFor } from './guard-process.js';
import { Load } from './load.js';
import { NodeProcess } from './node-process.js';
import { seeded } from './random.js';
import { report, size } from './sizes.js';
import { mountSmallDisk } from './small-disk.js';

const KILLS = size('RECORD_KILLS', { short: 3, full: 60 });
const VICTIMS = [['guards'], ['node'], ['node', 'guards']];

/** A guard before a service of its own, which notes each call that it runs. */
class RecordingGuard {
  child!: ReturnType<typeof startChild>;
  url!: string;
  /** By path. Its decision lies between the two times. */
  readonly ran = new Map<string, { sent: number; arrived: number }>();
  #upstream: Promise<string> | undefined;
  #calls = 0;

  constructor(
    private readonly node: NodeProcess,
    readonly name: string,
    private readonly flags: string[] = [],
    private readonly wrapper: string[] = [],
  ) {}

  async launch() {
    const { node, name, wrapper } = this;
    this.#upstream ??= this.#startService();
    const flags = [
      ...['--url', node.url, `--token=${node.folder.readAdminToken()}`, '--upstream', await this.#upstream],
      ...['--name', name, '--protocol', 'http', '--capability', ...READ, '--port', '0'],
      ...['--public-url', RESOURCE, '--log-level', 'warn', ...this.flags],
    ];
    this.child = startChild([CLI, 'guard', '--json', ...flags], { wrapper });
  }

  async start() {
    await this.launch();
    this.url = (await this.child.printed()).local_url;
  }

  /** The status, or 0 if the guard is down. */
  async call(token: string) {
    const headers = { authorization: `Bearer ${token}`, sent: String(Date.now()) };
    const reply = await fetch(`${this.url}/${this.#calls++}`, { headers }).catch(() => undefined);
    await reply?.arrayBuffer().catch(() => {});
    return reply?.status ?? 0;
  }

  async record() {
    const [calls, gaps] = [[], []];
    for (let cursor = ''; cursor !== undefined; ) {
      const query = `service=${this.name}&limit=1000${cursor && `&cursor=${encodeURIComponent(cursor)}`}`;
      const headers = { authorization: `Bearer ${this.node.folder.readAdminToken()}` };
      const reply = await this.node.fetch(`/v1/calls?${query}`, { headers });
      if (!reply.ok) throw new Error(await reply.text());
      const page = await reply.json();
      calls.push(...page.calls);
      gaps.push(...page.gaps);
      cursor = page.next_cursor;
    }
    const paths = calls.filter(({ verdict }) => verdict === 'allowed').map(({ path }) => path);
    const recorded = new Set(paths);
    const missing = [...this.ran].filter(([path]) => !recorded.has(path));
    return { calls, gaps, missing, repeated: paths.length - recorded.size };
  }

  async #startService() {
    const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
      this.ran.set(request.url, { sent: Number(request.headers.sent), arrived: Date.now() });
      // Some outlast a report, so that their outcomes come late.
      setTimeout(() => response.end(), this.ran.size % 200 === 0 ? 1300 : 0);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close().closeAllConnections());
    return `http://127.0.0.1:${server.address().port}`;
  }
}

it(`records each call that ran, or says that it may not have, through ${KILLS} kills of guards and their node`, {
  timeout: 180_000 + KILLS * 30_000,
}, async () => {
  const [random, port] = [seeded('record'), await freePort()];
  const node = new NodeProcess('acme.example', { preloads: ['wall-clock'] });
  const startNode = () => {
    node.launch(port);
    return node.ready();
  };
  await startNode();
  const spooled = new RecordingGuard(node, 'spooled', ['--spool', join(tempFolder(), 'spool')]);
  const plain = new RecordingGuard(node, 'plain');
  const guards = [spooled, plain];
  await Promise.all(guards.map((guard) => guard.start()));
  const agent = await node.hire('bot', READ);
  let token = await tokenFor(node, agent);

  const loops = guards.flatMap((guard) =>
    [1, 2, 3, 4].map((loop) => [
      `${guard.name} ${loop}`,
      async () => delay((await guard.call(token)) === 200 ? 10 : 100),
    ]),
  );
  const load = new Load(Object.fromEntries(loops));
  const runMore = async () => {
    const goals = guards.map(({ ran }) => ran.size + 20 + random.below(200));
    await load.until(() => guards.every(({ ran }, at) => ran.size >= goals[at]));
  };
  for (let kill = 0; kill < KILLS; kill++) {
    await runMore();
    const victims = VICTIMS[kill] ?? random.pick(VICTIMS);
    if (victims.includes('node')) await node.child.end();
    // The guards go on under their lease, with records that the node cannot take.
    await delay(random.below(500));
    if (victims.includes('guards')) await Promise.all(guards.map(({ child }) => child.end()));
    await Promise.all([
      victims.includes('node') && startNode(),
      ...guards.map((guard) => victims.includes('guards') && guard.start()),
    ]);
    token = await tokenFor(node, agent);
  }
  await runMore();
  await load.stop();
  await Promise.all(guards.map(({ child }) => child.end('SIGTERM')));
  // Until a killed guard's report is overdue, it holds back `complete_until` and shows as no gap.
  await node.child.ask({ offset: LIMITS.reportHeartbeatMs + LIMITS.reportOverdueMs });

  expect(await spooled.record()).toMatchObject({ missing: [], repeated: 0, gaps: [] });
  const { missing, repeated, gaps } = await plain.record();
  const isInGap = ({ sent, arrived }) =>
    gaps.some(({ since, until }) => Date.parse(since) <= arrived && (!until || Date.parse(until) >= sent));
  expect(missing.filter(([, call]) => !isInGap(call))).toEqual([]);
  expect(repeated).toBe(0);
  // Otherwise the gaps were never put to the test.
  expect(missing.length).toBeGreaterThan(0);
  report('record', {
    kills: KILLS,
    spooled: spooled.ran.size,
    plain: plain.ran.size,
    in_gaps: missing.length,
  });
});

it('runs no call while the disk of its spool is full, and keeps a second guard off that spool', async (context) => {
  const disk = await mountSmallDisk(context);
  const node = await new NodeProcess('acme.example').start();
  const [guard, second] = ['files', 'second'].map(
    (name) => new RecordingGuard(node, name, ['--spool', join(disk.path, 'spool')], disk.enter),
  );
  await guard.start();
  const [token] = await Promise.all([
    node.hire('bot', READ).then((bot) => tokenFor(node, bot)),
    second.launch(),
  ]);
  await expect(second.child.printed()).rejects.toThrow(/spool .* is in use by another process/);

  expect(await guard.call(token)).toBe(200);
  disk.fill();
  // What fits the file's last block is still written, and a file that the node has taken makes room again.
  const statuses = [];
  for (let call = 0; call < 30; call++) statuses.push(await guard.call(token));
  expect(statuses).toContain(503);
  expect(guard.child.output.stderr).toMatch(/ENOSPC.*the spool cannot be written/);
  const refused = statuses.filter((status) => status === 503).length;
  expect(guard.ran.size).toBe(31 - refused);

  disk.free();
  expect(await guard.call(token)).toBe(200);
  await guard.child.end('SIGTERM');
  const { calls, ...rest } = await guard.record();
  expect(rest).toEqual({ missing: [], repeated: 0, gaps: [] });
  expect(calls).toHaveLength(32);
  expect(calls.filter(({ why, outcome }) => why === 'not_recorded' && outcome.status === 503)).toHaveLength(
    refused,
  );
});
