/** A guard with many callers: how soon it cuts one, and how much memory it takes. */
import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { medianCutMs } from '../rig/cuts.js';
import { each } from '../rig/each.js';
import { type GuardScene, openStream, startGuard, startScene, tokenFor } from '../rig/guard-scene.js';
import { alternate, check, compare, type Figure } from '../rig/measure.js';
import type { Rig } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

const RIGHTS_PER_GRANT = 250;
const TEAMS = 10;

function requireOpen(streams: IncomingMessage[]): void {
  check(!streams.some(({ destroyed }) => destroyed), 'Some streams did not stay open.');
}

export async function cut(rig: Rig, { guard: { cuts: count } }: Sizes): Promise<Figure[]> {
  const scene = await startScene(rig);
  const { url } = await startGuard(rig, scene);
  await medianCutMs(scene, url, count / 5);
  const work = "From a revoke's request to the cut stream at a partner";
  return [{ work, value: await medianCutMs(scene, url, count), unit: 'ms', target: { atMost: 10 } }];
}

/** The idle guard has nodes of its own, since a node tells all its guards of each revocation. */
export async function crowdedCut(rig: Rig, { rounds, guard: sizes }: Sizes): Promise<Figure[]> {
  const [idle, busy] = [await startScene(rig), await startScene(rig)];
  const [idleGuard, busyGuard] = [await startGuard(rig, idle), await startGuard(rig, busy)];
  const { url } = busyGuard;
  const streams = await each(sizes.streams, async (index) =>
    openStream(url, await tokenFor(busy, `listener-${index}`, url)),
  );
  const { alone, crowded } = await alternate(rounds, {
    alone: () => medianCutMs(idle, idleGuard.url, sizes.cuts / rounds),
    crowded: () => medianCutMs(busy, url, sizes.cuts / rounds),
  });
  requireOpen(streams);
  const callers = `${sizes.streams.toLocaleString('en')} callers streaming`;
  return [
    compare(
      [`A revoke's request to its cut, with ${callers}`, crowded],
      ['with none', alone],
      { atMost: 2 },
      'ms',
    ),
    {
      work: `Peak memory with ${callers}`,
      value: await busyGuard.stop(),
      unit: 'MB',
      target: { atMost: 300 },
    },
  ];
}

export const crowdUsual = (rig: Rig, sizes: Sizes): Promise<Figure[]> => memoryOf(rig, sizes, 1, 256);
export const crowd = (rig: Rig, sizes: Sizes): Promise<Figure[]> => memoryOf(rig, sizes, TEAMS);

async function memoryOf(rig: Rig, { team }: Sizes, teams: number, heapMb?: number): Promise<Figure[]> {
  const scene = await startScene(rig);
  const names = Array.from({ length: teams }, (_, index) => `team-${index}`);
  for (const name of names) await grantToTeam(scene, name, team.rights);
  const [rights, callers, tasks] = [team.rights, team.callers, team.tasks].map((count) =>
    (count * teams).toLocaleString('en'),
  );
  const heap = heapMb ? `, in a heap of ${heapMb} MB` : '';
  const work = `Peak memory with ${rights} conditional rights, ${callers} callers and ${tasks} tasks${heap}`;
  return [
    { work, value: await peakOf(rig, scene, names, team, heapMb), unit: 'MB', target: { atMost: 300 } },
  ];
}

/** Each grant has a long condition of its own. */
async function grantToTeam({ acme }: GuardScene, team: string, rights: number): Promise<void> {
  for (let from = 0; from < rights; from += RIGHTS_PER_GRANT) {
    const length = Math.min(RIGHTS_PER_GRANT, rights - from);
    await acme.admin.grants.add({
      to: `${team}-*@globex.example`,
      capabilities: Array.from({ length }, (_, index) => `files:${team}_${from + index}`),
      when: `agent.owner != '${`${team} ${from} `.padEnd(250, '-')}'`,
    });
  }
}

/** Every caller holds a stream open at an MCP service, and leaves tasks running at an A2A one. */
async function peakOf(
  rig: Rig,
  scene: GuardScene,
  teams: string[],
  { callers, tasks }: Sizes['team'],
  heapMb: number | undefined,
): Promise<number> {
  const [config, taskPort] = [rig.scratch(), await rig.fork('rig/task-server')<number>('start')];
  // One public address, so that one token is good at both.
  const common = { port: 0, public_url: 'https://guard.example' };
  const services = [
    { name: 'files', protocol: 'mcp', upstream: `http://127.0.0.1:${scene.upstreamPort}`, ...common },
    {
      name: 'worker',
      protocol: 'a2a',
      upstream: `http://127.0.0.1:${taskPort}`,
      capability: 'files:read_file',
      ...common,
    },
  ];
  writeFileSync(config, JSON.stringify({ services }));
  const { printed, child, peak } = await rig.command<{ services: { local_url: string }[] }>(
    ['guard', '--url', scene.acme.anchor.url, `--token=${scene.acme.token}`, '--config', config],
    heapMb,
  );
  const [files, worker] = printed.services.map(({ local_url }) => local_url) as [string, string];
  const tokens = await each(teams.length * callers, (index) =>
    tokenFor(scene, `${teams[index % teams.length]}-${index}`, common.public_url),
  );
  const streams = await each(tokens.length, (index) => openStream(files, tokens[index] as string));
  await each(teams.length * tasks, (index) => startTask(worker, tokens[index % tokens.length] as string));
  requireOpen(streams);
  child.kill('SIGTERM');
  return peak();
}

async function startTask(url: string, token: string): Promise<void> {
  const message = { messageId: randomUUID(), role: 'ROLE_USER', parts: [{ text: 'Work' }] };
  const reply = await fetch(`${url}/rpc`, {
    method: 'POST',
    headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json', 'a2a-version': '1.0' },
    body: JSON.stringify({ jsonrpc: '2.0', id: 1, method: 'SendMessage', params: { message } }),
  });
  const text = await reply.text();
  check(text.includes('TASK_STATE_WORKING'), `No task was started: ${text}`);
}
