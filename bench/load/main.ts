/** The process that makes the load. It takes jobs from its parent, and fails one at the first wrong reply. */
import { type Exchange, open } from './connection.js';
import { WORKLOADS, type Workload } from './workloads.js';
import { repeat } from './wrk.js';

export interface Job<W extends Workload = Workload> {
  port: number;
  workload: W;
  of: Parameters<(typeof WORKLOADS)[W]>[0];
  /** `wrk` goes round the requests for this long. Without it, each is sent once. */
  ms?: number;
  inFlight?: number;
  /** The server may refuse some of `wrk`'s requests, which then do not count. */
  isFlood?: boolean;
}

export interface Done {
  requests: number;
  ms: number;
}

const IN_FLIGHT = 64;
const LONGEST_ROUND_MS = 60_000;

/** Sends each once, and checks its reply. `served` has the requests that were not meant to be refused. */
async function sendEach({ port, workload, of }: Job, inFlight: number): Promise<Done & { served: Buffer[] }> {
  const served: Buffer[] = [];
  const exchanges = WORKLOADS[workload](of as never).map(
    ({ request, isRight }): Exchange => ({
      request,
      isRight(status, body) {
        if (status < 400) served.push(request);
        return isRight(status, body);
      },
    }),
  );
  const connections = await Promise.all(Array.from({ length: inFlight }, () => open(port)));
  const started = performance.now();
  let sent = 0;
  await Promise.all(connections.map((drive) => drive(() => exchanges[sent++])));
  return { requests: exchanges.length, ms: performance.now() - started, served };
}

/** `wrk` reads only a reply's status, so the replies of each workload at each server are checked in a pass before. */
const checked = new Map<string, Buffer[]>();

async function run(job: Job): Promise<Done> {
  const { port, workload, of, ms, inFlight = IN_FLIGHT, isFlood } = job;
  if (ms === undefined) {
    const { served: _, ...done } = await sendEach(job, inFlight);
    return done;
  }
  const key = JSON.stringify([port, workload, of]);
  const requests = checked.get(key) ?? (await sendEach(job, Math.min(inFlight, IN_FLIGHT))).served;
  checked.set(key, requests);
  // A short round on a busy machine may end before its first reply.
  for (let length = ms; length < LONGEST_ROUND_MS; length *= 2) {
    const counted = await repeat(port, requests, inFlight, length);
    if (!isFlood && counted.refused + counted.broken > 0)
      throw new Error(`Some requests of ${workload} failed: ${JSON.stringify(counted)}`);
    if (counted.served > 0) return { requests: counted.served, ms: counted.ms };
  }
  throw new Error(`No request of ${workload} was served.`);
}

process.on('message', async (job: Job) => process.send?.(await run(job)));
