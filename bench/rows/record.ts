/** The node's side of the record of calls: taking it in, storing it and searching it. */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { CallPage } from '../../dist/core/calls/queries.js';
import { DAY } from '../../dist/core/limits.js';
import type { ReportsDone, ReportsJob } from '../load/reports.js';
import { RESULT, startGuard, startScene, tokensFor } from '../rig/guard-scene.js';
import { alternate, check, compare, type Figure, median } from '../rig/measure.js';
import { fill } from '../rig/nodes.js';
import { Member, ORG } from '../rig/population.js';
import type { Rig, Served } from '../rig/rig.js';
import type { Sizes } from '../rig/sizes.js';

type Reporter = (node: Served, job: Partial<ReportsJob>) => Promise<ReportsDone>;

const GUARDS = 4;
const BYTES = { atMost: 200 };

function reporterOf(rig: Rig): Reporter {
  const ask = rig.fork('load/reports');
  return ({ port, token }, job) => ask<ReportsDone>({ port, token, guards: GUARDS, perReport: 500, ...job });
}

const rateOf = ({ calls, ms }: ReportsDone): number => (calls * 1000) / ms;

/** Once the node has stopped, which folds the journal into the file. */
function bytesEach(work: string, data: string, calls: number): Figure {
  return {
    work,
    value: statSync(join(data, 'registry-calls.sqlite')).size / calls,
    unit: 'B',
    target: BYTES,
  };
}

export async function record(rig: Rig, sizes: Sizes): Promise<Figure[]> {
  const { rounds, ms, calls } = sizes;
  const [report, scene] = [reporterOf(rig), await startScene(rig)];
  const running = await startGuard(rig, scene);
  const of = { tokens: await tokensFor(scene, 'record', running.url), result: RESULT };
  const node = await rig.serve(rig.scratch());
  const { guarded, taken } = await alternate(rounds, {
    guarded: () => rig.rate({ port: Number(new URL(running.url).port), workload: 'toolCall', of, ms }),
    taken: async () => rateOf(await report(node, { ms })),
  });
  await running.stop();

  const data = rig.scratch();
  const trickling = await rig.serve(data);
  await report(trickling, { calls: calls.trickle + 1, perReport: 1, guards: 1 });
  await trickling.stop();
  return [
    compare(['Records taken in', taken], ["one guard's calls", guarded], { atLeast: GUARDS }),
    await revocations(rig, node, report, GUARDS * median(guarded), sizes),
    bytesEach('A stored record, one to a report', data, calls.trickle + 1),
  ];
}

/** They are spread over the round, so that each meets the reports at a moment of its own. */
async function revocations(
  rig: Rig,
  node: Served,
  report: Reporter,
  rate: number,
  sizes: Sizes,
): Promise<Figure> {
  const { rounds, ms, calls } = sizes;
  await fill(rig, node, 2 * (rounds + 1) * calls.revocations);
  let revoked = 0;
  const timeRevocations = async (): Promise<number> => {
    const times: number[] = [];
    for (const end = performance.now() + ms; times.length < calls.revocations && performance.now() < end; ) {
      const { id } = new Member(revoked++);
      await sleep((Math.random() * ms) / calls.revocations);
      const sent = performance.now();
      check((await node.admin.revoke(id)).status === 'revoked', `${id} was not revoked.`);
      times.push(performance.now() - sent);
    }
    return median(times);
  };
  const rates: number[] = [];
  const { busy, idle } = await alternate(rounds, {
    idle: timeRevocations,
    async busy() {
      const [time, done] = await Promise.all([timeRevocations(), report(node, { ms, rate })]);
      rates.push(rateOf(done));
      return time;
    },
  });
  const work = `A revocation, while ${Math.round(median(rates)).toLocaleString('en')} records a second come in`;
  return compare([work, busy], ['with none', idle], { atMost: 1.2 }, 'ms');
}

/** All the records are of that one day, and the agent has as many in both stores. */
export async function recordScale(rig: Rig, { rounds, calls }: Sizes): Promise<Figure[]> {
  const [report, until] = [reporterOf(rig), Date.now()];
  const storeOf = async (count: number): Promise<{ data: string; peakMb: number }> => {
    console.error(`Reporting ${count.toLocaleString('en')} calls.`);
    const data = rig.scratch();
    const node = await rig.serve(data);
    await report(node, { calls: count, day: { until, own: calls.day } });
    return { data, peakMb: await node.stop() };
  };
  const [smaller, larger] = [await storeOf(calls.few), await storeOf(calls.many)];
  const nodes = [await rig.serve(smaller.data), await rig.serve(larger.data)] as const;
  const timeDay = async ({ anchor, token }: Served): Promise<number> => {
    const [started, ids] = [performance.now(), new Set<string>()];
    const search = `${anchor.url}/v1/calls?agent=agent-1&since=${until - DAY}&until=${until}&limit=1000`;
    for (let cursor: string | undefined = ''; cursor !== undefined; ) {
      const reply = await fetch(`${search}&cursor=${cursor}`, {
        headers: { authorization: `Bearer ${token}` },
      });
      const page = (await reply.json()) as CallPage;
      for (const { id, agent } of page.calls) if (agent === `agent-1@${ORG}`) ids.add(id);
      cursor = page.next_cursor;
    }
    check(ids.size === calls.day, `The search found ${ids.size} of ${calls.day} calls.`);
    return performance.now() - started;
  };
  const { few, many } = await alternate(3 * rounds, {
    few: () => timeDay(nodes[0]),
    many: () => timeDay(nodes[1]),
  });
  const [among, peakMb] = [calls.many.toLocaleString('en'), Math.max(larger.peakMb, await nodes[1].stop())];
  return [
    compare(
      [`One agent's day among ${among} records`, many],
      [`among ${calls.few.toLocaleString('en')}`, few],
      { atMost: 1.5 },
      'ms',
    ),
    { work: 'Peak memory, taking them in and searching', value: peakMb, unit: 'MB', target: { atMost: 400 } },
    bytesEach('A stored record, among those', larger.data, calls.many),
  ];
}
