import type { Calls } from '../calls/calls.js';
import type { CallNames } from '../calls/names/names.js';
import type { Outbound } from '../core/ports/outbound.js';
import type { Context } from '../registry/context.js';
import { callsOf } from './calls.js';
import { Collector } from './collector.js';
import { entriesOf } from './entries.js';
import { gapsOf } from './gaps.js';
import { ExportLane } from './lane.js';
import type { OtlpOptions } from './options.js';
import type { ExportSource } from './source.js';

export interface OtlpExport {
  /** Each goes at its own pace, so a backlog of calls holds back no revocation's entry. */
  lanes: ExportLane<unknown>[];
  /** It runs until the node stops, and then closes its outbound client. */
  start(): void;
}

export async function openExport(
  context: Context,
  record: { calls: Calls; names: CallNames; keepCallsMs: number },
  options: OtlpOptions,
  outbound: Outbound,
): Promise<OtlpExport> {
  const { background, clock, logger, org } = context;
  const { OtlpEncoding } = await import('./encoding.js');
  const collector = new Collector(options, new OtlpEncoding(options, org), outbound, clock);
  const sources: ExportSource<unknown>[] = [
    entriesOf(context),
    callsOf(context, record.calls, record.names),
    gapsOf(context, record.calls, record.keepCallsMs),
  ];
  const lanes = sources.map((source) => new ExportLane(context, collector, source));
  return {
    lanes,
    start(): void {
      // The rest of the URL may hold a key.
      logger.info({ collector: new URL(options.url).origin }, 'exporting by OTLP');
      const running = () => Promise.all(lanes.map((lane) => lane.run(background.signal)));
      background.run('export', () => running().finally(() => outbound.close()));
    },
  };
}
