/** Two guards and two replicas, as real processes, which are killed while callers use up a limit. */
import { once } from 'node:events';
import { createServer, request as send } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { expect, it, onTestFinished } from 'vitest';
import { startUpstream } from '../guard/harness.js';
import { useMongoDb } from '../replicas/cluster.js';
import { tempFolder } from '../support/nodes.js';
import { CLI } from '../support/process.js';
import { startChild } from './child.js';
import { READ, RESOURCE, tokenFor } from './guard-process.js';
import { Load } from './load.js';
import { NodeProcess } from './node-process.js';
import { seeded } from './random.js';
import { report, size } from './sizes.js';

const KILLS = size('LIMIT_KILLS', { short: 2, full: 20 });
/** The calls that are let through between two kills. */
const STRETCH = 100;
const LIMIT = (KILLS + 1) * STRETCH;
const CALLERS_PER_GUARD = 8;

const mongo = useMongoDb();

/** Sends each request to the next replica that is up, and never sends one twice. */
async function startBalancer(up: Set<NodeProcess>) {
  let turn = 0;
  const server = createServer((request, response) => {
    const replica = [...up][turn++ % up.size];
    const { method, headers } = request;
    const onward = send(replica.url + request.url, { method, headers }, (reply) =>
      reply.on('error', () => response.destroy()).pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(onward.on('error', () => response.destroy()));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

class KilledGuard {
  child!: ReturnType<typeof startChild>;
  url: string | undefined;

  constructor(private readonly flags: string[]) {}

  async start() {
    this.child = startChild([CLI, 'guard', '--json', ...this.flags]);
    this.url = (await this.child.printed()).local_url;
  }

  kill() {
    this.url = undefined;
    return this.child.end();
  }
}

it(`lets exactly so many calls through ${KILLS} kills of replicas, and with guards killed too, all but those in flight`, {
  timeout: 240_000 + KILLS * 120_000,
}, async () => {
  const random = seeded('limits');
  const up = new Set<NodeProcess>();
  const url = await startBalancer(up);
  const options = {
    data: tempFolder(),
    mongodb: mongo().uri(),
    flags: ['--url', url, '--lease', '5s'],
  };
  const replicas = [new NodeProcess('acme.example', options), new NodeProcess('acme.example', options)];
  const startReplica = async (replica: NodeProcess) => {
    replica.launch();
    await replica.ready();
    replica.url = (await replica.child.printed()).local_url;
    up.add(replica);
  };
  for (const replica of replicas) await startReplica(replica);
  const front = Object.assign(new NodeProcess('acme.example', options), { url });
  const { admin } = replicas[0];

  const ran = new Set<string>();
  let runs = 0;
  const upstream = await startUpstream((request, response) => {
    ran.add(request.url);
    runs++;
    response.end();
  });
  const flags = [
    ...['--url', url, `--token=${front.folder.readAdminToken()}`, '--upstream', upstream.url, '--port', '0'],
    ...['--protocol', 'http', '--capability', ...READ, '--public-url', RESOURCE, '--log-level', 'error'],
  ];
  const guards = [new KilledGuard(flags), new KilledGuard(flags)];
  await Promise.all(guards.map((guard) => guard.start()));

  async function useUp(agentId: string, killsGuards: boolean) {
    const agent = await replicas[0].hire(agentId, ['other']);
    const limit = { calls: LIMIT, per: '366d' };
    const { grant_id } = await admin.grants.add({ to: agentId, capabilities: READ, limit });
    const headers = { authorization: `Bearer ${await tokenFor(front, agent)}` };
    const unanswered: string[] = [];
    let [sent, refused, isPaused] = [0, 0, false];
    runs = 0;
    const callAt = (guard: KilledGuard) => async () => {
      if (isPaused || !guard.url) return delay(20);
      const path = `/${agentId}/${sent++}`;
      const reply = await fetch(guard.url + path, { headers }).catch(() => undefined);
      await reply?.arrayBuffer().catch(() => {});
      if (!reply) unanswered.push(path);
      else if (reply.status === 429) refused++;
      else if (reply.status !== 200) expect(reply.status).toBeOneOf([502, 503]);
    };
    const callers = guards.flatMap((guard, at) =>
      Array.from({ length: CALLERS_PER_GUARD }, (_, caller) => [`${at}.${caller}`, callAt(guard)]),
    );
    const load = new Load(Object.fromEntries(callers));
    for (let kill = 0; kill < KILLS; kill++) {
      const moment = (kill + 0.2 + 0.5 * random.fraction()) * STRETCH;
      const before = runs;
      await load.until(() => runs >= Math.max(moment, before + 1));
      const [replica, guard] = [replicas[kill % 2], guards[kill % 2]];
      up.delete(replica);
      // New calls wait for the restart, or they would use the limit up before the next kill.
      isPaused = true;
      await Promise.all([replica.child.end(), killsGuards && guard.kill()]);
      await Promise.all([startReplica(replica), killsGuards && guard.start()]);
      isPaused = false;
    }
    await load.until(() => refused > 10 * callers.length);
    await load.stop();
    const died = unanswered.filter((path) => !ran.has(path)).length;
    report('limit kills', { guards: `${killsGuards}`, limit: LIMIT, ran: runs, died, sent });
    expect((await admin.grants.get(grant_id)).limit_use.calls).toBe(LIMIT);
    return { ran: runs, died };
  }

  expect(await useUp('steady', false)).toEqual({ ran: LIMIT, died: 0 });
  const hit = await useUp('hit', true);
  expect(hit.died).toBeLessThanOrEqual(KILLS * CALLERS_PER_GUARD);
  expect(hit.ran).toBeLessThanOrEqual(LIMIT);
  expect(hit.ran).toBeGreaterThanOrEqual(LIMIT - hit.died);
});
