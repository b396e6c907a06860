/** Nodes that are full of agents. Every agent is registered over HTTP, as any other would be. */
import { cpSync, existsSync, renameSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import { until } from './measure.js';
import { KEPT, makeKeys } from './population.js';
import type { Rig, Served } from './rig.js';

const CHUNK = 20_000;
const INDEX_WAIT_MS = 20 * 60_000;

export async function fill(
  rig: Rig,
  { port, token }: Served,
  agents: number,
  isDescribed = false,
): Promise<void> {
  console.error(`Registering ${agents.toLocaleString('en')} agents.`);
  makeKeys(agents);
  for (let from = 0; from < agents; from += CHUNK) {
    const span = { from, count: Math.min(CHUNK, agents - from), isDescribed };
    await rig.rate({ port, workload: 'register', of: { span, token }, inFlight: 256 });
  }
}

/** A data folder that is kept between runs, so it must not be changed. */
export async function keptFolder(rig: Rig, agents: number, isDescribed = false): Promise<string> {
  const kept = join(KEPT, `${isDescribed ? 'described' : 'agents'}-${agents}`);
  if (existsSync(kept)) return kept;
  const data = rig.scratch();
  const node = await rig.serve(data);
  await fill(rig, node, agents, isDescribed);
  // Once the index has caught up, it is saved as the node stops.
  const isIndexed = async (): Promise<boolean> =>
    (await fetch(`${node.anchor.url}/v1/registry?status=revoked`)).ok;
  await until('the index', isIndexed, 1000, INDEX_WAIT_MS);
  await node.stop();
  renameSync(data, kept);
  return kept;
}

export async function fullNode(
  rig: Rig,
  agents: number,
  flags: string[] = [],
  isDescribed = false,
): Promise<Served> {
  const data = rig.scratch();
  cpSync(await keptFolder(rig, agents, isDescribed), data, { recursive: true });
  // Or the system would be writing the copy out during the measurement.
  const store = await open(join(data, 'registry.sqlite'));
  await store.sync().finally(() => store.close());
  return rig.serve(data, { flags });
}

type Pairable = Pick<Served, 'anchor' | 'admin'>;

export async function pair(a: Pairable, b: Pairable): Promise<void> {
  await a.admin.peers.add(b.anchor);
  await b.admin.peers.add(a.anchor);
  const follows = async (node: Pairable, { anchor }: Pairable): Promise<boolean> =>
    (await node.admin.peers.get(anchor.org)).feed.live;
  await until('the feeds', async () => (await follows(a, b)) && (await follows(b, a)));
}
