/** The record of calls, with the most items that a report holds and with the largest records. */

import { randomBytes } from 'node:crypto';
import type { OperationId } from '../../dist/core/api/operations.js';
import type { RecheckQuestion } from '../../dist/core/calls/evidence.js';
import { callIdOf } from '../../dist/core/calls/record.js';
import type { ReportedCall } from '../../dist/core/calls/report.js';
import { LIMITS } from '../../dist/core/limits.js';
import { reportsOfStream } from '../rig/reports.js';
import type { Case, Scene } from './scene.js';
import { times } from './shapes.js';

const noise = (): string => randomBytes((3 * LIMITS.recordedTextLength) / 4).toString('base64');

const smallest = (agent: number): ReportedCall => ({
  type: 'call',
  at: Date.now(),
  agent: `a${agent}`,
  verdict: 'allowed',
});

const largest = (): ReportedCall => ({
  ...smallest(0),
  capability: noise(),
  resources: times(LIMITS.recordedResources, noise),
});

async function report(
  scene: Scene,
  variant: string,
  rounds: number,
  items: () => ReportedCall[],
): Promise<void> {
  const reportOf = reportsOfStream();
  const send = async (): Promise<number> => {
    let next = 0;
    for (let round = 0; round < rounds; round++)
      ({ next } = await scene.call('reportCalls', { body: reportOf(items()) }));
    return next;
  };
  await scene.measure(variant, send, (next) => next === rounds * items().length);
}

/** Reports calls of one agent, and resolves to the question that asks for as many of them again as one may. */
export async function recheckOf(scene: Scene, agent: string): Promise<RecheckQuestion> {
  const items = times(LIMITS.provedRecords, () => ({ ...smallest(0), agent }));
  const sent = reportsOfStream()(items);
  await scene.call('reportCalls', { body: sent });
  return {
    ids: items.slice(0, LIMITS.recheckedRecords).map((_item, at) => callIdOf(sent.stream, at)),
    known: [],
  };
}

export const CALL_CASES = {
  async reportCalls(scene) {
    // Enough to fill a segment, and then a block.
    await report(scene, 'many calls', 5, () => times(LIMITS.reportItems, smallest));
    await report(scene, 'large calls', 11, () => times(6, largest));
  },
  listCalls: (scene) =>
    scene.measureCall('listCalls', { query: { limit: 1000 } }, ({ calls }) => calls.length > 0),
  chartCalls: (scene) =>
    scene.measureCall('chartCalls', { query: { buckets: LIMITS.chartBuckets } }, ({ buckets }) =>
      buckets.some(({ allowed }) => allowed > 0),
    ),
  async tailCalls(scene) {
    const { after } = await scene.call('tailCalls');
    await scene.call('reportCalls', { body: reportsOfStream()(times(LIMITS.reportItems, smallest)) });
    await scene.measureCall('tailCalls', { query: { after } }, ({ calls, more }) => calls.length > 0 && more);
  },
  getCallEvidence: (scene) =>
    scene.measureCall('getCallEvidence', { query: { limit: 1000 } }, ({ host }) => host?.records.length),
  async recheckCalls(scene) {
    const { org } = scene.home.anchor;
    const body = { org, agents: [`a0@${org}`], ...(await recheckOf(scene, `a0@${org}`)) };
    await scene.measureCall('recheckCalls', { body }, ({ records }) => records.length > 0);
  },
} satisfies Partial<Record<OperationId, Case>>;
