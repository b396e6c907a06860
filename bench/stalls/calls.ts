/** The record of calls, with the most items that a report holds and with the largest records. */
import { randomBytes } from 'node:crypto';
import type { OperationId } from '../../dist/core/api/operations.js';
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
} satisfies Partial<Record<OperationId, Case>>;
