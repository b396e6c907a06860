/** The process that makes the load. It takes jobs from its parent, and fails one at the first wrong reply. */
import { type Exchange, open } from './connection.js';
import { WORKLOADS, type Workload } from './workloads.js';

export interface Job<W extends Workload = Workload> {
  port: number;
  workload: W;
  of: Parameters<(typeof WORKLOADS)[W]>[0];
  /** Goes round the requests for this long. Without it, each is sent once. */
  ms?: number;
  inFlight?: number;
}

export interface Done {
  requests: number;
  ms: number;
}

async function run({ port, workload, of, ms, inFlight = 64 }: Job): Promise<Done> {
  const exchanges = WORKLOADS[workload](of as never);
  const connections = await Promise.all(Array.from({ length: inFlight }, () => open(port)));
  const started = performance.now();
  let requests = 0;
  const next = (): Exchange | undefined => {
    const isOver = ms === undefined ? requests === exchanges.length : performance.now() - started >= ms;
    return isOver ? undefined : exchanges[requests++ % exchanges.length];
  };
  await Promise.all(connections.map((drive) => drive(next)));
  return { requests, ms: performance.now() - started };
}

process.on('message', async (job: Job) => process.send?.(await run(job)));
