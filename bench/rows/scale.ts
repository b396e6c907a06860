/** What changes when a node holds ten times the agents. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { parseNote } from '../../dist/core/log/checkpoint.js';
import { type Entry, leafHashOf } from '../../dist/core/log/entry.js';
import { verifyOnAllCores } from '../baselines/all-cores.js';
import type { Job } from '../load/main.js';
import { alternate, check, compare, type Figure } from '../rig/measure.js';
import { keptFolder } from '../rig/nodes.js';
import type { Rig, Served } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';
import { spread } from './local.js';

const MEMORY = { atMost: 400 };
const TIMED = {
  lookup: 'Lookup, uncached',
  page: 'Filtered page',
  proof: 'Inclusion proof',
  start: 'Start-up',
};

type Times = Record<keyof typeof TIMED, number>;

async function leavesOf({ anchor: { url } }: Served, count: number): Promise<Job<'prove'>['of']> {
  const { size, root } = parseNote(await (await fetch(`${url}/v1/audit/checkpoint`)).text());
  const leaves: [number, string][] = [];
  for (let at = 0; at < count; at++) {
    const seq = 1 + Math.floor((at * (size - 1)) / count);
    const { entries } = (await (await fetch(`${url}/v1/audit?after=${seq - 1}&limit=1`)).json()) as {
      entries: [Entry];
    };
    leaves.push([seq, Buffer.from(leafHashOf(entries[0])).toString('base64')]);
  }
  return { leaves, size, root: Buffer.from(root).toString('base64') };
}

/** Each round starts a new process, so every lookup reads the store. */
async function sideWith(rig: Rig, sizes: Sizes): Promise<() => Promise<Times>> {
  const data = await keptFolder(rig, sizes.agents);
  // Otherwise the smaller store's pages would overlap, and it would answer most of them from memory.
  const pages = { ...sizes.pages, apart: true };
  let proofs: Job<'prove'>['of'] | undefined;
  return async () => {
    const node = await rig.serve(data);
    const { port } = node;
    proofs ??= await leavesOf(node, sizes.distinct / 4);
    const times = {
      start: node.startMs,
      lookup: 1000 / (await rig.rate({ port, workload: 'lookUp', of: { span: spread(sizes) } })),
      page: 1000 / (await rig.rate({ port, workload: 'page', of: pages, inFlight: 4 })),
      proof: 1000 / (await rig.rate({ port, workload: 'prove', of: proofs })),
    };
    await node.stop();
    return times;
  };
}

export async function scale(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { few, many } = await alternate<'few' | 'many', Times>(sizes.rounds, {
    few: await sideWith(rig, sizes),
    many: await sideWith(rig, { ...sizes, agents: sizes.manyAgents }),
  });
  return (Object.keys(TIMED) as (keyof Times)[]).map((what) =>
    compare(
      [`${TIMED[what]}, ${sizes.manyAgents.toLocaleString('en')} agents`, many.map((times) => times[what])],
      [`at ${sizes.agents.toLocaleString('en')}`, few.map((times) => times[what])],
      { atMost: 1.5 },
      'ms',
    ),
  );
}

/** The peak of a node that is asked about every agent, so that its caches fill and turn over. */
export async function memory(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const agents = sizes.manyAgents;
  const data = await keptFolder(rig, agents);
  const node = await rig.serve(data);
  const { port } = node;
  for (let from = 0; from < agents / sizes.distinct; from++) {
    const span = spread({ ...sizes, agents }, from);
    await rig.rate({ port, workload: 'lookUp', of: { span } });
    if (from % 10 === 0) await rig.rate({ port, workload: 'verify', of: { span, count: span.count } });
  }
  await rig.rate({ port, workload: 'page', of: sizes.pages });
  const at = `${agents.toLocaleString('en')} agents`;
  return [
    { work: `Peak memory of the node, ${at}`, value: await node.stop(), unit: 'MB', target: MEMORY },
    {
      work: `The store, for each of ${at}`,
      value: statSync(join(data, 'registry.sqlite')).size / 1000 / agents,
      unit: 'kB',
      target: { atMost: 2.5 },
    },
  ];
}

/** The node's signature, and the agent's on its registration. */
const SIGNATURES_PER_ENTRY = 2;

export async function audit(rig: Rig, { manyAgents, ms }: Sizes): Promise<Figure[]> {
  const data = await keptFolder(rig, manyAgents);
  const bare = async (): Promise<number> => (await verifyOnAllCores(2 * ms)) / SIGNATURES_PER_ENTRY;
  const before = await bare();
  const started = performance.now();
  const { printed, peak } = await rig.command<{ valid: boolean; entries: number }>([
    'audit',
    'verify',
    '--data',
    data,
  ]);
  check(printed.valid && printed.entries > manyAgents, 'The log did not verify.');
  const perSecond = (printed.entries * 1000) / (performance.now() - started);
  const work = `audit verify, ${manyAgents.toLocaleString('en')} agents`;
  const megabytes = await peak();
  const baseline = (before + (await bare())) / 2;
  return [
    { work: `Peak memory of ${work}`, value: megabytes, unit: 'MB', target: MEMORY },
    compare([`Entries checked by ${work}`, [perSecond]], ['two crypto.verify each, all cores', [baseline]]),
  ];
}
